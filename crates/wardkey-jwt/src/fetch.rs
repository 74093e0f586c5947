//! Fetches a key set, directly or by discovery.

use std::error::Error;
use std::time::Duration;

use reqwest::redirect::Policy;
use reqwest::{Client, Url};
use serde_json::Value;
use wardkey_core::InvalidValue;
use wardkey_core::internal::{Authorities, client_config, is_loopback};

use crate::keys::KeySet;

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_BYTES: usize = 1024 * 1024;

pub(crate) struct Fetcher {
    /// The issuer's spellings, one of which a discovery document must name.
    names: Vec<String>,
    location: Location,
    plain_http: PlainHttp,
    /// `None` trusts the system's certificate authorities.
    authorities: Option<Authorities>,
}

/// Where the keys are found.
pub(crate) enum Location {
    KeySet(Url),
    /// The places where the discovery document may be, in the order in which they are tried.
    Discovery(Vec<Url>),
}

impl Location {
    /// OpenID Connect puts its well-known name after the issuer's path, and RFC 8414 before it.
    /// Issuers mix the two up, so the other order of each is tried too.
    pub(crate) fn discovery_of(issuer: &Url) -> Self {
        const OPENID: &str = "/.well-known/openid-configuration";
        const OAUTH: &str = "/.well-known/oauth-authorization-server";
        let path = issuer.path().trim_end_matches('/');
        let mut paths = vec![[path, OPENID], [OAUTH, path]];
        if !path.is_empty() {
            paths.extend([[OPENID, path], [path, OAUTH]]);
        }
        let with_path = |parts: [&str; 2]| {
            let mut url = issuer.clone();
            url.set_path(&parts.concat());
            url
        };
        Self::Discovery(paths.into_iter().map(with_path).collect())
    }
}

/// Why a document could not be read.
enum Failure {
    /// The host gave no answer, so another of its paths would give none either.
    Unreachable(String),
    Unusable(String),
}

impl From<Failure> for String {
    fn from(failure: Failure) -> Self {
        let (Failure::Unreachable(cause) | Failure::Unusable(cause)) = failure;
        cause
    }
}

/// The hosts from which keys may be fetched without TLS.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum PlainHttp {
    LoopbackOnly,
    Anywhere,
}

impl Fetcher {
    pub(crate) fn new(
        names: Vec<String>,
        location: Location,
        plain_http: PlainHttp,
        authorities: Option<Authorities>,
    ) -> Self {
        Self {
            names,
            location,
            plain_http,
            authorities,
        }
    }

    pub(crate) fn issuer(&self) -> &str {
        self.names.first().map_or("", String::as_str)
    }

    pub(crate) async fn fetch(&self) -> Result<KeySet, String> {
        let url = match &self.location {
            Location::KeySet(url) => url,
            Location::Discovery(places) => &self.discover(places).await?,
        };
        KeySet::from_jwks(&self.get_json(url).await?)
    }

    /// The key set's URL, from the first usable document.
    async fn discover(&self, places: &[Url]) -> Result<Url, String> {
        let mut causes = Vec::new();
        for place in places {
            let document = self.get_json(place).await;
            match document.and_then(|json| self.key_set_url(&json).map_err(Failure::Unusable)) {
                Ok(url) => return Ok(url),
                Err(Failure::Unreachable(cause)) => return Err(cause),
                Err(Failure::Unusable(cause)) => causes.push(format!("{}: {cause}", place.path())),
            }
        }
        Err(causes.join("; "))
    }

    fn key_set_url(&self, discovery: &Value) -> Result<Url, String> {
        let named = &discovery["issuer"];
        if !self.names.iter().any(|name| named == name) {
            return Err(format!(
                "discovery names the issuer {named}, not {:?}",
                self.issuer()
            ));
        }
        let url = discovery["jwks_uri"]
            .as_str()
            .ok_or("discovery names no `jwks_uri`")?;
        parse_url(url, self.plain_http).map_err(|error| error.to_string())
    }

    async fn get_json(&self, url: &Url) -> Result<Value, Failure> {
        let unreachable = |error| Failure::Unreachable(describe(error));
        let client = self.client_for(url).map_err(Failure::Unreachable)?;
        let response = client.get(url.clone()).send().await.map_err(unreachable)?;
        let mut response = response
            .error_for_status()
            .map_err(|error| Failure::Unusable(describe(error)))?;
        if response.status().is_redirection() {
            return Err(Failure::Unusable(
                "a redirect is not followed without TLS".into(),
            ));
        }
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(unreachable)? {
            body.extend(chunk);
            if body.len() > MAX_BYTES {
                return Err(Failure::Unusable(
                    "the document is larger than 1 MiB".into(),
                ));
            }
        }
        serde_json::from_slice(&body)
            .map_err(|error| Failure::Unusable(format!("the document is not JSON: {error}")))
    }

    fn client_for(&self, url: &Url) -> Result<Client, String> {
        let mut builder = Client::builder().timeout(TIMEOUT).user_agent("wardkey");
        if url.scheme() == "https" {
            builder = builder.https_only(true).redirect(Policy::limited(3));
            if let Some(authorities) = &self.authorities {
                let config = client_config(Some(authorities)).map_err(|error| error.to_string())?;
                builder = builder.tls_backend_preconfigured(config);
            }
        } else {
            // A proxy or a redirect would take the request away from the host that was allowed.
            builder = builder
                .tls_certs_only([])
                .no_proxy()
                .redirect(Policy::none());
        }
        builder.build().map_err(describe)
    }
}

pub(crate) fn parse_url(text: &str, plain_http: PlainHttp) -> Result<Url, InvalidValue> {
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

/// The error with its causes. The URL is left out, as it may hold a password.
fn describe(error: reqwest::Error) -> String {
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source());
    causes
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join(": ")
}
