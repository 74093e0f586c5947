//! Times that are compact, unset or absurd.

use super::support::*;

#[tokio::test]
async fn a_time_without_separators_is_read_as_meant() {
    for (written, meant) in [
        ("20310506070809", "2031-05-06T07:08:09Z"),
        ("203105060708", "2031-05-06T07:08:00Z"),
        ("20310506", "2031-05-06T00:00:00Z"),
        ("2031-05-06 07:08:09 +0000 UTC", "2031-05-06T07:08:09Z"),
        ("2999-12-31", "2999-12-31T00:00:00Z"),
    ] {
        let key = first_key(&format!("key,expires_at\n$1,{written}\n")).await;
        assert_eq!(key.expires_at.unwrap().to_string(), meant, "{written}");
    }
}

#[tokio::test]
async fn a_zero_time_neither_expires_nor_revokes() {
    for zero in [
        "0001-01-01T00:00:00Z",
        "0001-01-01 00:00:00 +0000 UTC",
        "1/1/0001 12:00:00 AM",
        "0000-00-00 00:00:00",
        "1.1.0001",
        "0001/01/01 00:00",
        "01-Jan-0001",
    ] {
        let key = first_key(&format!("key,expires_at,deleted_at\n$1,{zero},{zero}\n")).await;
        assert_eq!(key.expires_at, None, "{zero}");
    }
}

#[tokio::test]
async fn an_absurd_time_is_a_bad_row() {
    assert_refused(
        BadRows::Refuse,
        &[
            ("key,expires_at\n$1,99999999999\n", "line 2"),
            ("key,expires_at\n$1,20311306070809\n", "line 2"),
            ("key,expires_at\n$1,0031-05-06\n", "line 2"),
            ("key,expires_at\n$1,3031-05-06\n", "line 2"),
            ("key,expires_at\n$1,1970-01-01 00:00:00\n", "unset"),
            ("key,deleted_at\n$1,1900-01-01\n", "unset"),
            ("key,deleted_at\n$1,9999-12-31\n", "unset"),
        ],
    )
    .await;
}

#[tokio::test]
async fn a_placeholder_for_the_time_of_creation_is_ignored() {
    let key = first_key("key,created_at\n$1,1970-01-01 00:00:00\n").await;
    assert_eq!(key.created_at.to_string(), "2030-01-01T00:00:00Z");
}
