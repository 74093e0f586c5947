//! A proxy route of your own that holds each agent to its granted services.
//!
//! The handler takes a `ServicePermit`, which only the check can make, and picks the upstream by
//! it. So no request can be forwarded to a service that was not checked.

use std::collections::HashMap;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::{StatusCode, Uri};
use axum::response::Response;
use axum::routing::get;
use axum::{Extension, Router};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use tokio::net::TcpListener;
use wardkey::{NewAgent, RequireService, ServicePermit, Wardkey};

struct Upstreams {
    client: Client<HttpConnector, Body>,
    by_service: HashMap<&'static str, Uri>,
}

async fn forward(
    State(upstreams): State<Arc<Upstreams>>,
    Extension(permit): Extension<ServicePermit>,
) -> Result<Response, StatusCode> {
    let uri = upstreams
        .by_service
        .get(permit.service().as_str())
        .ok_or(StatusCode::BAD_GATEWAY)?;
    let response = upstreams
        .client
        .get(uri.clone())
        .await
        .map_err(|_| StatusCode::BAD_GATEWAY)?;
    Ok(response.map(Body::new))
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let wardkey = Wardkey::connect("sqlite::memory:").await?;
    let mut by_service = HashMap::new();
    for name in ["billing", "payroll"] {
        wardkey.services().create(name).await?;
        let upstream = TcpListener::bind("127.0.0.1:0").await?;
        by_service.insert(name, format!("http://{}/", upstream.local_addr()?).parse()?);
        let greeting = get(move || async move { format!("hello from {name}") });
        tokio::spawn(axum::serve(upstream, greeting).into_future());
    }
    let agent = wardkey
        .agents()
        .create(NewAgent::new("ada", "bot").service("billing"))
        .await?;

    let client = Client::builder(TokioExecutor::new()).build_http();
    let app = Router::new()
        .route("/proxy/{service}", get(forward))
        .route_layer(RequireService::from_path_param("service"))
        .layer(wardkey.layer())
        .with_state(Arc::new(Upstreams { client, by_service }));

    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let key = agent.secret().expose();
    let address = listener.local_addr()?;
    println!("curl -H 'Agent-Key: {key}' http://{address}/proxy/billing");
    Ok(axum::serve(listener, app).await?)
}
