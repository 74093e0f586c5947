//! Where Redis is, as the user has described it.

use redis::{Client, ConnectionAddr, ConnectionInfo, RedisResult, TlsCertificates};

#[derive(Clone)]
pub(crate) struct Target {
    /// The server, a node of the cluster, or a sentinel.
    pub(crate) url: ConnectionInfo,
    pub(crate) sentinel_master: Option<String>,
    pub(crate) ca_pem: Option<Vec<u8>>,
}

impl Target {
    pub(crate) fn uses_tls(&self) -> bool {
        matches!(self.url.addr(), ConnectionAddr::TcpTls { .. })
    }

    pub(crate) fn certificates(&self) -> Option<TlsCertificates> {
        self.ca_pem.clone().map(|pem| TlsCertificates {
            client_tls: None,
            root_cert: Some(pem),
        })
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

    /// A client for the server at `address`, with the URL's credentials.
    pub(crate) fn client(&self, address: ConnectionAddr) -> RedisResult<Client> {
        let server = self.url.clone().set_addr(address);
        match self.certificates() {
            Some(certificates) => Client::build_with_tls(server, certificates),
            None => Client::open(server),
        }
    }
}
