use serde_json::json;

use crate::support::*;

#[tokio::test]
async fn a_leaked_secret_is_ended_by_anyone_and_an_old_one_ends_only_itself() {
    let fixture = Fixture::new().await;
    let old = fixture.create_key(ada_key()).await;
    let new = fixture.wardkey.keys().rotate(old.id(), None).await.unwrap();
    let report = async |key: &str| {
        send(
            &fixture.app,
            request("POST", "/v1/revoke", &[], json!({ "key": key })),
        )
        .await
        .expect(202)
    };
    let statuses = async || {
        [
            fixture.status(old.secret()).await,
            fixture.status(new.secret()).await,
        ]
    };
    assert_eq!(statuses().await, [200, 200]);
    let answer = report(old.secret().expose()).await;
    assert_eq!(statuses().await, [401, 200]);
    for key in [old.secret().expose(), unknown_secret().expose(), ""] {
        assert_eq!(
            (report(key).await, statuses().await),
            (answer.clone(), [401, 200])
        );
    }
    report(&format!("{}\n", new.secret().expose())).await;
    assert_eq!(statuses().await, [401, 401]);
}
