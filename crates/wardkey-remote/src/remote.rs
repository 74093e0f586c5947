use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

use reqwest::header::{CONTENT_TYPE, HeaderValue};
use reqwest::redirect::Policy;
use reqwest::{Certificate, Client, StatusCode, Url};
use serde::de::DeserializeOwned;
use wardkey_core::internal::is_loopback;
use wardkey_core::store::StoreError;
use wardkey_wire::internal::{Call, Page};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const TIMEOUT: Duration = Duration::from_secs(20);
/// Room for a full page of the change log.
const MAX_RESPONSE_BYTES: usize = 8 * 1024 * 1024;

/// Where a Wardkey server is, and the key to ask it with.
#[derive(Clone)]
#[must_use]
pub struct Remote {
    url: String,
    key: String,
    ca_pem: Option<Vec<u8>>,
    allow_http: bool,
}

/// A connection to a Wardkey server: a key source, a change feed and a usage sink.
#[derive(Clone, Debug)]
pub struct RemoteSource {
    client: Client,
    url: Url,
    key: HeaderValue,
    /// How long a poll may wait, which the lease decides.
    pub(crate) poll_millis: Arc<AtomicU32>,
}

impl Remote {
    /// The server at `url`, with any prefix that its routes are under. `key` needs
    /// `wardkey:verify`.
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

    /// Checks that the server answers and accepts the key.
    pub async fn connect(self) -> Result<RemoteSource, StoreError> {
        let url = Url::parse(&format!(
            "{}/v1/remote",
            self.url.trim().trim_end_matches('/')
        ))
        .ok();
        let url = url.filter(|url| ["http", "https"].contains(&url.scheme()));
        let url = url.ok_or_else(|| {
            StoreError::message("the server's URL must be like https://keys.example.com")
        })?;
        let (is_plain, is_local) = (
            url.scheme() == "http",
            url.host_str().is_some_and(is_loopback),
        );
        if is_plain && !is_local && !self.allow_http {
            return Err(StoreError::message(
                "plain HTTP to a host that is not loopback would expose the key; use \
                 https://, or `danger_allow_plain_http`",
            ));
        }
        let mut client = Client::builder()
            .redirect(Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .timeout(TIMEOUT);
        // Shorter than the server's idle timeout, so that it never closes one that is being reused.
        client = client.pool_idle_timeout(Duration::from_secs(10));
        if is_plain || is_local {
            client = client.no_proxy();
        }
        if is_plain || self.ca_pem.is_some() {
            client = client.tls_certs_only(Certificate::from_pem_bundle(
                &self.ca_pem.unwrap_or_default(),
            )?);
        }
        let mut key = HeaderValue::from_str(self.key.trim())?;
        key.set_sensitive(true);
        let source = RemoteSource {
            client: client.build()?,
            url,
            key,
            poll_millis: Arc::default(),
        };
        source
            .call::<Page>(Call::Changes { after: 0, limit: 0 })
            .await?;
        Ok(source)
    }
}

impl RemoteSource {
    pub(crate) async fn call<T: DeserializeOwned>(&self, call: Call) -> Result<T, StoreError> {
        let failed = |cause: &dyn fmt::Display| {
            StoreError::message(format!(
                "the Wardkey server at {}: {cause}",
                self.url.origin().ascii_serialization()
            ))
        };
        let request = self
            .client
            .post(self.url.clone())
            .header("x-api-key", &self.key)
            .header(CONTENT_TYPE, "application/json");
        let sent = request.body(serde_json::to_vec(&call)?).send().await;
        let mut response = sent.map_err(|error| failed(root_cause(&error)))?;
        match response.status() {
            StatusCode::OK => {}
            status @ (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) => {
                return Err(failed(&format_args!(
                    "{status}; the node needs a valid key with wardkey:verify"
                )));
            }
            status => return Err(failed(&status)),
        }
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await? {
            body.extend(chunk);
            if body.len() > MAX_RESPONSE_BYTES {
                return Err(failed(&"the answer is too large"));
            }
        }
        serde_json::from_slice(&body)
            .map_err(|error| failed(&format_args!("cannot read the answer: {error}")))
    }
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Remote").finish_non_exhaustive()
    }
}

fn root_cause<'a>(
    error: &'a (dyn std::error::Error + 'static),
) -> &'a (dyn std::error::Error + 'static) {
    error.source().map_or(error, root_cause)
}
