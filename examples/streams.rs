//! An event stream and a WebSocket that close when their key is revoked, which `DELETE /me` does.

use std::convert::Infallible;

use axum::Router;
use axum::extract::State;
use axum::extract::ws::{CloseFrame, Message, WebSocketUpgrade, close_code};
use axum::response::sse::{Event, Sse};
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get};
use futures_util::{StreamExt, stream};
use wardkey::{NewKey, Principal, Wardkey};

/// This stream never ends by itself. `end_streams` ends it when the key is revoked.
async fn events() -> impl IntoResponse {
    Sse::new(
        stream::iter([Ok::<_, Infallible>(Event::default().data("hello"))])
            .chain(stream::pending()),
    )
}

/// A WebSocket has no body, so its handler watches the principal.
async fn echo(who: Principal, upgrade: WebSocketUpgrade) -> Response {
    upgrade.on_upgrade(async move |mut socket| {
        let mut ended = who.ended();
        loop {
            tokio::select! {
                rejection = &mut ended => {
                    let reason = rejection.code().as_str().into();
                    let close = CloseFrame { code: close_code::POLICY, reason };
                    let _ = socket.send(Message::Close(Some(close))).await;
                    return;
                }
                received = socket.recv() => {
                    let Some(Ok(message)) = received else { return };
                    let _ = socket.send(message).await;
                }
            }
        }
    })
}

async fn revoke(who: Principal, State(wardkey): State<Wardkey>) -> &'static str {
    match who.key_id() {
        Some(id) if wardkey.keys().revoke(id).await.is_ok() => "revoked",
        _ => "not revoked",
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let wardkey = Wardkey::connect("sqlite::memory:").await?;
    let issued = wardkey.keys().create(NewKey::new("ada", "laptop")).await?;
    let app = Router::new()
        .route("/events", get(events))
        .route("/echo", get(echo))
        .route("/me", delete(revoke))
        .layer(wardkey.layer().end_streams())
        .with_state(wardkey);

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    println!(
        "curl -N -H 'X-API-Key: {}' http://{}/events",
        issued.secret().expose(),
        listener.local_addr()?
    );
    Ok(axum::serve(listener, app).await?)
}
