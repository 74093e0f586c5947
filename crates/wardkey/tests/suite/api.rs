//! The management API over HTTP: bodies, queries and the audit trail.

use http::Request;
use serde_json::{Value, json};
use wardkey::*;

use crate::support::*;

/// The secret of a new operator's key, whose owner is `root`.
async fn admin_secret(fixture: &Fixture) -> Secret {
    fixture
        .create_key(NewKey::new("root", "admin").scope(Scope::ADMIN))
        .await
        .secret()
        .clone()
}

/// Creates a key with every field set, and returns its path.
async fn create_full_key(fixture: &Fixture, admin: &Secret) -> String {
    let new = json!({
        "name": "full", "scopes": ["a"], "rateLimits": [{ "limit": 5, "windowSeconds": 60 }],
        "allowedIps": ["192.0.2.0/24"], "expiresInDays": 2, "metadata": { "plan": "pro" },
    });
    let id = fixture
        .call(admin, "POST", "/v1/keys", new)
        .await
        .expect(201)["id"]
        .clone();
    format!("/v1/keys/{}", id.as_str().unwrap())
}

#[tokio::test]
async fn a_new_key_belongs_to_its_creator_and_expires_in_the_days_given() {
    let fixture = Fixture::new().await;
    let admin = admin_secret(&fixture).await;
    let path = create_full_key(&fixture, &admin).await;
    let key = fixture.get(&path, &admin).await.expect(200);
    assert_eq!(key["owner"], "root");
    assert_eq!(key["expiresAt"], "2030-01-03T00:00:00Z");
}

#[tokio::test]
async fn a_patch_keeps_what_is_absent_and_clears_what_is_null() {
    let fixture = Fixture::new().await;
    let admin = admin_secret(&fixture).await;

    let path = create_full_key(&fixture, &admin).await;
    let mut expected = fixture.get(&path, &admin).await.expect(200);
    for (field, given, stored) in [
        ("enabled", json!(true), json!(true)),
        ("expiresAt", Value::Null, Value::Null),
        ("allowedIps", json!([]), json!([])),
        ("allowedIps", Value::Null, Value::Null),
        ("scopes", Value::Null, json!([])),
        ("rateLimits", Value::Null, json!([])),
        ("metadata", Value::Null, json!({})),
    ] {
        let patch = json!({ field: given });
        let reply = fixture.call(&admin, "PATCH", &path, patch.clone()).await;
        assert_eq!(reply.status, 200, "{patch}: {}", reply.text);
        assert_eq!(reply.json["propagation"]["confirmed"], true, "{patch}");
        expected[field] = stored;
        assert_eq!(fixture.get(&path, &admin).await.json, expected, "{patch}");
    }
}

#[tokio::test]
async fn a_key_that_expires_in_zero_days_never_expires() {
    let fixture = Fixture::new().await;
    let admin = admin_secret(&fixture).await;
    let never = fixture
        .call(
            &admin,
            "POST",
            "/v1/keys",
            json!({ "name": "n", "expiresInDays": 0 }),
        )
        .await;
    assert_eq!(never.expect(201)["expiresAt"], Value::Null);
}

#[tokio::test]
async fn a_bad_body_is_refused_with_its_cause_and_never_echoes_a_key() {
    let fixture = Fixture::new().await;
    let admin = admin_secret(&fixture).await;
    let leaked = unknown_secret();
    let leaked = leaked.expose();
    let json = Some("application/json; charset=utf-8");
    for (media_type, body, status, cause) in [
        (
            json,
            r#"{"name":"a","scope":[]}"#.to_owned(),
            400,
            "unknown field `scope`",
        ),
        (
            json,
            r#"{"name":"a","name":"b"}"#.into(),
            400,
            "duplicate field `name`",
        ),
        (json, "{}".into(), 400, "missing field `name`"),
        (json, r#"["a"]"#.into(), 400, "JSON object"),
        (json, r#"{"name":"a"} {}"#.into(), 400, "trailing"),
        (
            json,
            r#"{"name":"a","expiresInDays":18446744073709551615}"#.into(),
            400,
            "9999",
        ),
        (
            json,
            r#"{"name":"a","expiresInDays":18446744073709551616}"#.into(),
            400,
            "expiresInDays",
        ),
        (
            json,
            r#"{"name":"a","expiresAt":"03/04/2031"}"#.into(),
            400,
            "ambiguous",
        ),
        (
            json,
            r#"{"name":"a","expiresAt":"2031-01-01","expiresInDays":1}"#.into(),
            400,
            "not both",
        ),
        (
            json,
            r#"{"name":"a","rateLimits":[{"limit":0,"windowSeconds":1}]}"#.into(),
            400,
            "rateLimits[0]",
        ),
        (
            json,
            format!(r#"{{"name":"a","scopes":"{leaked}"}}"#),
            400,
            "scopes",
        ),
        (json, format!(r#"{{"{leaked}":1}}"#), 400, "unknown field"),
        (
            json,
            format!(r#"{{"name":"a","metadata":{{"a":{}}}}}"#, "[".repeat(9000)),
            400,
            "recursion",
        ),
        (
            json,
            format!(r#"{{"name":"{}"}}"#, "a".repeat(16 * 1024)),
            413,
            "16 KiB",
        ),
        (
            Some("text/plain"),
            r#"{"name":"a"}"#.into(),
            415,
            "application/json",
        ),
        (None, r#"{"name":"a"}"#.into(), 415, "application/json"),
    ] {
        let row = format!("{media_type:?} {body:.80}");
        let mut request = Request::post("/v1/keys").header("x-api-key", admin.expose());
        if let Some(media_type) = media_type {
            request = request.header("content-type", media_type);
        }
        let reply = send(&fixture.app, request.body(body.into()).unwrap()).await;
        assert_eq!(reply.status, status, "{row}: {}", reply.text);
        assert!(reply.text.contains(cause), "{row}: {}", reply.text);
        assert_eq!(
            reply.header("content-type"),
            Some("application/problem+json"),
            "{row}"
        );
        assert_eq!(reply.header("cache-control"), Some("no-store"), "{row}");
        assert_eq!(reply.header("x-frame-options"), Some("DENY"), "{row}");
        assert!(!reply.text.contains(&leaked[9..30]), "{row}");
    }
}

#[tokio::test]
async fn a_bad_query_is_refused() {
    let fixture = Fixture::new().await;
    let admin = admin_secret(&fixture).await;
    for query in [
        "limit=0",
        "limit=1001",
        "limit=x",
        "cursor=x",
        "status=x",
        "stauts=active",
        "search=%00",
    ] {
        assert_eq!(
            fixture
                .get(&format!("/v1/keys?{query}"), &admin)
                .await
                .outcome(),
            (400, "invalid_request"),
            "{query}"
        );
    }
}

#[tokio::test]
async fn a_secret_given_as_an_id_is_not_echoed() {
    let fixture = Fixture::new().await;
    let admin = admin_secret(&fixture).await;
    let leaked = unknown_secret();
    let leaked = leaked.expose();
    let problem = fixture
        .get(&format!("/v1/keys/{leaked}"), &admin)
        .await
        .expect(404);
    assert!(!problem.to_string().contains(&leaked[9..30]));
}

#[tokio::test]
async fn a_page_on_another_site_cannot_rotate_with_an_empty_post() {
    let fixture = Fixture::new().await;
    let admin = admin_secret(&fixture).await;
    let key = fixture.create_key(ada_key()).await;
    let path = format!("/v1/keys/{}/rotate", key.id());
    let headers = [
        ("x-api-key", admin.expose()),
        ("origin", "https://example.com"),
    ];
    assert_eq!(
        send(&fixture.app, request("POST", &path, &headers, Value::Null))
            .await
            .status,
        415
    );
    assert_eq!(
        send(
            &fixture.app,
            request("POST", &path, &headers[..1], Value::Null)
        )
        .await
        .status,
        200
    );
}

#[tokio::test]
async fn an_endless_grace_period_is_refused() {
    let fixture = Fixture::new().await;
    let admin = admin_secret(&fixture).await;
    let key = fixture.create_key(ada_key()).await;
    let path = format!("/v1/keys/{}/rotate", key.id());
    assert_eq!(
        fixture
            .call(&admin, "POST", &path, json!({ "graceSeconds": u64::MAX }))
            .await
            .status,
        400
    );
}

/// Has an operator at 192.0.2.7 create a key for `ada`, and returns the operator's key.
async fn create_as_operator(fixture: &Fixture) -> IssuedKey {
    let root = fixture
        .create_key(NewKey::new("root", "k").scope(Scope::ADMIN))
        .await;
    let create = request(
        "POST",
        "/v1/keys",
        &[("x-api-key", root.secret().expose())],
        json!({ "name": "n", "owner": "ada" }),
    );
    send(&fixture.app, with_peer("192.0.2.7", create))
        .await
        .expect(201);
    root
}

/// The actor, the actor's owner and the address in the newest audit entry that `reader` sees.
async fn latest_actor(fixture: &Fixture, reader: &IssuedKey) -> Value {
    let page = fixture
        .get("/v1/audit?limit=1", reader.secret())
        .await
        .expect(200);
    let entry = &page["items"][0];
    json!([entry["actor"], entry["actorOwner"], entry["address"]])
}

#[tokio::test]
async fn the_audit_trail_says_who_and_from_where() {
    let fixture = Fixture::new().await;
    let root = create_as_operator(&fixture).await;
    assert_eq!(
        latest_actor(&fixture, &root).await,
        json!([root.id(), "root", "192.0.2.7"])
    );
}

#[tokio::test]
async fn the_audit_trail_hides_operators_from_owners() {
    let fixture = Fixture::new().await;
    let ada = fixture.create_key(ada_key().scope(Scope::MANAGE)).await;
    create_as_operator(&fixture).await;
    assert_eq!(
        latest_actor(&fixture, &ada).await,
        json!(["operator", null, null])
    );
}

#[tokio::test]
async fn the_openapi_document_has_no_rust_in_it() {
    let fixture = Fixture::new().await;
    let document = fetch(&fixture.wardkey.routers().openapi(), "/openapi.json", &[]).await;
    assert!(document.text.contains("NewKey") && !document.text.contains("```"));
}
