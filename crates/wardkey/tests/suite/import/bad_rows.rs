//! What an import reports and writes when it cannot read a row.

use wardkey::*;

use super::support::*;

/// One good row, and then a bad time, a short row and a repeated key.
fn file_with_bad_rows() -> String {
    format!(
        "Title\r\nkey,Expires,name\r\n{FIRST_KEY},,\"two\r\nlines\"\r\n\r\n{SECOND_KEY},{SECOND_KEY},b\r\n\
         cut short\r\n{FIRST_KEY},,c"
    )
}

#[tokio::test]
async fn each_bad_row_is_named_without_its_secret() {
    let fixture = Fixture::new().await;
    let file = file_with_bad_rows();

    let error = import_csv(&fixture, &file, |import| import)
        .await
        .unwrap_err()
        .to_string();
    for part in [
        r#"line 6, column "Expires""#,
        "line 7: it has 1 fields",
        "line 8: it has the same key as line 3",
    ] {
        assert!(error.contains(part), "{part}: {error}");
    }
    assert!(!error.contains(SECOND_KEY), "{error}");
}

#[tokio::test]
async fn nothing_is_written_until_a_real_run_skips_the_bad_rows() {
    let fixture = Fixture::new().await;
    let file = file_with_bad_rows();
    import_csv(&fixture, &file, |import| import)
        .await
        .unwrap_err();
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
    assert_eq!((dry.added, dry.invalid), (1, 3));
    assert_eq!((real.added, real.invalid), (1, 3));
    assert_eq!(dry.problems, real.problems);
    assert_eq!(
        fixture.stored_key(FIRST_KEY).await.unwrap().name,
        "two lines"
    );
}

#[tokio::test]
async fn an_export_without_a_column_that_restricts_keys_is_refused() {
    let fixture = Fixture::new().await;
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
