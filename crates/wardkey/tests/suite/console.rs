//! The console's sessions and forms, without a browser.

use axum::Router;
use serde_json::json;
use wardkey::*;
use wardkey_harness::token;

use crate::support::console::{cookie, field, get, post, sign_in};
use crate::support::*;

#[tokio::test]
async fn a_session_works_on_another_node_until_it_or_its_credential_ends() {
    let it = World::with(|builder| builder.authenticator(jwt().build().unwrap())).await;
    let other = Wardkey::builder()
        .store(it.spy.store.clone())
        .clock(it.clock.clone())
        .build()
        .await
        .unwrap();
    let (here, there): (Router, Router) =
        (it.wardkey.routers().console(), other.routers().console());
    let (revoked, lasting) = (
        it.key(laptop().scope(Scope::MANAGE)).await,
        it.key(laptop().scope(Scope::MANAGE)).await,
    );
    let brief = token::with(json!({ "exp": it.clock.now().as_millis() / 1000 + 60 }));
    let mut sessions = Vec::new();
    for credential in [
        lasting.secret().expose(),
        revoked.secret().expose(),
        &token::with(json!({ "sub": "grace" })),
        &brief,
        lasting.secret().expose(),
    ] {
        sessions.push(sign_in(&here, credential).await);
    }
    for ended in 0..=5 {
        match ended {
            0 => {}
            1 => drop(
                post(
                    &here,
                    &sessions[0],
                    "/sign-out",
                    &field(&get(&here, &sessions[0], "/keys").await, "csrf"),
                )
                .await,
            ),
            2 => drop(it.wardkey.keys().revoke(revoked.id()).await.unwrap()),
            3 => drop(it.wardkey.owners().suspend("grace").await.unwrap()),
            4 => it.pass(MINUTE).await,
            _ => it.pass(MINUTE * 479).await,
        }
        for (n, session) in sessions.iter().enumerate() {
            assert_eq!(
                get(&there, session, "/keys").await.status,
                if n < ended { 303 } else { 200 },
                "{ended} {n}"
            );
        }
    }
}

#[tokio::test]
async fn a_form_needs_its_token_and_makes_only_one_key() {
    let it = World::new().await;
    let app: Router = it.wardkey.routers().console();
    let session = sign_in(
        &app,
        it.key(laptop().scope(Scope::ADMIN)).await.secret().expose(),
    )
    .await;
    let page = get(&app, &session, "/keys/new").await;
    assert!(
        !page
            .header("content-security-policy")
            .unwrap()
            .contains("unsafe")
    );
    let form = format!("name=once&{}", field(&page, "once"));
    assert_eq!(post(&app, &session, "/keys/new", &form).await.status, 403);

    let form = format!("{form}&{}", field(&page, "csrf"));
    let (first, again) = (
        post(&app, &session, "/keys/new", &form).await,
        post(&app, &session, "/keys/new", &form).await,
    );
    assert!(first.text.contains(r#"id="secret">wk_"#) && again.status == 303);
    assert_eq!(
        it.wardkey
            .keys()
            .list(KeyFilter::default().search("once"), PageRequest::default())
            .await
            .unwrap()
            .items
            .len(),
        1
    );
}

#[tokio::test]
async fn a_session_is_held_to_its_keys_limits_as_the_api_is() {
    for limited in [laptop().quota("2/day"), laptop().rate_limit("2/min")] {
        let world = World::new().await;
        let console: Router = world.wardkey.routers().console();
        let key = world.key(limited.scope(Scope::MANAGE)).await;
        let session = sign_in(&console, key.secret().expose()).await;
        let page = get(&console, &session, "/keys/new").await;

        let form = format!(
            "name=free&{}&{}",
            field(&page, "once"),
            field(&page, "csrf")
        );
        let refusal = post(&console, &session, "/keys/new", &form).await;
        assert_eq!(refusal.status, 429);
        assert!(refusal.header("retry-after").is_some());
        assert_eq!(world.get("/v1/keys", key.secret()).await.status, 429);
    }
}

#[tokio::test]
async fn a_key_whose_quota_is_spent_cannot_sign_in() {
    let world = World::new().await;
    let console: Router = world.wardkey.routers().console();
    let key = world
        .key(laptop().scope(Scope::MANAGE).quota("0/day"))
        .await;
    let page = get(&console, "", "/sign-in").await;
    let form = format!(
        "{}&credential={}",
        field(&page, "csrf"),
        key.secret().expose()
    );
    assert_eq!(
        post(&console, &cookie(&page), "/sign-in", &form)
            .await
            .status,
        429
    );
}
