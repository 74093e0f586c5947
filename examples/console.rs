//! The console under a prefix of a host application, behind the host's own sign-in.

use axum::Router;
use axum::extract::Request;
use axum::middleware::map_request;
use wardkey::{Caller, NewService, Wardkey};

/// A real host reads its own session here. This example signs everybody in as `ada`.
async fn sign_in(mut request: Request) -> Request {
    if let Ok(user) = "ada".parse() {
        request.extensions_mut().insert(Caller::owner(user));
    }
    request
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let wardkey = Wardkey::connect("sqlite::memory:").await?;
    wardkey
        .services()
        .create(NewService::new("search").open(true))
        .await?;

    let routers = wardkey.routers();
    let account = routers
        .console()
        .layer(map_request(sign_in))
        .merge(routers.verification());
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    println!("Open http://{}/account/console", listener.local_addr()?);
    Ok(axum::serve(listener, Router::new().nest("/account", account)).await?)
}
