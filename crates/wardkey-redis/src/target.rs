//! Where Redis is, as the user has described it.

use redis::{ConnectionAddr, ConnectionInfo};
use wardkey_core::internal::Authorities;

#[derive(Clone)]
pub(crate) struct Target {
    /// The server, a node of the cluster, or a sentinel.
    pub(crate) url: ConnectionInfo,
    pub(crate) sentinel_master: Option<String>,
    /// `None` trusts the system's certificate authorities.
    pub(crate) authorities: Option<Authorities>,
}

impl Target {
    pub(crate) fn uses_tls(&self) -> bool {
        matches!(self.url.addr(), ConnectionAddr::TcpTls { .. })
    }

    /// The address of another node or sentinel, to be reached as the URL's is.
    pub(crate) fn peer(&self, host: String, port: u16) -> ConnectionAddr {
        if self.uses_tls() {
            ConnectionAddr::TcpTls {
                host,
                port,
                insecure: false,
                tls_params: None,
            }
        } else {
            ConnectionAddr::Tcp(host, port)
        }
    }
}
