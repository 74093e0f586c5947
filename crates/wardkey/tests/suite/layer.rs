//! The tower layers: what they require, render and pass through.

use std::convert::Infallible;
use std::task::{Context, Waker};

use axum::Router;
use axum::routing::get;
use bytes::Bytes;
use http::{Request, Response};
use http_body_util::Empty;
use tower::{Layer, Service, ServiceBuilder, ServiceExt, service_fn};
use wardkey::*;

use crate::support::*;

/// A request with no body, for a service that is not a router.
fn request_with_key(key: &Secret) -> Request<()> {
    Request::builder()
        .header("x-api-key", key.expose())
        .body(())
        .unwrap()
}

#[tokio::test]
async fn scopes_are_required_as_asked() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().scope("a:*").scope("b")).await;
    let bare = fixture.create_key(ada_key()).await;
    for (needs, status) in [
        (RequireScope::new("a:read"), 200),
        (RequireScope::all_of(["a:read", "b"]), 200),
        (RequireScope::all_of(["a:read", "c"]), 403),
        (RequireScope::any_of(["c", "b"]), 200),
        (RequireScope::any_of(["c", "d"]), 403),
        (RequireScope::all_of([""; 0]), 403),
        (RequireScope::any_of(["b", "not a scope"]), 403),
    ] {
        let row = format!("{needs:?}");
        let app = Router::new()
            .route("/", get(|| async {}).route_layer(needs))
            .layer(fixture.wardkey.layer());
        assert_eq!(
            fetch_with_key(&app, "/", key.secret()).await.status,
            status,
            "{row}"
        );
        assert_eq!(
            fetch_with_key(&app, "/", bare.secret()).await.status,
            403,
            "{row}"
        );
    }
}

#[tokio::test]
async fn the_challenge_names_the_missing_scope() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().scope("a:*").scope("b")).await;
    let challenge = r#"Bearer realm="api", error="insufficient_scope", scope="reports:read""#;
    assert_eq!(
        fixture
            .get("/reports", key.secret())
            .await
            .header("www-authenticate"),
        Some(challenge)
    );
}

#[tokio::test]
async fn an_agent_reaches_a_granted_service_however_its_name_is_encoded() {
    let fixture = Fixture::new().await;
    let agent = fixture.create_agent().await;
    assert_eq!(
        fixture.get("/call/billing", agent.secret()).await.text,
        "billing"
    );
    assert_eq!(
        fixture.get("/call/%62illing", agent.secret()).await.text,
        "billing"
    );
}

#[tokio::test]
async fn an_ungranted_service_an_unknown_one_and_a_plain_key_get_the_same_refusal() {
    let fixture = Fixture::new().await;
    let agent = fixture.create_agent().await;
    let user = fixture.create_key(ada_key().scope("*")).await;
    let ungranted = fixture.get("/call/search", agent.secret()).await;
    assert_eq!(ungranted.outcome(), (403, "service_not_granted"));
    assert_eq!(
        fixture.get("/call/unknown", agent.secret()).await.text,
        ungranted.text
    );
    assert_eq!(
        fixture.get("/call/billing", user.secret()).await.text,
        ungranted.text
    );
}

#[tokio::test]
async fn the_required_service_can_be_fixed_computed_or_a_path_parameter() {
    let fixture = Fixture::new().await;
    let agent = fixture.create_agent().await;
    let by_query = || RequireService::from_fn(|request| request.uri.query().map(Into::into));
    let by_param = RequireService::from_path_param;
    for (source, needs, path, status) in [
        (
            "billing",
            RequireService::named("billing"),
            "/billing/x",
            200,
        ),
        ("search", RequireService::named("search"), "/billing/x", 403),
        ("query", by_query(), "/a/x?billing", 200),
        ("query", by_query(), "/billing/x", 403),
        ("parameter", by_param("name"), "/billing/billing", 200),
        ("parameter", by_param("name"), "/billing/search", 403),
        ("misspelt", by_param("misspelt"), "/billing/billing", 403),
    ] {
        let inner = Router::new().route("/{name}", get(|| async {}).route_layer(needs));
        let app = Router::new()
            .nest("/{name}", inner)
            .layer(fixture.wardkey.layer());
        assert_eq!(
            fetch(&app, path, &[("agent-key", agent.secret().expose())])
                .await
                .status,
            status,
            "{source}: {path}"
        );
    }
}

/// The sample routes, with refusals rendered as `no: CODE`.
fn app_with_renderer(fixture: &Fixture) -> Router {
    let render = |rejection: &Rejection| {
        let body = Bytes::from(format!("no: {}", rejection.code()));
        Response::builder()
            .status(rejection.status())
            .body(body)
            .unwrap()
    };
    sample_routes().layer(fixture.wardkey.layer().render_with(render))
}

#[tokio::test]
async fn a_rendered_refusal_keeps_its_challenge() {
    let fixture = Fixture::new().await;
    let app = app_with_renderer(&fixture);
    let outer = fetch(&app, "/reports", &[]).await;
    assert_eq!(
        (outer.status, &*outer.text),
        (401, "no: missing_credentials")
    );
    assert_eq!(
        outer.header("www-authenticate"),
        Some(r#"Bearer realm="api""#)
    );
}

#[tokio::test]
async fn the_renderer_also_serves_refusals_from_further_in() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    let app = app_with_renderer(&fixture);
    let inner = fetch_with_key(&app, "/reports", key.secret()).await;
    assert_eq!(
        (inner.status, &*inner.text),
        (403, "no: insufficient_scope")
    );
    assert_eq!(
        (inner.header("content-type"), inner.header("content-length")),
        (None, Some("22"))
    );
}

#[tokio::test]
async fn two_layers_charge_once_and_trust_only_their_own_verifier() {
    let fixture = Fixture::new().await;
    let other = Fixture::new().await;
    let key = fixture.create_key(ada_key().rate_limit("2/min")).await;
    let twice = sample_routes()
        .layer(fixture.wardkey.layer())
        .layer(fixture.wardkey.layer());
    assert_eq!(
        fetch_with_key(&twice, "/me", key.secret()).await.status,
        200
    );
    // Had the first request been charged twice, this one would get 429.
    let mixed = sample_routes()
        .layer(other.wardkey.layer())
        .layer(fixture.wardkey.layer());
    assert_eq!(
        fetch_with_key(&mixed, "/me", key.secret()).await.status,
        401
    );
}

#[tokio::test]
async fn readiness_and_back_pressure_pass_through() {
    let fixture = Fixture::new().await;
    let ok = service_fn(|_| async { Ok::<_, Infallible>(Response::new(Empty::<Bytes>::new())) });
    let mut buffered = ServiceBuilder::new()
        .layer(fixture.wardkey.layer())
        .buffer(1)
        .service(ok);
    let mut limited = ServiceBuilder::new()
        .layer(fixture.wardkey.layer())
        .concurrency_limit(1)
        .service(ok);
    let first = fixture.create_key(ada_key()).await;
    let second = fixture.create_key(ada_key()).await;
    for lookup in ["a miss", "a hit"] {
        let response = buffered
            .ready()
            .await
            .unwrap()
            .call(request_with_key(first.secret()));
        assert_eq!(response.await.unwrap().status(), 200, "{lookup}");
        let response = limited
            .ready()
            .await
            .unwrap()
            .call(request_with_key(second.secret()));
        assert!(
            limited
                .poll_ready(&mut Context::from_waker(Waker::noop()))
                .is_pending(),
            "{lookup}"
        );
        assert_eq!(response.await.unwrap().status(), 200, "{lookup}");
    }
    let refused = limited
        .ready()
        .await
        .unwrap()
        .call(request_with_key(&unknown_secret()))
        .await
        .unwrap();
    assert_eq!(
        refused.extensions().get::<Rejection>().unwrap().code(),
        Code::InvalidKey
    );
    limited.ready().await.unwrap();
}

#[tokio::test]
async fn a_hit_is_synchronous_and_allocates_nothing_but_the_extension() {
    let fixture = Fixture::new().await;
    // A key in its last week also gets a header, which allocates.
    let key = ada_key().scope("a").rate_limit("100/min");
    let key = fixture.create_key(key.expires_in(DAY * 30)).await;
    let inner = service_fn(|_| std::future::ready(Ok::<_, Infallible>(Response::new(()))));
    let mut service = fixture.wardkey.layer().layer(inner);
    for _ in 0..2 {
        service.call(request_with_key(key.secret())).await.unwrap();
    }
    let who = Principal::from(Identity::user("ada".parse().unwrap()));
    let mut request = request_with_key(key.secret());
    let extension = allocation_counter::measure(|| drop(request.extensions_mut().insert(who)));

    let request = request_with_key(key.secret());
    // Another test may have turned on logging, which allocates.
    let _quiet = tracing::subscriber::set_default(tracing::subscriber::NoSubscriber::new());
    let hit = allocation_counter::measure(|| {
        let response =
            std::pin::pin!(service.call(request)).poll(&mut Context::from_waker(Waker::noop()));
        assert!(
            matches!(response, std::task::Poll::Ready(Ok(response)) if response.status() == 200)
        );
    });
    assert_eq!(hit.count_total, extension.count_total);
}

#[tokio::test]
async fn route_rules_see_the_path_before_nesting() {
    let fixture = Fixture::new().await;
    let rule = RouteRule::new("/api/items/{id}")
        .unwrap()
        .scope("items:read".parse().unwrap());
    let inner = axum::Router::new()
        .fallback(|| async { "ok" })
        .layer(RequireRoutes::new([rule]));
    let app = axum::Router::new()
        .nest("/api", inner)
        .layer(fixture.wardkey.layer());
    let key = fixture.create_key(ada_key()).await;
    for (path, expected) in [("/api/items/1", 403), ("/api/items/1/export", 200)] {
        assert_eq!(
            fetch_with_key(&app, path, key.secret()).await.status,
            expected,
            "{path}"
        );
    }
}
