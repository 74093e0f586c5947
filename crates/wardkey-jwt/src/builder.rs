use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use wardkey_core::InvalidValue;

use crate::claims::Rules;
use crate::fetch::{Document, Fetcher, PlainHttp};
use crate::jwks::Jwks;
use crate::jwt::{IssuerKeys, Jwt};
use crate::keys::KeySet;

/// Configures a [`Jwt`]. Start from [`Jwt::builder`].
///
/// The keys come from one source: a secret, a PEM key, a key set's URL or, by default, discovery.
/// If several are named, the last one counts.
///
/// ```
/// use wardkey_jwt::Jwt;
///
/// let jwt = Jwt::builder("https://id.example.com/realms/acme", "api")
///     .owner_claim("org_id")
///     .scope_claim("realm_access.roles")
///     .build()?;
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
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

    /// Verifies tokens with a secret that is shared with the issuer, by HS256, HS384 or HS512.
    ///
    /// The secret must have at least 16 bytes, and RFC 7518 asks for 32. Whoever holds it can also
    /// sign tokens.
    pub fn hs256_secret(self, secret: impl Into<Vec<u8>>) -> Self {
        Self {
            source: Source::Secret(secret.into()),
            ..self
        }
    }

    /// Verifies tokens with one RSA, P-256, P-384, P-521, secp256k1 or Ed25519 public key in PEM.
    /// A private key is refused.
    pub fn public_key_pem(self, pem: impl Into<Vec<u8>>) -> Self {
        Self {
            source: Source::Pem(pem.into()),
            ..self
        }
    }

    /// Verifies tokens with the JSON Web Key Set at this URL, which must be `https://`, or
    /// `http://` on loopback.
    pub fn jwks_url(self, url: impl Into<String>) -> Self {
        Self {
            source: Source::Jwks(url.into()),
            ..self
        }
    }

    /// Reads the OpenID Connect discovery document from this URL. Default:
    /// `/.well-known/openid-configuration` below the issuer.
    ///
    /// The document must name the same issuer.
    pub fn discovery_url(self, url: impl Into<String>) -> Self {
        Self {
            source: Source::Discovery(url.into()),
            ..self
        }
    }

    /// Sets how often the issuer's key set is fetched again. Default: 5 min.
    ///
    /// A key that the issuer withdraws is accepted until the next fetch. A token with an unknown
    /// `kid` causes an earlier fetch, at most once in 10 s. An interval below one second counts as
    /// one second.
    pub fn refresh_interval(self, interval: Duration) -> Self {
        Self {
            refresh_interval: interval.max(Duration::from_secs(1)),
            ..self
        }
    }

    /// Names the claim that holds the owner's id, as text or a whole number. Default: `sub`.
    pub fn owner_claim(mut self, name: impl Into<String>) -> Self {
        self.rules.owner = name.into();
        self
    }

    /// Names the claim that holds the user's email. Default: `email`.
    ///
    /// The email counts as verified if the claim of that name with `_verified` added is true.
    pub fn email_claim(mut self, name: impl Into<String>) -> Self {
        self.rules.email = name.into();
        self
    }

    /// Names the claim that holds the scopes, as a list or separated by spaces. Default: `scope`,
    /// or else `scp`.
    ///
    /// A name with dots can also be a path, as in `realm_access.roles`.
    pub fn scope_claim(mut self, name: impl Into<String>) -> Self {
        self.rules.scopes = vec![name.into()];
        self
    }

    /// Lets tokens claim `wardkey:` scopes, so that whoever can get the issuer to write
    /// `wardkey:admin` is an operator. By default such scopes are dropped.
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

    /// Checks the settings and builds the verifier. Nothing is fetched, so an issuer that is down
    /// does not stop start-up; [`Jwt::check`] tries a fetch.
    ///
    /// # Errors
    ///
    /// Fails if:
    ///
    /// - the issuer, the audience or a claim's name is one that no token could match, such as an
    ///   empty one;
    /// - the secret has fewer than 16 bytes;
    /// - the PEM text is not a public key of a supported kind;
    /// - the URL is not `https://`, and plain HTTP is not allowed for its host.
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
