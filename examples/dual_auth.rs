//! People with JWTs and machines with keys, behind one Layer. Set `JWT_SECRET` to the issuer's.

use axum::Router;
use axum::routing::get;
use wardkey::{Jwt, NewKey, Principal, RequireKind, Wardkey};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let secret =
        std::env::var("JWT_SECRET").map_err(|_| "set JWT_SECRET to 32 or more characters")?;
    let jwt = Jwt::builder("https://id.example.com", "api")
        .hs256_secret(secret)
        .build()?;
    let wardkey = Wardkey::builder()
        .database("sqlite::memory:")
        .authenticator(jwt)
        .build()
        .await?;
    let issued = wardkey.keys().create(NewKey::new("ada", "laptop")).await?;

    let app = Router::new()
        .route(
            "/me",
            get(|who: Principal| async move { format!("{:?} {}", who.kind(), who.owner()) }),
        )
        .route(
            "/profile",
            get(|| async { "people only" }).route_layer(RequireKind::user()),
        )
        .layer(wardkey.layer())
        // Signed-in people manage their own keys at /v1/keys.
        .merge(wardkey.routers().management());

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    println!(
        "curl -H 'X-API-Key: {}' http://{}/me",
        issued.secret().expose(),
        listener.local_addr()?
    );
    Ok(axum::serve(listener, app).await?)
}
