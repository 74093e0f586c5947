//! Seeded requests arrive unchanged between any two versions of HTTP, and without the key.

use std::convert::Infallible;

use axum::body::{Body, Bytes};
use axum::http::{HeaderMap, HeaderName, HeaderValue, Request, Response, Version};
use fastrand::Rng;
use futures_util::stream;
use http_body::Frame;
use http_body_util::{BodyExt, Collected, StreamBody};
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};

use super::*;

/// The parts of a request that must arrive.
#[derive(Debug, PartialEq)]
struct Message {
    method: String,
    target: String,
    headers: HeaderMap,
    cookie: Option<String>,
    body: Vec<u8>,
    trailers: HeaderMap,
}

fn random_text(random: &mut Rng, pieces: &[&str]) -> String {
    let count = random.usize(0..5);
    (0..count)
        .map(|_| *random.choice(pieces).unwrap())
        .collect()
}

fn random_fields(random: &mut Rng) -> HeaderMap {
    let mut fields = HeaderMap::new();
    for _ in 0..random.usize(0..6) {
        let name = random.choice(["e2e-a", "e2e-b", "e2e_c", "e2e.d"]).unwrap();
        let value = random_text(random, &["a", "B", ", ", ";", "\"", "é", "=", "x y"]);
        let value = HeaderValue::from_bytes(value.trim().as_bytes()).unwrap();
        fields.append(HeaderName::from_static(name), value);
    }
    fields
}

fn random_message(random: &mut Rng, version: Version) -> Message {
    let methods = [
        "GET", "POST", "PUT", "DELETE", "PATCH", "OPTIONS", "PROPFIND",
    ];
    let path = random_text(
        random,
        &["a", "B", "/", "%2F", "%20", ";v=1", "@", ":", "~"],
    );
    let query = random_text(random, &["a=1", "&", "%26", "+", "?", "=", "/", "b"]);
    let query = if random.bool() {
        format!("?{query}")
    } else {
        String::new()
    };
    let length = random.choice([0, 0, 1, 100, 70_000, 400_000]).unwrap();
    let has_trailers = version != Version::HTTP_10 && random.bool();
    Message {
        method: random.choice(methods).unwrap().into(),
        target: format!("/mirror/x{path}{query}"),
        headers: random_fields(random),
        cookie: random.bool().then(|| "a=1; b=2; c=3".into()),
        body: std::iter::repeat_with(|| random.u8(..))
            .take(length)
            .collect(),
        trailers: if has_trailers {
            random_fields(random)
        } else {
            HeaderMap::new()
        },
    }
}

/// The message as a client of this version sends it, with the key in more places than one.
fn to_request(message: &Message, version: Version, key: &str, random: &mut Rng) -> Request<Body> {
    let is_http2 = version == Version::HTTP_2;
    let origin = if is_http2 { "http://gateway.test" } else { "" };
    let mut request = Request::builder()
        .version(version)
        .method(&*message.method)
        .uri(format!("{origin}/proxy/billing{}", message.target))
        .header("agent-key", key)
        .header("x-copy", format!("key={key}"))
        .header("te", "trailers");
    request
        .headers_mut()
        .unwrap()
        .extend(message.headers.clone());
    if let Some(cookie) = &message.cookie {
        let separator = if is_http2 { "; " } else { "\n" };
        for field in cookie.split(separator) {
            request = request.header("cookie", field);
        }
    }

    let chunks = message
        .body
        .chunks(random.usize(1..50_000).max(message.body.len() / 50));
    let mut frames: Vec<_> = chunks
        .map(Bytes::copy_from_slice)
        .map(Frame::data)
        .collect();
    let mut trailers = message.trailers.clone();
    if !trailers.is_empty() {
        trailers.insert("x-copy", key.parse().unwrap());
        for name in trailers.keys() {
            request = request.header("trailer", name.as_str());
        }
        frames.push(Frame::trailers(trailers));
    }
    let can_have_length = is_http2 || message.trailers.is_empty();
    if version == Version::HTTP_10 || (can_have_length && random.bool()) {
        request = request.header("content-length", message.body.len());
    } else if !is_http2 {
        request = request.header("transfer-encoding", "chunked");
    }
    let frames = stream::iter(frames.into_iter().map(Ok::<_, Infallible>));
    request.body(Body::new(StreamBody::new(frames))).unwrap()
}

async fn send(address: &str, request: Request<Body>) -> Response<Collected<Bytes>> {
    let stream = tokio::net::TcpStream::connect(address).await.unwrap();
    stream.set_nodelay(true).unwrap();
    let stream = TokioIo::new(stream);
    let response = if request.version() == Version::HTTP_2 {
        let (mut sender, connection) = http2::handshake(TokioExecutor::new(), stream)
            .await
            .unwrap();
        tokio::spawn(connection);
        sender.send_request(request).await
    } else {
        let (mut sender, connection) = http1::handshake(stream).await.unwrap();
        tokio::spawn(connection);
        sender.send_request(request).await
    };
    let (parts, body) = response.unwrap().into_parts();
    Response::from_parts(parts, body.collect().await.unwrap())
}

/// The message that the upstream's answer says it got.
fn from_mirror(response: Response<Collected<Bytes>>) -> Message {
    let (parts, body) = response.into_parts();
    let seen = |name| Some(parts.headers.get(name)?.to_str().unwrap().to_owned());
    let cookies = parts.headers.get_all("seen-cookie").iter();
    let cookies: Vec<&str> = cookies.map(|value| value.to_str().unwrap()).collect();
    // Only to an HTTP/2 server are several fields one list of cookies.
    let is_http2 = seen("seen-version").unwrap() == "HTTP/2.0";
    let separator = if is_http2 { "; " } else { "\n" };
    let mut headers = HeaderMap::new();
    for (name, value) in &parts.headers {
        if name.as_str().starts_with("seen-e2e") {
            let name: HeaderName = name.as_str()["seen-".len()..].parse().unwrap();
            headers.append(name, value.clone());
        }
    }
    Message {
        method: seen("seen-method").unwrap(),
        target: seen("seen-target").unwrap(),
        headers,
        cookie: (!cookies.is_empty()).then(|| cookies.join(separator)),
        trailers: body.trailers().cloned().unwrap_or_default(),
        body: body.to_bytes().into(),
    }
}

#[tokio::test]
async fn a_request_and_its_answer_arrive_unchanged_and_without_the_key() {
    for settings in ["http2 = false", "http2 = true"] {
        let gateway = tokio::task::spawn_blocking(|| start_gateway("", settings));
        let gateway = gateway.await.unwrap();
        let key = gateway.key();
        for version in [Version::HTTP_10, Version::HTTP_11, Version::HTTP_2] {
            for seed in 0..60 {
                let case = format!("{version:?}, {settings}, seed {seed}");
                let mut random = Rng::with_seed(seed);
                let sent = random_message(&mut random, version);
                let request = to_request(&sent, version, &key, &mut random);
                let response = send(gateway.server.address(), request).await;
                assert_eq!(response.status(), 200, "{case}");
                assert!(
                    !format!("{:?}", response.headers()).contains(&key),
                    "{case}"
                );
                let arrived = from_mirror(response);
                assert!(arrived.body == sent.body, "{case}: the body differs");
                assert_eq!(arrived, sent, "{case}");
            }
        }
        tokio::task::spawn_blocking(|| drop(gateway));
    }
}
