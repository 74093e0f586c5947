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
    document: Document,
    plain_http: PlainHttp,
}

/// What a fetcher's URL leads to.
pub(crate) enum Document {
    KeySet,
    /// A discovery document, which must name this issuer.
    Discovery {
        issuer: String,
    },
}

/// The hosts from which keys may be fetched without TLS.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum PlainHttp {
    LoopbackOnly,
    Anywhere,
}

impl Fetcher {
    pub(crate) fn new(
        url: &str,
        document: Document,
        plain_http: PlainHttp,
    ) -> Result<Self, InvalidValue> {
        Ok(Self {
            url: parse_url(url, plain_http)?,
            document,
            plain_http,
        })
    }

    pub(crate) async fn fetch(&self) -> Result<KeySet, String> {
        let mut json = get_json(&self.url).await?;
        if let Document::Discovery { issuer } = &self.document {
            let url = self.key_set_url(&json, issuer)?;
            json = get_json(&url).await?;
        }
        KeySet::from_jwks(&json)
    }

    fn key_set_url(&self, discovery: &Value, issuer: &str) -> Result<Url, String> {
        let named = &discovery["issuer"];
        if named.as_str() != Some(issuer) {
            return Err(format!(
                "discovery names the issuer {named}, not {issuer:?}"
            ));
        }
        let url = discovery["jwks_uri"]
            .as_str()
            .ok_or("discovery names no `jwks_uri`")?;
        parse_url(url, self.plain_http).map_err(|error| error.to_string())
    }
}

fn parse_url(text: &str, plain_http: PlainHttp) -> Result<Url, InvalidValue> {
    let is_allowed = |url: &Url| match url.scheme() {
        "https" => true,
        "http" => plain_http == PlainHttp::Anywhere || url.host_str().is_some_and(is_loopback),
        _ => false,
    };
    let url = Url::parse(text).ok().filter(is_allowed);
    url.ok_or_else(|| {
        InvalidValue::new("key set URL", text, "use https://, or http:// on loopback")
    })
}

async fn get_json(url: &Url) -> Result<Value, String> {
    let client = client_for(url).map_err(describe)?;
    let response = client.get(url.clone()).send().await.map_err(describe)?;
    let mut response = response.error_for_status().map_err(describe)?;
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(describe)? {
        body.extend(chunk);
        if body.len() > MAX_BYTES {
            return Err("the document is larger than 1 MiB".into());
        }
    }
    serde_json::from_slice(&body).map_err(|error| format!("the document is not JSON: {error}"))
}

fn client_for(url: &Url) -> reqwest::Result<Client> {
    let builder = Client::builder().timeout(TIMEOUT).user_agent("wardkey");
    let builder = match url.scheme() {
        "https" => builder.https_only(true).redirect(Policy::limited(3)),
        // A proxy or a redirect would take the request away from the host that was allowed.
        _ => builder
            .tls_certs_only([])
            .no_proxy()
            .redirect(Policy::none()),
    };
    builder.build()
}

/// The error with its causes. The URL is left out, as it may hold a password.
fn describe(error: reqwest::Error) -> String {
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source());
    causes
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join(": ")
}
