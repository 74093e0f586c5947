use std::net::SocketAddr;

/// Where Wardkey's own listener received a request. It is in the request's extensions.
#[derive(Clone, Copy)]
pub(crate) struct Endpoint {
    pub(crate) address: Option<SocketAddr>,
    pub(crate) is_tls: bool,
}

impl Endpoint {
    /// Whether `host`, with its port, is this endpoint's own address.
    pub(crate) fn is_named_by(&self, host: &str) -> bool {
        self.address.is_some_and(|own| {
            let own = SocketAddr::new(own.ip().to_canonical(), own.port());
            let is_localhost =
                own.ip().is_loopback() && host == format!("localhost:{}", own.port());
            is_localhost || host.parse() == Ok(own)
        })
    }
}
