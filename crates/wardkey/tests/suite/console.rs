//! The console's sessions and forms, without a browser.

use axum::Router;
use serde_json::json;
use wardkey::*;
use wardkey_harness::token;

use crate::support::console::{cookie, field, get, post, sign_in};
use crate::support::*;

#[tokio::test]
async fn a_session_works_on_another_node_until_it_or_its_credential_ends() {
    let fixture =
        Fixture::with(|builder| builder.authenticator(jwt_builder().build().unwrap())).await;
    let other = Wardkey::builder()
        .store(fixture.spy.store.clone())
        .clock(fixture.clock.clone())
        .build()
        .await
        .unwrap();
    let (here, there): (Router, Router) = (
        fixture.wardkey.routers().console(),
        other.routers().console(),
    );
    let (revoked, lasting) = (
        fixture.create_key(ada_key().scope(Scope::MANAGE)).await,
        fixture.create_key(ada_key().scope(Scope::MANAGE)).await,
    );
    let brief = token::with(json!({ "exp": fixture.clock.now().as_millis() / 1000 + 60 }));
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
            2 => drop(fixture.wardkey.keys().revoke(revoked.id()).await.unwrap()),
            3 => drop(fixture.wardkey.owners().suspend("grace").await.unwrap()),
            4 => fixture.advance(MINUTE).await,
            _ => fixture.advance(MINUTE * 479).await,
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
    let fixture = Fixture::new().await;
    let app: Router = fixture.wardkey.routers().console();
    let session = sign_in(
        &app,
        fixture
            .create_key(ada_key().scope(Scope::ADMIN))
            .await
            .secret()
            .expose(),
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
        fixture
            .wardkey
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
    for limited in [ada_key().quota("2/day"), ada_key().rate_limit("2/min")] {
        let fixture = Fixture::new().await;
        let console: Router = fixture.wardkey.routers().console();
        let key = fixture.create_key(limited.scope(Scope::MANAGE)).await;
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
        assert_eq!(fixture.get("/v1/keys", key.secret()).await.status, 429);
    }
}

#[tokio::test]
async fn a_key_whose_quota_is_spent_cannot_sign_in() {
    let fixture = Fixture::new().await;
    let console: Router = fixture.wardkey.routers().console();
    let key = fixture
        .create_key(ada_key().scope(Scope::MANAGE).quota("0/day"))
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
