use wardkey::*;

use super::support::*;

#[tokio::test]
async fn running_it_again_adds_only_new_rows_and_revocations() {
    let it = World::new().await;
    let row = |name: &str, rest: &str| format!("{name}-key-of-the-old-system,{name},{rest}\n");
    let names = [
        "kept",
        "revoked",
        "rotated",
        "erased",
        "later-revoked",
        "later-disabled",
    ];
    let header = "key,owner,scopes,revoked,enabled\n";
    csv(
        &it,
        header.to_owned() + &names.map(|name| row(name, "a wardkey:admin,,")).concat(),
        |it| it,
    )
    .await
    .unwrap();
    let standing = async |name: &str| it.standing(&format!("{name}-key-of-the-old-system")).await;
    it.wardkey
        .keys()
        .revoke(standing("revoked").await.unwrap().id)
        .await
        .unwrap();
    it.wardkey
        .keys()
        .rotate(
            standing("rotated").await.unwrap().id,
            std::time::Duration::ZERO,
        )
        .await
        .unwrap();
    it.wardkey.owners().erase("erased").await.unwrap();
    let disabled = standing("later-disabled").await.unwrap().id;

    let same = names[..4]
        .iter()
        .map(|name| row(name, "*,,"))
        .collect::<String>();
    let report = csv(
        &it,
        [
            header,
            &same,
            &row(names[4], ",yes,"),
            &row(names[5], ",,no"),
            &row("new", ",,"),
        ]
        .concat(),
        |it| it,
    )
    .await
    .unwrap();
    assert_eq!(
        (
            report.added,
            report.existing,
            report.revoked,
            report.propagation.unwrap().confirmed
        ),
        (1, 6, 2, true)
    );
    assert_eq!(standing("kept").await.unwrap().scopes.to_string(), "a");
    assert!(standing("new").await.is_ok());
    for name in &names[1..] {
        assert_eq!(standing(name).await, Err(Code::InvalidKey), "{name}");
    }
    let owner = it.wardkey.manager().acting_as(
        Caller::owner(names[5].parse().unwrap())
            .with_scopes(["a".parse().unwrap()].into_iter().collect()),
    );
    assert!(
        owner
            .keys()
            .update(disabled, KeyPatch::new().enabled(true))
            .await
            .unwrap_err()
            .to_string()
            .contains("operator disabled")
    );
}
