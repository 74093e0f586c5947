use wardkey::*;

use super::support::*;

#[tokio::test]
async fn running_it_again_adds_only_new_rows_and_revocations() {
    let fixture = Fixture::new().await;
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
    import_csv(
        &fixture,
        header.to_owned() + &names.map(|name| row(name, "a wardkey:admin,,")).concat(),
        |import| import,
    )
    .await
    .unwrap();
    let stored_key = async |name: &str| {
        fixture
            .stored_key(&format!("{name}-key-of-the-old-system"))
            .await
    };
    fixture
        .wardkey
        .keys()
        .revoke(stored_key("revoked").await.unwrap().id)
        .await
        .unwrap();
    fixture
        .wardkey
        .keys()
        .rotate(
            stored_key("rotated").await.unwrap().id,
            std::time::Duration::ZERO,
        )
        .await
        .unwrap();
    fixture.wardkey.owners().erase("erased").await.unwrap();
    let disabled = stored_key("later-disabled").await.unwrap().id;

    let same = names[..4]
        .iter()
        .map(|name| row(name, "*,,"))
        .collect::<String>();
    let report = import_csv(
        &fixture,
        [
            header,
            &same,
            &row(names[4], ",yes,"),
            &row(names[5], ",,no"),
            &row("new", ",,"),
        ]
        .concat(),
        |import| import,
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
    assert_eq!(stored_key("kept").await.unwrap().scopes.to_string(), "a");
    assert!(stored_key("new").await.is_ok());
    for name in &names[1..] {
        assert_eq!(stored_key(name).await, Err(Code::InvalidKey), "{name}");
    }
    let owner = fixture.wardkey.manager().acting_as(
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
