//! One Layer in front of an axum router, with a scope on one route and a service on another.

use axum::Router;
use axum::routing::{any, get};
use wardkey::{NewKey, Principal, RequireScope, RequireService, Wardkey};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let wardkey = Wardkey::connect("sqlite::memory:").await?;
    let new_key = NewKey::new("ada", "laptop")
        .scope("reports:read")
        .rate_limit("5/min");
    let issued = wardkey.keys().create(new_key).await?;

    let app = Router::new()
        .route(
            "/me",
            get(|who: Principal| async move { who.owner().to_string() }),
        )
        .route(
            "/reports",
            get(|| async { "ok" }).route_layer(RequireScope::new("reports:read")),
        )
        // axum takes `layer`, not `route_layer`, after `any`.
        .route(
            "/call/{service}",
            any(|| async { "ok" }).layer(RequireService::from_path_param("service")),
        )
        .layer(wardkey.layer());

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    println!(
        "curl -H 'X-API-Key: {}' http://{}/me",
        issued.secret().expose(),
        listener.local_addr()?
    );
    let ctrl_c = async { drop(tokio::signal::ctrl_c().await) };
    axum::serve(listener, app)
        .with_graceful_shutdown(ctrl_c)
        .await?;
    wardkey.shutdown().await;
    Ok(())
}
