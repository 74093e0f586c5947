//! A key passes on `wardkey:` scopes only within its own expiry and networks.

use serde_json::{Value, json};
use wardkey::*;
use wardkey_harness::Reply;

use crate::support::*;

const OFFICE: &str = "192.0.2.0/24";

/// A key of `ada` that works for an hour, from the office.
async fn limited_key(fixture: &Fixture, scope: &Scope) -> IssuedKey {
    fixture
        .create_key(
            ada_key()
                .scope(scope)
                .allow_ip(OFFICE)
                .expires_in(MINUTE * 60),
        )
        .await
}

/// Sends a request from an address in `OFFICE`.
async fn call_from_office(
    fixture: &Fixture,
    caller: &IssuedKey,
    method: &str,
    path: &str,
    body: Value,
) -> Reply {
    let credential = [("x-api-key", caller.secret().expose())];
    send(
        &fixture.app,
        with_peer("192.0.2.7", request(method, path, &credential, body)),
    )
    .await
}

#[tokio::test]
async fn a_copy_that_names_no_limits_gets_its_makers() {
    for scope in [Scope::MANAGE, Scope::ADMIN] {
        let fixture = Fixture::new().await;
        let maker = limited_key(&fixture, &scope).await;
        let body = json!({ "name": "copy", "scopes": [scope] });
        let copy = call_from_office(&fixture, &maker, "POST", "/v1/keys", body)
            .await
            .expect(201);
        assert_eq!(copy["expiresAt"], json!(maker.key().expires_at), "{scope}");
        assert_eq!(copy["allowedIps"], json!([OFFICE]), "{scope}");
    }
}

#[tokio::test]
async fn a_copy_cannot_ask_for_wider_limits() {
    for scope in [Scope::MANAGE, Scope::ADMIN] {
        let fixture = Fixture::new().await;
        let maker = limited_key(&fixture, &scope).await;
        for (name, value, field) in [
            ("expiresAt", json!(null), "expiresAt"),
            ("expiresInDays", json!(1), "expiresAt"),
            ("allowedIps", json!(["192.0.2.0/23"]), "allowedIps"),
        ] {
            let body = json!({ "name": "copy", "scopes": [scope], name: value });
            let refusal = call_from_office(&fixture, &maker, "POST", "/v1/keys", body).await;
            assert_eq!(
                (refusal.status, &refusal.json["field"]),
                (403, &json!(field)),
                "{scope}: {name}"
            );
        }
    }
}

#[tokio::test]
async fn a_key_with_no_wardkey_scope_may_outlive_its_maker() {
    let fixture = Fixture::new().await;
    let maker = limited_key(&fixture, &Scope::MANAGE).await;
    let plain = call_from_office(
        &fixture,
        &maker,
        "POST",
        "/v1/keys",
        json!({ "name": "plain" }),
    )
    .await;
    assert_eq!(plain.expect(201)["expiresAt"], json!(null));
}

#[tokio::test]
async fn an_edit_or_a_rotation_is_no_way_around_the_limits() {
    for scope in [Scope::MANAGE, Scope::ADMIN] {
        let fixture = Fixture::new().await;
        let maker = limited_key(&fixture, &scope).await;
        let plain = fixture.create_key(NewKey::new("ada", "plain")).await;
        let unlimited = fixture
            .create_key(NewKey::new("ada", "unlimited").scope(&scope))
            .await;
        let disabled = fixture
            .create_key(NewKey::new("ada", "disabled").scope(&scope))
            .await;
        let owner = fixture.wardkey.manager().acting_as(
            Caller::owner("ada".parse().unwrap()).with_scopes(vec![scope.clone()].into()),
        );
        owner
            .keys()
            .update(disabled.id(), KeyPatch::new().enabled(false))
            .await
            .unwrap();
        for (method, path, body) in [
            (
                "PATCH",
                maker.id().to_string(),
                json!({ "expiresAt": null }),
            ),
            (
                "PATCH",
                maker.id().to_string(),
                json!({ "allowedIps": null }),
            ),
            (
                "PATCH",
                plain.id().to_string(),
                json!({ "scopes": [scope] }),
            ),
            (
                "PATCH",
                disabled.id().to_string(),
                json!({ "enabled": true }),
            ),
            ("POST", format!("{}/rotate", unlimited.id()), json!({})),
        ] {
            let reply = call_from_office(
                &fixture,
                &maker,
                method,
                &format!("/v1/keys/{path}"),
                body.clone(),
            )
            .await;
            assert_eq!(reply.status, 403, "{scope}: {method} {path} {body}");
        }
    }
}

#[tokio::test]
async fn a_limited_key_can_still_rotate_itself_and_rename_or_end_an_unlimited_one() {
    let fixture = Fixture::new().await;
    let maker = limited_key(&fixture, &Scope::MANAGE).await;
    let unlimited = fixture
        .create_key(NewKey::new("ada", "unlimited").scope(Scope::MANAGE))
        .await;
    for (method, path, body) in [
        ("POST", format!("{}/rotate", maker.id()), json!({})),
        (
            "PATCH",
            unlimited.id().to_string(),
            json!({ "name": "renamed" }),
        ),
        (
            "PATCH",
            unlimited.id().to_string(),
            json!({ "enabled": false }),
        ),
        ("DELETE", unlimited.id().to_string(), Value::Null),
    ] {
        let reply = call_from_office(
            &fixture,
            &maker,
            method,
            &format!("/v1/keys/{path}"),
            body.clone(),
        )
        .await;
        assert_eq!(reply.status, 200, "{method} {body}: {}", reply.text);
    }
}
