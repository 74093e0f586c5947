//! Fetches a key set, directly or by OpenID Connect discovery.

use std::error::Error;
use std::time::Duration;

use reqwest::redirect::Policy;
use reqwest::{Client, Url};
use serde_json::Value;
use wardkey_core::InvalidValue;
use wardkey_core::internal::is_loopback;

use crate::keys::KeySet;

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_BYTES: usize = 1024 * 1024;

pub(crate) struct Fetcher {
    url: Url,
    /// Set if the URL is of a discovery document, which must name this issuer.
    issuer: Option<String>,
    allow_http: bool,
}

impl Fetcher {
    pub(crate) fn new(
        url: &str,
        issuer: Option<String>,
        allow_http: bool,
    ) -> Result<Self, InvalidValue> {
        Ok(Self {
            url: parse(url, allow_http)?,
            issuer,
            allow_http,
        })
    }

    pub(crate) async fn fetch(&self) -> Result<KeySet, String> {
        let mut document = get(&self.url).await?;
        if let Some(issuer) = &self.issuer {
            if document["issuer"] != **issuer {
                return Err(format!(
                    "discovery names the issuer {}, not {issuer:?}",
                    document["issuer"]
                ));
            }
            let url = document["jwks_uri"]
                .as_str()
                .ok_or("discovery names no `jwks_uri`")?;
            document =
                get(&parse(url, self.allow_http).map_err(|error| error.to_string())?).await?;
        }
        KeySet::from_jwks(&document)
    }
}

fn parse(text: &str, allow_http: bool) -> Result<Url, InvalidValue> {
    let is_safe = |url: &Url| {
        url.scheme() == "https"
            || (url.scheme() == "http" && (allow_http || url.host_str().is_some_and(is_loopback)))
    };
    let url = Url::parse(text).ok().filter(is_safe);
    url.ok_or_else(|| {
        InvalidValue::new("key set URL", text, "use https://, or http:// on loopback")
    })
}

async fn get(url: &Url) -> Result<Value, String> {
    // The URL is left out, as it may hold a password.
    let describe = |error: reqwest::Error| {
        let error = error.without_url();
        let causes = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source());
        causes
            .map(ToString::to_string)
            .collect::<Vec<_>>()
            .join(": ")
    };
    let mut client = Client::builder().timeout(TIMEOUT).user_agent("wardkey");
    client = match url.scheme() {
        "https" => client.https_only(true).redirect(Policy::limited(3)),
        _ => client
            .tls_certs_only([])
            .no_proxy()
            .redirect(Policy::none()),
    };
    let response = client
        .build()
        .map_err(describe)?
        .get(url.clone())
        .send()
        .await;
    let mut response = response
        .and_then(reqwest::Response::error_for_status)
        .map_err(describe)?;
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(describe)? {
        body.extend(chunk);
        if body.len() > MAX_BYTES {
            return Err("the document is larger than 1 MiB".into());
        }
    }
    serde_json::from_slice(&body).map_err(|error| format!("the document is not JSON: {error}"))
}
