//! No restriction is lost or loosened.

use serde_json::json;

use super::support::*;

#[tokio::test]
async fn of_two_columns_that_disagree_the_stricter_holds() {
    for (columns, values) in [
        ("rpm_limit", "0"),
        ("rate_limit,enabled", "0/min,true"),
        ("enabled,is_active", "true,false"),
        ("status,is_revoked", "active,true"),
        ("expires_at,expiration", "2040-01-01,2020-01-01"),
    ] {
        let (fixture, _) = import_accepted(&format!("key,{columns}\n$1,{values}\n")).await;
        assert!(fixture.stored_key(FIRST_KEY).await.is_err(), "{columns}");
    }
}

#[tokio::test]
async fn two_ip_lists_allow_only_what_both_do() {
    let file = "key,allowed_ips,ip_whitelist\n$1,192.0.2.0/24 10.0.0.1,192.0.2.1 10.0.0.2\n";
    assert_eq!(
        json!(first_key(file).await.allowed_ips),
        json!(["192.0.2.1/32"])
    );
}

#[tokio::test]
async fn an_empty_ip_list_gives_a_warning() {
    for list in ["{}", "[]"] {
        let (_, report) = import_accepted(&format!("key,allowed_ips\n$1,{list}\n")).await;
        assert!(has_warning(&report, "IP list is empty"), "{list}");
    }
}

#[tokio::test]
async fn skipping_a_repeated_key_does_not_lose_its_restriction() {
    for (column, value) in [("expires_at", "2020-01-01"), ("allowed_ips", "10.0.0.1")] {
        let fixture = Fixture::new().await;
        let file = fill_placeholders(&format!("key,{column}\n$1,\n$1,{value}\n"));
        import_csv(&fixture, file, |import| import.skip_invalid(true))
            .await
            .unwrap();
        assert!(fixture.stored_key(FIRST_KEY).await.is_err(), "{column}");
    }
}

#[tokio::test]
async fn a_restriction_inside_a_field_that_is_not_read_makes_a_bad_row() {
    let files = [
        (
            r#"[{"key": "$1", "limits": {"expires_at": "2020-01-01"}}]"#,
            "expires_at",
        ),
        (
            r#"[{"key": "$1", "limits": {"allowedIps": ["192.0.2.7"]}}]"#,
            "allowed_ips",
        ),
    ];
    assert_refused(BadRows::Refuse, &files).await;
}

#[tokio::test]
async fn an_expiry_of_minus_infinity_is_never_taken_for_unset() {
    assert_refused(
        BadRows::Refuse,
        &[("key,expires_at\n$1,-infinity\n", "in the past")],
    )
    .await;
}
