use std::convert::Infallible;
use std::sync::atomic::Ordering::SeqCst;

use axum::Router;
use axum::body::Body;
use axum::routing::get;
use futures_util::{FutureExt, StreamExt, stream};
use http_body_util::BodyExt;
use serde_json::{Value, json};
use tower::ServiceExt;
use wardkey::*;
use wardkey_harness::token;

use crate::support::*;

async fn principal(it: &World, credential: &str) -> Principal {
    it.wardkey
        .verifier()
        .verify(Attempt::new(credential).bearer(true))
        .await
        .unwrap()
        .into_principal()
}

async fn code(ended: Ended) -> Code {
    tokio::time::timeout(MINUTE, ended).await.unwrap().code()
}

#[tokio::test]
async fn a_body_ends_with_the_grant_it_used_and_with_no_other() {
    let it = World::new().await;
    let agent = it.agent().await;
    it.wardkey
        .agents()
        .grant(agent.id(), "search")
        .await
        .unwrap();
    let events = async || {
        Body::from_stream(stream::iter([Ok::<_, Infallible>("first")]).chain(stream::pending()))
    };
    let app = Router::new().route(
        "/{service}",
        get(events).layer(RequireService::from_path_param("service")),
    );
    let app = app.layer(it.wardkey.layer().end_streams());
    let open = async |path| {
        let request = request(
            "GET",
            path,
            &[("agent-key", agent.secret().expose())],
            Value::Null,
        );
        let mut body = app.clone().oneshot(request).await.unwrap().into_body();
        assert_eq!(
            body.frame().await.unwrap().unwrap().into_data().unwrap(),
            "first"
        );
        body
    };
    let (mut billing, mut search) = (open("/billing").await, open("/search").await);
    it.wardkey
        .agents()
        .ungrant(agent.id(), "search")
        .await
        .unwrap();
    assert!(search.frame().await.is_none());
    assert!(billing.frame().now_or_never().is_none());
    it.wardkey.keys().revoke(agent.key_id()).await.unwrap();
    assert!(billing.frame().await.is_none());
}

#[tokio::test]
async fn access_ends_with_whatever_would_refuse_a_new_request() {
    let it = World::with(|builder| builder.authenticator(jwt().build().unwrap())).await;
    let keys = it.wardkey.keys();
    for (patch, expected) in [
        (KeyPatch::new().enabled(false), Code::InvalidKey),
        (KeyPatch::new().scopes(["other"]), Code::InsufficientScope),
        (
            KeyPatch::new().allowed_ips(["192.0.2.1"]),
            Code::IpNotAllowed,
        ),
    ] {
        let key = it.key(laptop().scope("reports:read")).await;
        let mut ended = principal(&it, key.secret().expose()).await.ended();
        keys.update(key.id(), KeyPatch::new().name("renamed"))
            .await
            .unwrap();
        principal(&it, key.secret().expose()).await;
        assert!((&mut ended).now_or_never().is_none());
        keys.update(key.id(), patch).await.unwrap();
        assert_eq!(code(ended).await, expected);
    }

    let key = principal(
        &it,
        it.key(laptop().expires_in(MINUTE)).await.secret().expose(),
    )
    .await;
    let brief = principal(
        &it,
        &token::with(json!({ "exp": it.clock.now().as_millis() / 1000 + 60 })),
    )
    .await;
    let lasting = principal(&it, &token::with(json!({}))).await;
    it.pass(MINUTE).await;
    assert_eq!(
        (code(key.ended()).await, code(brief.ended()).await),
        (Code::KeyExpired, Code::InvalidToken)
    );
    it.wardkey.owners().suspend("ada").await.unwrap();
    assert_eq!(code(lasting.ended()).await, Code::InvalidKey);
}

#[tokio::test]
async fn access_ends_when_the_node_can_no_longer_tell() {
    let it = World::new().await;
    let who = principal(&it, it.key(laptop()).await.secret().expose()).await;
    it.spy.state.down.store(true, SeqCst);
    it.clock.advance(MINUTE);
    assert_eq!(code(who.ended()).await, Code::Unavailable);
}
