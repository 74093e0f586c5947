//! An MCP server that takes keys and JWTs. Set `JWT_SECRET` to the issuer's.

use std::sync::Arc;

use axum::Router;
use axum::http::request::Parts;
use rmcp::handler::server::tool::Extension;
use rmcp::transport::streamable_http_server::StreamableHttpService;
use rmcp::transport::streamable_http_server::session::local::LocalSessionManager;
use rmcp::{tool, tool_router};
use wardkey::{Jwt, NewKey, Principal, Wardkey};

#[derive(Clone)]
struct Tools;

#[tool_router(server_handler)]
impl Tools {
    #[tool(description = "Says who is calling")]
    async fn whoami(&self, Extension(request): Extension<Parts>) -> String {
        let caller = request.extensions.get::<Principal>();
        caller
            .map(|who| format!("{:?} {}", who.kind(), who.owner()))
            .unwrap_or_default()
    }
}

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
    let issued = wardkey
        .keys()
        .create(NewKey::new("ada", "assistant"))
        .await?;

    let mcp = StreamableHttpService::new(
        || Ok(Tools),
        Arc::new(LocalSessionManager::default()),
        Default::default(),
    );
    // With an issuer, the Layer also serves the metadata that tells a client where to sign in.
    let app = Router::new()
        .nest_service("/mcp", mcp)
        .layer(wardkey.layer().end_streams());

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    println!(
        "Connect to http://{}/mcp with X-API-Key: {}",
        listener.local_addr()?,
        issued.secret().expose()
    );
    Ok(axum::serve(listener, app).await?)
}
