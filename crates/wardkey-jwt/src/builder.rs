use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use wardkey_core::InvalidValue;
use wardkey_core::internal::Authorities;

use crate::claims::Rules;
use crate::fetch::{Fetcher, Location, PlainHttp, parse_url};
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
    ca_pem: Option<Vec<u8>>,
    refresh_interval: Duration,
}

enum Source {
    Secret(Vec<u8>),
    Pem(Vec<u8>),
    Jwks(String),
    DiscoveryAt(String),
    Discovery,
}

impl JwtBuilder {
    pub(crate) fn new(issuer: String, audience: String) -> Self {
        Self {
            rules: Rules::new(issuer, audience),
            source: Source::Discovery,
            ca_pem: None,
            plain_http: PlainHttp::LoopbackOnly,
            refresh_interval: Duration::from_secs(300),
        }
    }

    /// Also accepts this `iss`, for an issuer that has several spellings, as Google and Entra do.
    /// Discovery starts from the one that was given to [`Jwt::builder`].
    pub fn issuer_alias(mut self, issuer: impl Into<String>) -> Self {
        self.rules.issuer.names.push(issuer.into());
        self
    }

    /// Also accepts tokens for this audience.
    pub fn audience(mut self, audience: impl Into<String>) -> Self {
        self.rules.issuer.audiences.push(audience.into());
        self
    }

    /// Names the claim that holds the audience, such as Cognito's `client_id`. Default: `aud`.
    pub fn audience_claim(mut self, name: impl Into<String>) -> Self {
        self.rules.audience = name.into();
        self
    }

    /// Puts this text, such as `corp:`, before each subject to make the owner's id. Default: none.
    ///
    /// Of several issuers, only the first without a prefix is used, and its tokens are refused if
    /// their subject starts with another's prefix. No prefix may start with another. Changing a
    /// prefix parts the users from their keys, which stay with the old ids.
    pub fn owner_prefix(mut self, prefix: impl Into<String>) -> Self {
        self.rules.issuer.owner_prefix = prefix.into();
        self
    }

    /// Sets whether this issuer's verified emails can make operators, through `admin_emails`.
    /// Default: only if there is no other issuer.
    pub fn admins(mut self, admins: bool) -> Self {
        self.rules.issuer.admins = Some(admins);
        self
    }

    /// Lets this issuer's users manage only if their token's `amr` has all of these sign-in
    /// methods, besides any that are required of every user. Each call adds to the list.
    pub fn require_amr(mut self, methods: impl IntoIterator<Item: Into<String>>) -> Self {
        self.rules
            .required_methods
            .extend(methods.into_iter().map(Into::into));
        self
    }

    /// Accepts tokens that a `cnf` claim binds to a key or a certificate, as DPoP and mutual TLS do.
    /// Wardkey does not check the binding, so use this only behind a proxy that does.
    pub fn allow_bound_tokens(mut self) -> Self {
        self.rules.allow_bound = true;
        self
    }

    /// Trusts only these certificate authorities, in PEM, when it fetches the issuer's keys.
    pub fn ca_pem(self, pem: impl Into<Vec<u8>>) -> Self {
        Self {
            ca_pem: Some(pem.into()),
            ..self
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

    /// Verifies tokens with up to eight RSA, P-256, P-384, P-521, secp256k1 or Ed25519 public keys
    /// in PEM, or with a certificate's key. A private key is refused.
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
    /// `/.well-known/openid-configuration` below the issuer, or else its RFC 8414 metadata.
    ///
    /// The document must name the same issuer.
    pub fn discovery_url(self, url: impl Into<String>) -> Self {
        Self {
            source: Source::DiscoveryAt(url.into()),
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
    /// - the owner prefix is over 64 bytes, or cannot start an owner's id;
    /// - [`ca_pem`](Self::ca_pem) has no certificate;
    /// - the secret has fewer than 16 bytes;
    /// - the PEM text is not a public key of a supported kind;
    /// - the URL is not `https://`, and plain HTTP is not allowed for its host.
    pub fn build(self) -> Result<Jwt, InvalidValue> {
        self.rules.check_names()?;
        if !matches!(self.source, Source::Secret(_)) {
            check_provider()?;
        }
        let parse = |url: &str| parse_url(url, self.plain_http);
        let keys = match &self.source {
            Source::Secret(secret) => IssuerKeys::Fixed(KeySet::from_secret(secret)?.into()),
            Source::Pem(pem) => IssuerKeys::Fixed(KeySet::from_pem(pem)?.into()),
            Source::Jwks(url) => self.fetched_keys(Location::KeySet(parse(url)?))?,
            Source::DiscoveryAt(url) => {
                self.fetched_keys(Location::Discovery(vec![parse(url)?]))?
            }
            Source::Discovery => {
                let issuer = parse(&self.rules.issuer.names[0])?;
                self.fetched_keys(Location::discovery_of(&issuer))?
            }
        };
        Ok(Jwt::new(keys, self.rules))
    }

    fn fetched_keys(&self, location: Location) -> Result<IssuerKeys, InvalidValue> {
        let authorities = self
            .ca_pem
            .as_deref()
            .map(Authorities::from_pem)
            .transpose()?;
        let names = self.rules.issuer.names.clone();
        let fetcher = Fetcher::new(names, location, self.plain_http, authorities);
        let jwks = Jwks::new(fetcher, self.refresh_interval);
        Ok(IssuerKeys::Fetched(Arc::new(jwks)))
    }
}

/// Without aws-lc and with no provider installed, no key could be used, and reqwest would panic.
fn check_provider() -> Result<(), InvalidValue> {
    if cfg!(feature = "aws-lc-rs") || rustls::crypto::CryptoProvider::get_default().is_some() {
        return Ok(());
    }
    let rule = "with `jwt-no-provider`, install a rustls provider first, as with \
                `rustls::crypto::ring::default_provider().install_default()`";
    Err(InvalidValue::unquoted("JWT setting", rule))
}

impl fmt::Debug for JwtBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JwtBuilder")
            .field("rules", &self.rules)
            .finish_non_exhaustive()
    }
}
