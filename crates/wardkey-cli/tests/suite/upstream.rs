//! A service to stand behind the gateway.

use std::convert::Infallible;

use axum::body::{Body, Bytes};
use axum::extract::{Path, Request, WebSocketUpgrade};
use axum::http::{HeaderMap, HeaderName, StatusCode};
use axum::response::{IntoResponse, Redirect};
use axum::routing::{any, get};
use axum::{Json, Router};
use futures_util::{StreamExt, stream};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use serde_json::{Value, json};
use wardkey::server::Listener;
use wardkey_harness::Certificate;

pub(crate) const GIB: usize = 1 << 30;

pub(crate) struct Upstream {
    pub(crate) url: String,
    _runtime: tokio::runtime::Runtime,
}

impl Upstream {
    pub(crate) fn start(tls: Option<&Certificate>) -> Self {
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let mut listener = runtime.block_on(Listener::bind("127.0.0.1:0")).unwrap();
        if let Some(certificate) = tls {
            listener = listener.tls(&certificate.pem, &certificate.key).unwrap();
        }
        let url = listener.url().unwrap();
        runtime.spawn(listener.serve(routes(), std::future::pending()));
        Self {
            url,
            _runtime: runtime,
        }
    }

    /// The host and port.
    pub(crate) fn address(&self) -> &str {
        let (_scheme, address) = self.url.split_once("://").unwrap();
        address
    }
}

fn routes() -> Router {
    let unending = || {
        Body::from_stream(
            stream::iter([Ok::<_, Infallible>("data: hello\n\n")]).chain(stream::pending()),
        )
    };
    let block = Bytes::from(vec![b'x'; 1 << 16]);
    let socket = async |upgrade: WebSocketUpgrade| {
        upgrade.on_upgrade(async |mut socket| {
            while let Some(Ok(message)) = socket.recv().await {
                let _ = socket.send(message).await;
            }
        })
    };
    Router::new()
        .route(
            "/events",
            get(async move || ([("content-type", "text/event-stream")], unending())),
        )
        .route("/unending", get(async move || unending()))
        .route(
            "/large",
            get(async move || {
                Body::from_stream(stream::repeat(Ok::<_, Infallible>(block)).take(GIB >> 16))
            }),
        )
        .route("/socket", any(socket))
        .route("/silent", get(std::future::pending::<()>))
        .route("/moved", get(async || Redirect::temporary("/elsewhere")))
        .route(
            "/cost/{units}",
            get(async |Path(units): Path<String>| [("x-cost", units)]),
        )
        .route("/cost-in-trailer/{units}", get(cost_in_trailer))
        .route("/answer/{status}", any(answer_as_told))
        .route("/mirror/{*path}", any(mirror))
        .fallback(echo)
}

async fn cost_in_trailer(Path(units): Path<String>) -> impl IntoResponse {
    let trailers = HeaderMap::from_iter([("x-cost".parse().unwrap(), units.parse().unwrap())]);
    let frames = [Frame::data(Bytes::from("ok")), Frame::trailers(trailers)];
    let body = StreamBody::new(stream::iter(frames.map(Ok::<_, Infallible>)));
    ([("trailer", "x-cost")], Body::new(body))
}

/// Answers with this status, and with a header `NAME` for each request header `answer-NAME`.
async fn answer_as_told(Path(status): Path<u16>, request: HeaderMap) -> impl IntoResponse {
    let mut headers = HeaderMap::new();
    for (name, value) in &request {
        if let Some(name) = name.as_str().strip_prefix("answer-") {
            headers.append(name.parse::<HeaderName>().unwrap(), value.clone());
        }
    }
    (StatusCode::from_u16(status).unwrap(), headers)
}

/// Answers with the request's body and trailers, and with a header `seen-NAME` for its method, its
/// target, its version and each of its headers.
async fn mirror(request: Request) -> impl IntoResponse {
    let (parts, body) = request.into_parts();
    let mut headers = HeaderMap::new();
    for (name, value) in &parts.headers {
        let name: HeaderName = format!("seen-{name}").parse().unwrap();
        headers.append(name, value.clone());
    }
    let target = parts.uri.path_and_query().unwrap().as_str();
    headers.insert("seen-method", parts.method.as_str().parse().unwrap());
    headers.insert("seen-target", target.parse().unwrap());
    headers.insert(
        "seen-version",
        format!("{:?}", parts.version).parse().unwrap(),
    );
    let body = body.collect().await.unwrap();
    let trailers = body.trailers().cloned();
    for name in trailers.iter().flat_map(HeaderMap::keys) {
        headers.append("trailer", name.clone().into());
    }
    let data = body.to_bytes();
    // Only HTTP/2 can have both a length and trailers.
    if parts.version == axum::http::Version::HTTP_2 {
        headers.insert("content-length", data.len().into());
    }
    let frames = [Some(Frame::data(data)), trailers.map(Frame::trailers)];
    let frames = frames.into_iter().flatten().map(Ok::<_, Infallible>);
    (headers, Body::new(StreamBody::new(stream::iter(frames))))
}

/// Answers with what arrived, so that a test can see what the gateway sent.
async fn echo(request: Request) -> Json<Value> {
    let (parts, body) = request.into_parts();
    let length = body
        .into_data_stream()
        .fold(0, async |sum, chunk| sum + chunk.unwrap().len())
        .await;
    let joined_values = |name| {
        parts
            .headers
            .get_all(name)
            .iter()
            .map(|value| String::from_utf8_lossy(value.as_bytes()))
            .collect::<Vec<_>>()
            .join(",")
    };
    let headers: serde_json::Map<_, _> = parts
        .headers
        .keys()
        .map(|name| (name.to_string(), joined_values(name).into()))
        .collect();
    let target = parts.uri.path_and_query().unwrap().as_str();
    let version = format!("{:?}", parts.version);
    Json(json!({ "target": target, "version": version, "headers": headers, "length": length }))
}
