//! Access that outlasts a request ends when a new request would be refused.

use std::convert::Infallible;
use std::sync::atomic::Ordering::SeqCst;

use axum::Router;
use axum::body::Body;
use axum::routing::get;
use futures_util::{FutureExt, StreamExt, stream};
use http_body_util::{BodyExt, StreamBody};
use serde_json::{Value, json};
use tower::ServiceExt;
use wardkey::*;
use wardkey_harness::token;

use crate::support::*;

/// The holder of a bearer credential that must be valid.
async fn principal(fixture: &Fixture, credential: &str) -> Principal {
    fixture
        .wardkey
        .verifier()
        .verify(Attempt::new(credential).bearer(true))
        .await
        .unwrap()
        .into_principal()
}

/// Waits for access to end, and returns the reason.
async fn end_code(ended: Ended) -> Code {
    tokio::time::timeout(MINUTE, ended).await.unwrap().code()
}

#[tokio::test]
async fn a_body_ends_with_the_grant_it_used_and_with_no_other() {
    let fixture = Fixture::new().await;
    let agent = fixture.create_agent().await;
    fixture
        .wardkey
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
    let app = app.layer(fixture.wardkey.layer().end_streams());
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
    let mut billing = open("/billing").await;
    let mut search = open("/search").await;
    fixture
        .wardkey
        .agents()
        .ungrant(agent.id(), "search")
        .await
        .unwrap();
    assert!(search.frame().await.unwrap().is_err());
    assert!(billing.frame().now_or_never().is_none());
    fixture.wardkey.keys().revoke(agent.key_id()).await.unwrap();
    assert!(billing.frame().await.unwrap().is_err());
}

/// What follows a revoke in an unending body whose errors have the type `E`.
async fn after_a_revoke<E: Send + 'static>() -> Option<Result<(), E>> {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    let unending = tower::service_fn(async |_| {
        let frames = stream::pending::<Result<http_body::Frame<axum::body::Bytes>, E>>();
        Ok::<_, Infallible>(http::Response::new(StreamBody::new(frames)))
    });
    let service = tower::Layer::layer(&fixture.wardkey.layer().end_streams(), unending);
    let headers = [("x-api-key", key.secret().expose())];
    let request = request("GET", "/", &headers, Value::Null);
    let mut body = service.oneshot(request).await.unwrap().into_body();
    fixture.wardkey.keys().revoke(key.id()).await.unwrap();
    body.frame().await.map(|frame| frame.map(drop))
}

#[tokio::test]
async fn a_body_that_is_cut_fails_with_each_common_error_type() {
    let boxed = after_a_revoke::<tower::BoxError>().await.unwrap();
    let rejection = boxed.unwrap_err().downcast::<Rejection>().unwrap();
    assert_eq!(rejection.code(), Code::InvalidKey);
    assert!(after_a_revoke::<std::io::Error>().await.unwrap().is_err());
    assert!(after_a_revoke::<axum::Error>().await.unwrap().is_err());
}

#[tokio::test]
async fn an_event_stream_ends_with_an_error_event_unless_it_is_in_the_middle_of_one() {
    for (sent, is_between_events) in [
        ("data: a\n\n", true),
        ("data: a\r\n\r\n", true),
        ("data: a\n", false),
    ] {
        let fixture = Fixture::new().await;
        let key = fixture.create_key(ada_key()).await;
        let events = async move || {
            let chunks = stream::iter([Ok::<_, Infallible>(sent)]).chain(stream::pending());
            (
                [("content-type", "text/event-stream")],
                Body::from_stream(chunks),
            )
        };
        let app = Router::new()
            .route("/", get(events))
            .layer(fixture.wardkey.layer().end_streams());
        let request = request(
            "GET",
            "/",
            &[("x-api-key", key.secret().expose())],
            Value::Null,
        );
        let mut body = app.oneshot(request).await.unwrap().into_body();
        body.frame().await.unwrap().unwrap();
        fixture.wardkey.keys().revoke(key.id()).await.unwrap();
        let rest = body.collect().await.map(|rest| rest.to_bytes());
        assert_eq!(rest.is_ok(), is_between_events, "{sent:?}");
        if let Ok(rest) = rest {
            let data = rest.strip_prefix(b"event: error\ndata: ").unwrap();
            assert_eq!(
                serde_json::from_slice::<Value>(data).unwrap()["error"]["code"],
                "invalid_key"
            );
        }
    }
}

#[tokio::test]
async fn a_body_that_cannot_fail_still_ends() {
    assert!(after_a_revoke::<Infallible>().await.is_none());
}

#[tokio::test]
async fn access_ends_with_an_edit_that_would_refuse_a_new_request() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let keys = fixture.wardkey.keys();
    for (patch, expected) in [
        (KeyPatch::new().enabled(false), Code::InvalidKey),
        (KeyPatch::new().scopes(["other"]), Code::InsufficientScope),
        (
            KeyPatch::new().allowed_ips(["192.0.2.1"]),
            Code::IpNotAllowed,
        ),
    ] {
        let key = fixture.create_key(ada_key().scope("reports:read")).await;
        let mut ended = principal(&fixture, key.secret().expose()).await.ended();
        keys.update(key.id(), KeyPatch::new().name("renamed"))
            .await
            .unwrap();
        principal(&fixture, key.secret().expose()).await;
        assert!((&mut ended).now_or_never().is_none(), "{expected:?}");
        keys.update(key.id(), patch).await.unwrap();
        assert_eq!(end_code(ended).await, expected, "{expected:?}");
    }
}

#[tokio::test]
async fn access_ends_when_a_key_expires() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let key = fixture.create_key(ada_key().expires_in(MINUTE)).await;
    let holder = principal(&fixture, key.secret().expose()).await;
    fixture.advance(MINUTE).await;
    assert_eq!(end_code(holder.ended()).await, Code::KeyExpired);
}

#[tokio::test]
async fn access_ends_when_a_token_expires() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let brief = token::with(json!({ "exp": fixture.clock.now().as_millis() / 1000 + 60 }));
    let holder = principal(&fixture, &brief).await;
    fixture.advance(MINUTE).await;
    assert_eq!(end_code(holder.ended()).await, Code::InvalidToken);
}

#[tokio::test]
async fn access_ends_when_a_tokens_owner_is_suspended() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    // Only a known owner can be suspended.
    fixture.create_key(ada_key()).await;
    let holder = principal(&fixture, &token::with(json!({}))).await;
    fixture.advance(MINUTE).await;
    fixture.wardkey.owners().suspend("ada").await.unwrap();
    assert_eq!(end_code(holder.ended()).await, Code::InvalidKey);
}

#[tokio::test]
async fn access_ends_when_the_node_can_no_longer_tell() {
    let fixture = Fixture::new().await;
    let who = principal(
        &fixture,
        fixture.create_key(ada_key()).await.secret().expose(),
    )
    .await;
    fixture.spy.state.down.store(true, SeqCst);
    fixture.clock.advance(MINUTE);
    assert_eq!(end_code(who.ended()).await, Code::Unavailable);
}
