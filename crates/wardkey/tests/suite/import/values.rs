//! Values that a spreadsheet or a data frame has rewritten.

use super::support::*;

#[tokio::test]
async fn an_id_that_lost_digits_is_a_bad_row() {
    assert_refused(
        BadRows::Refuse,
        &[
            ("key,owner\n$1,9.87654E+18\n", "spreadsheet"),
            ("key;owner\n$1;9,87654E+18\n", "spreadsheet"),
            ("key,id\n$1,1e+16\n", "spreadsheet"),
            ("key,owner\n$1,98765432109876544.0\n", "spreadsheet"),
            ("key,owner\n$1,#REF!\n", "spreadsheet"),
        ],
    )
    .await;
}

#[tokio::test]
async fn an_owner_is_read_as_it_was_before_a_data_frame_wrote_it() {
    for (written, meant) in [
        ("42.0", "42"),
        ("12e4", "12e4"),
        ("4.2", "4.2"),
        ("NaN", "imported"),
    ] {
        let key = first_key(&format!("key,owner\n$1,{written}\n")).await;
        assert_eq!(key.owner.as_str(), meant, "{written}");
    }
}

#[tokio::test]
async fn pythons_missing_values_are_empty() {
    let key = first_key("key,expires_at,scopes,quota,revoked\n$1,NaT,None,nan,<NA>\n").await;
    assert!(key.expires_at.is_none() && key.scopes.is_empty() && key.quota.is_none());
}

#[tokio::test]
async fn a_list_is_read_as_python_prints_it() {
    for list in [
        "['a:b', 'c']",
        "['a:b' 'c']",
        "('a:b', 'c')",
        "{'a:b', 'c'}",
    ] {
        let key = first_key(&format!("key,scopes\n$1,\"{list}\"\n")).await;
        assert_eq!(key.scopes.to_string(), "a:b c", "{list}");
    }
}

#[tokio::test]
async fn no_problem_repeats_a_value() {
    let fixture = Fixture::new().await;
    for column in [
        "expires_at",
        "enabled",
        "quota",
        "rate_limit",
        "allowed_ips",
        "scopes",
    ] {
        let file = fill_placeholders(&format!("key,{column}\n$1,\"sesame*,sesame*\"\n"));
        let error = import_csv(&fixture, file, |import| import)
            .await
            .unwrap_err()
            .to_string();
        assert!(!error.contains("sesame"), "{column}: {error}");
    }
}
