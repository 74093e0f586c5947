use wardkey::*;

use super::support::*;

#[tokio::test]
async fn a_bad_row_is_named_and_nothing_is_written_unless_it_is_skipped() {
    let fixture = Fixture::new().await;
    let file = format!(
        "Title\r\nkey,Expires,name\r\n{FIRST_KEY},,\"two\r\nlines\"\r\n\r\n{SECOND_KEY},{SECOND_KEY},b\r\n\
         cut short\r\n{FIRST_KEY},,c"
    );
    let error = import_csv(&fixture, &file, |import| import)
        .await
        .unwrap_err()
        .to_string();
    for part in [
        r#"line 6, column "Expires""#,
        "line 7: it has 1 fields",
        "line 8: it has the same key as line 3",
    ] {
        assert!(error.contains(part), "{error}");
    }
    assert!(!error.contains(SECOND_KEY), "{error}");
    let dry = import_csv(&fixture, &file, |import| {
        import.skip_invalid(true).dry_run(true)
    })
    .await
    .unwrap();
    assert!(
        fixture.stored_key(FIRST_KEY).await.is_err()
            && fixture.wardkey.owners().get("imported").await.is_err()
    );
    let real = import_csv(&fixture, &file, |import| import.skip_invalid(true))
        .await
        .unwrap();
    assert_eq!(
        [
            (dry.added, dry.invalid, dry.problems),
            (real.added, real.invalid, real.problems.clone())
        ],
        [(); 2].map(|()| (1, 3, real.problems.clone()))
    );
    assert_eq!(
        fixture.stored_key(FIRST_KEY).await.unwrap().name,
        "two lines"
    );

    let partial = fixture
        .import(
            System::Relay,
            &[("api_keys.csv", b"id,user_id,key_hash,expires_at")],
            |import| import,
        )
        .await;
    assert!(
        partial
            .unwrap_err()
            .to_string()
            .contains("`revoked_at` is missing")
    );
}
