use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use wardkey_core::InvalidValue;

use crate::claims::Rules;
use crate::fetch::{Document, Fetcher, PlainHttp};
use crate::jwks::Jwks;
use crate::jwt::{IssuerKeys, Jwt};
use crate::keys::KeySet;

/// Configures a [`Jwt`]. The last source of keys that is named counts.
#[must_use]
pub struct JwtBuilder {
    rules: Rules,
    source: Source,
    plain_http: PlainHttp,
    refresh_interval: Duration,
}

enum Source {
    Secret(Vec<u8>),
    Pem(Vec<u8>),
    Jwks(String),
    Discovery(String),
}

impl JwtBuilder {
    pub(crate) fn new(issuer: String, audience: String) -> Self {
        let discovery = format!(
            "{}/.well-known/openid-configuration",
            issuer.trim_end_matches('/')
        );
        Self {
            rules: Rules::new(issuer, audience),
            source: Source::Discovery(discovery),
            plain_http: PlainHttp::LoopbackOnly,
            refresh_interval: Duration::from_secs(300),
        }
    }

    /// Verifies with a shared secret of at least 16 bytes. RFC 7518 asks for 32.
    pub fn hs256_secret(self, secret: impl Into<Vec<u8>>) -> Self {
        Self {
            source: Source::Secret(secret.into()),
            ..self
        }
    }

    /// Verifies with an RSA, elliptic-curve or Ed25519 public key in PEM.
    pub fn public_key_pem(self, pem: impl Into<Vec<u8>>) -> Self {
        Self {
            source: Source::Pem(pem.into()),
            ..self
        }
    }

    /// Verifies with the key set at this URL.
    pub fn jwks_url(self, url: impl Into<String>) -> Self {
        Self {
            source: Source::Jwks(url.into()),
            ..self
        }
    }

    /// Reads the discovery document from this URL instead of the issuer's usual one.
    pub fn discovery_url(self, url: impl Into<String>) -> Self {
        Self {
            source: Source::Discovery(url.into()),
            ..self
        }
    }

    /// How often a key set is fetched again, from one second up. Default: 5 min.
    pub fn refresh_interval(self, interval: Duration) -> Self {
        Self {
            refresh_interval: interval.max(Duration::from_secs(1)),
            ..self
        }
    }

    /// The claim with the owner's id. Default: `sub`.
    pub fn owner_claim(mut self, name: impl Into<String>) -> Self {
        self.rules.owner = name.into();
        self
    }

    /// The claim with the email. It is verified if the claim of that name with `_verified` added is
    /// true. Default: `email`.
    pub fn email_claim(mut self, name: impl Into<String>) -> Self {
        self.rules.email = name.into();
        self
    }

    /// The claim with the scopes, as a list or separated by spaces. A name with dots can also be a
    /// path, as in `realm_access.roles`. Default: `scope`, or else `scp`.
    pub fn scope_claim(mut self, name: impl Into<String>) -> Self {
        self.rules.scopes = vec![name.into()];
        self
    }

    /// Lets tokens claim `wardkey:` scopes, so that whoever can get the issuer to write
    /// `wardkey:admin` is an operator. By default they are dropped.
    pub fn danger_allow_reserved_scopes(mut self) -> Self {
        self.rules.allow_reserved = true;
        self
    }

    /// Fetches keys over plain HTTP from hosts other than loopback, so that whoever is on the path
    /// can forge tokens.
    pub fn danger_allow_plain_http(self) -> Self {
        Self {
            plain_http: PlainHttp::Anywhere,
            ..self
        }
    }

    /// Checks the settings. It fetches nothing, so an issuer that is down does not stop start-up.
    pub fn build(self) -> Result<Jwt, InvalidValue> {
        self.rules.check_names()?;
        let keys = match &self.source {
            Source::Secret(secret) => IssuerKeys::Fixed(KeySet::from_secret(secret)?.into()),
            Source::Pem(pem) => IssuerKeys::Fixed(KeySet::from_pem(pem)?.into()),
            Source::Jwks(url) => self.fetched_keys(url, Document::KeySet)?,
            Source::Discovery(url) => {
                let issuer = self.rules.issuer.clone();
                self.fetched_keys(url, Document::Discovery { issuer })?
            }
        };
        Ok(Jwt::new(keys, self.rules))
    }

    fn fetched_keys(&self, url: &str, document: Document) -> Result<IssuerKeys, InvalidValue> {
        let fetcher = Fetcher::new(url, document, self.plain_http)?;
        let jwks = Jwks::new(fetcher, self.refresh_interval);
        Ok(IssuerKeys::Fetched(Arc::new(jwks)))
    }
}

impl fmt::Debug for JwtBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JwtBuilder")
            .field("rules", &self.rules)
            .finish_non_exhaustive()
    }
}
