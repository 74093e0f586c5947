use wardkey::*;

use super::support::*;

#[tokio::test]
async fn a_bad_row_is_named_and_nothing_is_written_unless_it_is_skipped() {
    let it = World::new().await;
    let file = format!(
        "Title\r\nkey,Expires,name\r\n{ONE},,\"two\r\nlines\"\r\n\r\n{TWO},{TWO},b\r\n\
         cut short\r\n{ONE},,c"
    );
    let error = csv(&it, &file, |it| it).await.unwrap_err().to_string();
    for part in [
        r#"line 6, column "Expires""#,
        "line 7: it has 1 fields",
        "line 8: it has the same key as line 3",
    ] {
        assert!(error.contains(part), "{error}");
    }
    assert!(!error.contains(TWO), "{error}");
    let dry = csv(&it, &file, |it| it.skip_invalid(true).dry_run(true))
        .await
        .unwrap();
    assert!(it.standing(ONE).await.is_err() && it.wardkey.owners().get("imported").await.is_err());
    let real = csv(&it, &file, |it| it.skip_invalid(true)).await.unwrap();
    assert_eq!(
        [
            (dry.added, dry.invalid, dry.problems),
            (real.added, real.invalid, real.problems.clone())
        ],
        [(); 2].map(|()| (1, 3, real.problems.clone()))
    );
    assert_eq!(it.standing(ONE).await.unwrap().name, "two lines");

    let partial = it
        .import(
            System::Relay,
            &[("api_keys.csv", b"id,user_id,key_hash,expires_at")],
            |it| it,
        )
        .await;
    assert!(
        partial
            .unwrap_err()
            .to_string()
            .contains("`revoked_at` is missing")
    );
}
