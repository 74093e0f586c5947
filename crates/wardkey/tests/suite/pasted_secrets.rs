//! A key that is pasted into a field is neither stored nor repeated.

use axum::Router;
use serde_json::{Value, json};
use wardkey::store::ManagementStore;
use wardkey::*;

use crate::support::console::{field, get, post, sign_in};
use crate::support::*;

#[tokio::test]
async fn a_key_is_refused_in_every_field() {
    let fixture = Fixture::new().await;
    let admin = fixture
        .create_key(ada_key().scope(Scope::ADMIN).scope(Scope::DELEGATE))
        .await;
    let secret = unknown_secret();
    let own_key = format!("/v1/keys/{}", admin.id());
    for text in ["KEY={}", "{},", "x{}y", "key%3D{}"] {
        let text = text.replace("{}", secret.expose());
        for (method, path, body) in [
            ("POST", "/v1/keys", json!({ "name": text })),
            ("POST", "/v1/keys", json!({ "name": "n", "owner": text })),
            ("POST", "/v1/keys", json!({ "name": "n", "scopes": [text] })),
            (
                "POST",
                "/v1/keys",
                json!({ "name": "n", "metadata": { "a": [{ "b": text }] } }),
            ),
            (
                "POST",
                "/v1/keys",
                json!({ "name": "n", "metadata": { &text: 1 } }),
            ),
            ("PATCH", &own_key, json!({ "name": text })),
            ("PATCH", &own_key, json!({ "scopes": [text] })),
            ("PATCH", &own_key, json!({ "metadata": { "a": text } })),
            ("POST", "/v1/agents", json!({ "name": text })),
            ("POST", "/v1/agents", json!({ "name": "n", "owner": text })),
            (
                "POST",
                "/v1/services",
                json!({ "name": "n", "description": text }),
            ),
            (
                "POST",
                "/v1/services",
                json!({ "name": "n", "owner": text }),
            ),
            (
                "PATCH",
                "/v1/owners/ada",
                json!({ "email": format!("{text}@example.com") }),
            ),
            (
                "POST",
                "/v1/delegate",
                json!({ "ttlSeconds": 60, "name": text }),
            ),
            (
                "POST",
                "/v1/delegate",
                json!({ "ttlSeconds": 60, "scopes": [text] }),
            ),
            (
                "POST",
                "/v1/verify",
                json!({ "key": admin.secret().expose(), "scopes": [text] }),
            ),
            ("GET", &format!("/v1/keys?search={text}"), Value::Null),
        ] {
            let reply = fixture
                .call(admin.secret(), method, path, body.clone())
                .await;
            assert_eq!(reply.status, 400, "{method} {path} {body}");
            assert!(
                !format!("{reply:?}").contains(secret.expose()),
                "{method} {path} {body}"
            );
        }
    }
}

#[tokio::test]
async fn a_key_is_not_added_as_an_owner_to_suspend() {
    let fixture = Fixture::new().await;
    let patch = OwnerPatch::new().suspended(true).create(true);
    let refusal = fixture
        .wardkey
        .owners()
        .update(unknown_secret().expose(), patch)
        .await
        .unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Invalid);
}

#[tokio::test]
async fn the_console_does_not_put_a_pasted_key_back_in_its_form() {
    let fixture = Fixture::new().await;
    let console: Router = fixture.wardkey.routers().console();
    let admin = fixture.create_key(ada_key().scope(Scope::ADMIN)).await;
    let session = sign_in(&console, admin.secret().expose()).await;
    let page = get(&console, &session, "/keys/new").await;
    let secret = unknown_secret();
    let pasted = format!("KEY%3D{}", secret.expose());
    let form = format!(
        "name={pasted}&{}&{}",
        field(&page, "once"),
        field(&page, "csrf")
    );
    let mut replies = vec![(
        "the form",
        post(&console, &session, "/keys/new", &form).await,
    )];
    for query in ["/keys?q=", "/keys?owner=", "/owners?id="] {
        replies.push((
            query,
            get(&console, &session, &format!("{query}{pasted}")).await,
        ));
    }
    for (place, reply) in replies {
        assert_eq!(reply.status, 400, "{place}");
        assert!(!format!("{reply:?}").contains(secret.expose()), "{place}");
    }
}

#[tokio::test]
async fn a_key_whose_stored_metadata_holds_a_secret_can_still_be_disabled() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    let mut transaction = fixture.spy.store.begin().await.unwrap();
    let mut row = transaction.key(key.id()).await.unwrap().unwrap();
    row.settings
        .metadata
        .insert("old".into(), unknown_secret().expose().into());
    transaction.update_key(&row).await.unwrap();
    transaction.commit(None, &[]).await.unwrap();

    let disabled = fixture
        .wardkey
        .keys()
        .update(key.id(), KeyPatch::new().enabled(false))
        .await;
    assert!(!disabled.unwrap().enabled);
}
