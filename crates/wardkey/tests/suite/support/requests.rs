//! Builds requests, and sends them to a router.

use std::net::SocketAddr;

use axum::Router;
use axum::body::Body;
use axum::extract::ConnectInfo;
use http::Request;
use http_body_util::BodyExt;
use serde_json::Value;
use tower::ServiceExt;
use wardkey::Secret;
use wardkey_harness::Reply;

/// A request with `body` as JSON, or with no body if that is null.
pub(crate) fn request(
    method: &str,
    path: &str,
    headers: &[(&str, &str)],
    body: Value,
) -> Request<Body> {
    let mut request = Request::builder().method(method).uri(path);
    for (name, value) in headers {
        request = request.header(*name, value.as_bytes());
    }
    match body {
        Value::Null => request.body(Body::empty()).unwrap(),
        _ => request
            .header("content-type", "application/json")
            .body(body.to_string().into())
            .unwrap(),
    }
}

/// Makes `request` come from the IP address `peer`.
pub(crate) fn with_peer(peer: &str, mut request: Request<Body>) -> Request<Body> {
    request
        .extensions_mut()
        .insert(ConnectInfo(SocketAddr::new(peer.parse().unwrap(), 4711)));
    request
}

/// Sends a GET with these headers.
pub(crate) async fn fetch(app: &Router, path: &str, headers: &[(&str, &str)]) -> Reply {
    send(app, request("GET", path, headers, Value::Null)).await
}

/// Sends a GET with `key` in `x-api-key`.
pub(crate) async fn fetch_with_key(app: &Router, path: &str, key: &Secret) -> Reply {
    fetch(app, path, &[("x-api-key", key.expose())]).await
}

/// Gets `/me` with `key`, from the IP address `peer`.
pub(crate) async fn fetch_from(app: &Router, peer: &str, key: &Secret) -> Reply {
    send(
        app,
        with_peer(
            peer,
            request("GET", "/me", &[("x-api-key", key.expose())], Value::Null),
        ),
    )
    .await
}

/// Sends a request straight to the router, and reads the whole reply.
pub(crate) async fn send(app: &Router, request: Request<Body>) -> Reply {
    let (parts, body) = app.clone().oneshot(request).await.unwrap().into_parts();
    let text = String::from_utf8(body.collect().await.unwrap().to_bytes().into()).unwrap();
    let json = serde_json::from_str(&text).unwrap_or_default();
    Reply {
        status: parts.status.as_u16(),
        headers: parts.headers,
        text,
        json,
    }
}

/// Serves the router on loopback until the runtime ends, and returns its URL.
pub(crate) async fn serve(app: Router) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async { axum::serve(listener, app).await });
    url
}
