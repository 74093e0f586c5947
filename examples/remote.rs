//! A service with no database credentials, and the Wardkey server that it asks.

use axum::Router;
use axum::routing::get;
use tokio::net::TcpListener;
use wardkey::{NewKey, Principal, Remote, Scope, Wardkey};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    // The server. In practice this is `wardkey serve`, somewhere else.
    let server = Wardkey::connect("sqlite::memory:").await?;
    let node_key = server
        .keys()
        .create(NewKey::new("ops", "reports").scope(Scope::VERIFY))
        .await?;
    let issued = server.keys().create(NewKey::new("ada", "laptop")).await?;
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}", listener.local_addr()?);
    tokio::spawn(axum::serve(listener, server.routers().verification()).into_future());

    // The service.
    let wardkey = Wardkey::builder()
        .remote(Remote::new(url, node_key.secret().expose()))
        .build()
        .await?;
    let me = get(|who: Principal| async move { who.owner().to_string() });
    let app = Router::new().route("/me", me).layer(wardkey.layer());
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!(
        "curl -H 'X-API-Key: {}' http://{}/me",
        issued.secret().expose(),
        listener.local_addr()?
    );
    Ok(axum::serve(listener, app).await?)
}
