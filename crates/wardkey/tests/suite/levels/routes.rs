//! A limit on one route, for each owner.

use axum::Router;
use axum::routing::get;

use super::*;

fn app(fixture: &Fixture) -> Router {
    let limited =
        || get(|| async { "ok" }).route_layer(RouteLimit::new("search", RateLimit::per_minute(2)));
    let rule = RouteRule::new("/export/{id}")
        .unwrap()
        .rate_limit(RateLimit::per_minute(1));
    Router::new()
        .route("/search", limited())
        .route("/find", limited())
        .fallback(|| async { "ok" })
        .layer(RequireRoutes::new([rule]))
        .layer(fixture.wardkey.layer().rate_limit_headers())
}

async fn statuses<const N: usize>(app: &Router, key: &IssuedKey, paths: [&str; N]) -> Vec<u16> {
    let mut statuses = Vec::new();
    for path in paths {
        statuses.push(fetch_with_key(app, path, key.secret()).await.status);
    }
    statuses
}

#[tokio::test]
async fn routes_of_one_name_count_each_owners_keys_together() {
    let fixture = Fixture::new().await;
    let app = app(&fixture);
    let first = fixture.create_key(ada_key()).await;
    let second = fixture.create_key(ada_key()).await;
    let graces = fixture.create_key(NewKey::new("grace", "laptop")).await;

    assert_eq!(statuses(&app, &first, ["/search"]).await, [200]);
    assert_eq!(
        statuses(&app, &second, ["/find", "/search", "/other"]).await,
        [200, 429, 200]
    );
    assert_eq!(statuses(&app, &graces, ["/search"]).await, [200]);
    fixture.advance(MINUTE).await;
    assert_eq!(statuses(&app, &second, ["/search"]).await, [200]);
}

#[tokio::test]
async fn a_rules_limit_holds_for_every_path_that_it_matches() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    let paths = ["/export/1", "/EXPORT/2/", "/exports"];
    assert_eq!(statuses(&app(&fixture), &key, paths).await, [200, 429, 200]);
}

#[tokio::test]
async fn a_refusal_by_a_route_costs_nothing_at_any_other_level() {
    for key in [ada_key(), ada_key().quota("10/day")] {
        let fixture = Fixture::new().await;
        let app = app(&fixture);
        let key = fixture.create_key(key.rate_limit("10/min")).await;
        fixture
            .patch_ada(OwnerPatch::new().rate_limits(["10/min"]))
            .await;
        statuses(&app, &key, ["/search"; 7]).await;

        let refusal = fetch_with_key(&app, "/search", key.secret()).await;
        assert_eq!(refusal.json["level"], "route");
        assert_eq!(fixture.admitted(key.secret().expose(), 10).await, 8);
    }
}

#[tokio::test]
async fn the_headers_tell_of_the_tightest_limit() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().rate_limit("10/min")).await;
    for (path, limit) in [("/search", "2"), ("/other", "10")] {
        let reply = fetch_with_key(&app(&fixture), path, key.secret()).await;
        assert_eq!(reply.header("x-ratelimit-limit"), Some(limit), "{path}");
    }
}
