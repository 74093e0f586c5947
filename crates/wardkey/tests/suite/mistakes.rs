//! Mistakes in an application's set-up refuse the request, and say in the log what was forgotten.

use axum::Router;
use axum::routing::get;
use wardkey::*;

use crate::support::*;

/// The lines that a request logs as errors, with its status.
async fn errors_of(app: Router, path: &str, headers: &[(&str, &str)]) -> (u16, Vec<String>) {
    let log = CapturedLog::capture();
    let before = log.text().len();
    let status = fetch(&app, path, headers).await.status;
    let text = log.text();
    let errors = text[before..].lines().filter(|line| line.contains("ERROR"));
    (status, errors.map(String::from).collect())
}

const NEED_A_CALLER: [&str; 4] = ["/me", "/reports", "/call/billing", "/costly"];

#[tokio::test]
async fn whatever_needs_a_caller_asks_whether_the_layer_was_forgotten() {
    for (path, expected) in NEED_A_CALLER
        .map(|path| (path, 401))
        .into_iter()
        .chain([("/maybe", 200)])
    {
        let (status, errors) = errors_of(sample_routes(), path, &[]).await;
        assert_eq!(status, expected, "{path}");
        assert!(
            only(&errors).contains("Did you forget `wardkey.layer()`"),
            "{errors:?}"
        );
    }
}

#[tokio::test]
async fn an_anonymous_request_behind_an_optional_layer_is_no_mistake() {
    let fixture = Fixture::new().await;
    let app = sample_routes().layer(fixture.wardkey.layer().optional());
    for path in NEED_A_CALLER {
        assert_eq!(
            errors_of(app.clone(), path, &[]).await,
            (401, vec![]),
            "{path}"
        );
    }
}

#[tokio::test]
async fn a_key_with_networks_asks_for_connect_info() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().allow_ip("10.0.0.0/8")).await;
    let headers = [("x-api-key", key.secret().expose())];
    let (status, errors) = errors_of(fixture.app, "/me", &headers).await;
    assert_eq!(status, 403);
    assert!(
        only(&errors).contains("Did you forget `into_make_service_with_connect_info"),
        "{errors:?}"
    );
}

#[tokio::test]
async fn a_path_parameter_that_the_route_lacks_is_named() {
    let fixture = Fixture::new().await;
    let agent = fixture.create_agent().await;
    let headers = [("x-api-key", agent.secret().expose())];
    let require = RequireService::from_path_param("service");
    let misnamed = Router::new()
        .route("/{name}", get(|| async {}))
        .route_layer(require.clone());
    let routes = Router::new().route("/{service}", get(|| async {}));
    let before_routing = Router::new().fallback_service(tower::Layer::layer(&require, routes));
    for app in [misnamed, before_routing] {
        let (status, errors) =
            errors_of(app.layer(fixture.wardkey.layer()), "/billing", &headers).await;
        assert_eq!(status, 403);
        assert!(
            only(&errors).contains("Did you forget `{service}`"),
            "{errors:?}"
        );
    }
}
