//! The Layer on plain hyper, with no axum.

use std::convert::Infallible;

use bytes::Bytes;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tower::ServiceBuilder;
use wardkey::{NewKey, Principal, RequireScope, Wardkey};

async fn greet(request: Request<Incoming>) -> Result<Response<Full<Bytes>>, Infallible> {
    let owner = request
        .extensions()
        .get::<Principal>()
        .map(|who| who.owner().to_string());
    Ok(Response::new(owner.unwrap_or_default().into()))
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let wardkey = Wardkey::connect("sqlite::memory:").await?;
    let new_key = NewKey::new("ada", "laptop")
        .scope("greet")
        .allow_ip("127.0.0.0/8");
    let issued = wardkey.keys().create(new_key).await?;
    let layers = (wardkey.layer(), RequireScope::new("greet"));

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    println!(
        "curl -H 'X-API-Key: {}' http://{}/",
        issued.secret().expose(),
        listener.local_addr()?
    );
    loop {
        let (stream, peer) = listener.accept().await?;
        let service = ServiceBuilder::new()
            // Keys with allowed networks need the peer's address.
            .map_request(move |mut request: Request<Incoming>| {
                request.extensions_mut().insert(peer);
                request
            })
            .layer(layers.clone())
            .service_fn(greet);
        let service = TowerToHyperService::new(service);
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
    }
}
