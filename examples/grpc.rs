//! The same Layer in front of tonic. Refusals are gRPC statuses.

use tonic::transport::Server;
use tonic::transport::server::{TcpConnectInfo, TcpIncoming};
use wardkey::{ClientAddress, NewKey, RequireScope, Wardkey};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let wardkey = Wardkey::connect("sqlite::memory:").await?;
    let new_key = NewKey::new("ada", "probe")
        .scope("health:read")
        .rate_limit("3/min");
    let issued = wardkey
        .keys()
        .create(new_key.expires_in(lifetime()?))
        .await?;

    let peer = ClientAddress::default()
        .peer_with(|extensions| Some(extensions.get::<TcpConnectInfo>()?.remote_addr()?.ip()));
    let (_reporter, health) = tonic_health::server::health_reporter();
    let incoming = TcpIncoming::bind("127.0.0.1:0".parse()?)?;
    println!(
        "Call grpc.health.v1.Health at http://{} with X-API-Key: {}",
        incoming.local_addr()?,
        issued.secret().expose()
    );
    Server::builder()
        .layer(wardkey.layer().client_address(peer).end_streams())
        .layer(RequireScope::new("health:read"))
        .serve_with_incoming(health, incoming)
        .await?;
    Ok(())
}

/// The key's lifetime, from the first argument. A `Watch` call ends when the key expires.
fn lifetime() -> Result<std::time::Duration, wardkey::InvalidValue> {
    wardkey::parse_duration(std::env::args().nth(1).as_deref().unwrap_or("1h"))
}
