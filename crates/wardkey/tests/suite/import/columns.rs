//! Tables whose columns have other names than Wardkey expects.

use serde_json::json;

use super::support::*;

#[tokio::test]
async fn other_headers_are_mapped_and_their_restrictions_are_not_lost() {
    let fixture = Fixture::new().await;
    let litellm = format!(
        "token,key_alias,user_id,expires,blocked,rpm_limit,spend\n{},a,ada,2031-01-01 \
         09:00:00,,5,0\n{},b,ada,,t,,0",
        sha256(FIRST_KEY),
        sha256(SECOND_KEY)
    );
    let report = import_csv(&fixture, litellm, |import| {
        import
            .column("sha256", "token")
            .column("owner", "user_id")
            .column("name", "key_alias")
            .time_zone("+09:00")
    })
    .await
    .unwrap();
    assert!(only(&report.warnings).reason.ends_with("spend"));
    let key = fixture.stored_key(FIRST_KEY).await.unwrap();
    assert_eq!(
        json!([
            key.owner,
            only(&key.rate_limits).to_string(),
            key.expires_at
        ]),
        json!(["ada", "5/min", "2031-01-01T00:00:00Z"])
    );
    assert!(fixture.stored_key(SECOND_KEY).await.is_err());
}

#[tokio::test]
async fn a_status_column_can_revoke_a_key() {
    let fixture = Fixture::new().await;
    import_csv(
        &fixture,
        "key,status\nthe-third-key-of-the-old-system,Revoked",
        |import| import,
    )
    .await
    .unwrap();
    assert!(
        fixture
            .stored_key("the-third-key-of-the-old-system")
            .await
            .is_err()
    );
}
