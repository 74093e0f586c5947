//! The settings of a remote node, and the HTTP client that they describe.

use std::fmt;
use std::time::Duration;

use reqwest::header::HeaderValue;
use reqwest::redirect::Policy;
use reqwest::{Certificate, Client, Url};
use wardkey_core::internal::is_loopback;
use wardkey_core::store::StoreError;

use crate::source::RemoteSource;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(20);
/// Shorter than the server's idle timeout, so that the server never closes a connection that is
/// being reused.
const POOL_IDLE_TIMEOUT: Duration = Duration::from_secs(10);

/// The address of a Wardkey server, and the key to ask it with.
///
/// ```no_run
/// # async fn connect(key: &str) -> Result<(), Box<dyn std::error::Error>> {
/// let source = wardkey_remote::Remote::new("https://keys.internal", key)
///     .ca_pem(std::fs::read("ca.pem")?)
///     .connect()
///     .await?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
#[must_use]
pub struct Remote {
    url: String,
    key: String,
    ca_pem: Option<Vec<u8>>,
    allow_http: bool,
}

impl Remote {
    /// Uses the server at `url`, which includes any prefix that its routes are under. `key` needs
    /// the scope `wardkey:verify`.
    pub fn new(url: impl Into<String>, key: impl Into<String>) -> Self {
        Self {
            url: url.into(),
            key: key.into(),
            ca_pem: None,
            allow_http: false,
        }
    }

    /// Trusts only these certificate authorities, in PEM, instead of the system's.
    pub fn ca_pem(self, pem: impl Into<Vec<u8>>) -> Self {
        Self {
            ca_pem: Some(pem.into()),
            ..self
        }
    }

    /// Allows plain HTTP to hosts other than loopback. Whoever is on the path can then read the
    /// key, and make any key valid.
    pub fn danger_allow_plain_http(self) -> Self {
        Self {
            allow_http: true,
            ..self
        }
    }

    /// Connects, and checks that the server answers and accepts the key.
    ///
    /// # Errors
    ///
    /// Fails if the URL is not HTTP or HTTPS, or is plain HTTP to a host other than loopback
    /// without [`danger_allow_plain_http`](Self::danger_allow_plain_http). Also fails if the
    /// certificates or the key are malformed, or the server cannot be reached or refuses the key.
    pub async fn connect(self) -> Result<RemoteSource, StoreError> {
        let url = self.endpoint()?;
        let client = self.http_client(&url)?;
        let mut key = HeaderValue::from_str(self.key.trim())?;
        key.set_sensitive(true);
        RemoteSource::new(client, url, key).greet().await
    }

    fn endpoint(&self) -> Result<Url, StoreError> {
        let base = self.url.trim().trim_end_matches('/');
        match Url::parse(&format!("{base}/v1/remote")) {
            Ok(url) if ["http", "https"].contains(&url.scheme()) => Ok(url),
            _ => Err(StoreError::message(
                "the server's URL must be like https://keys.example.com",
            )),
        }
    }

    fn http_client(&self, url: &Url) -> Result<Client, StoreError> {
        let is_plain = url.scheme() == "http";
        let is_local = url.host_str().is_some_and(is_loopback);
        if is_plain && !is_local && !self.allow_http {
            return Err(StoreError::message(
                "plain HTTP to a host that is not loopback would expose the key; use \
                 https://, or `danger_allow_plain_http`",
            ));
        }
        let mut builder = Client::builder()
            .redirect(Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .timeout(REQUEST_TIMEOUT)
            .pool_idle_timeout(POOL_IDLE_TIMEOUT);
        // A proxy could read the key in plain HTTP, and cannot reach this host's loopback.
        if is_plain || is_local {
            builder = builder.no_proxy();
        }
        // Plain HTTP gets an empty list, so that it does not depend on the system's certificates.
        if is_plain || self.ca_pem.is_some() {
            let pem = self.ca_pem.as_deref().unwrap_or_default();
            builder = builder.tls_certs_only(Certificate::from_pem_bundle(pem)?);
        }
        Ok(builder.build()?)
    }
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Remote").finish_non_exhaustive()
    }
}
