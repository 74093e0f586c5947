//! Verifies a token: its form, its claims, and then its signature. That order spares a token which
//! is wrong anyway the cost of a signature, or of fetching keys.

use std::fmt;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use wardkey_core::internal::{
    AuthenticatedExt, IssuerSettings, PresentedExt, TokenIssuer, VerifiedToken,
};
use wardkey_core::store::StoreError;
use wardkey_core::{Authenticated, Authenticator, Code, Presented, Rejection, async_trait};

use crate::algorithm::Algorithm;
use crate::builder::JwtBuilder;
use crate::claims::Rules;
use crate::jwks::Jwks;
use crate::keys::KeySet;
use crate::kind;

const MALFORMED: Failure = Failure::Invalid("malformed");

/// Verifies the JWTs of one issuer, sent as `Authorization: Bearer`.
///
/// Build one with [`Jwt::builder`], and give it to `Wardkey::builder().authenticator(..)`. Clones
/// share one key set. A token that is not valid gets 401. The last good keys outlast an outage of
/// the issuer, during which a token with an unknown `kid` gets 503.
///
/// For several issuers, add one of these for each, and give all but one an
/// [`owner_prefix`](JwtBuilder::owner_prefix).
#[doc(alias = "OIDC", alias = "JWKS")]
#[derive(Clone)]
pub struct Jwt {
    keys: IssuerKeys,
    rules: Arc<Rules>,
}

#[derive(Clone)]
pub(crate) enum IssuerKeys {
    Fixed(Arc<KeySet>),
    Fetched(Arc<Jwks>),
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    typ: Option<serde_json::Value>,
    crit: Option<serde_json::Value>,
}

/// Why a token was not accepted.
enum Failure {
    /// The token is not valid, for a reason that is logged and not told to the caller.
    Invalid(&'static str),
    /// The issuer cannot be asked for the token's key, so the token's validity is unknown.
    NoKeySet,
}

impl Jwt {
    pub(crate) fn new(keys: IssuerKeys, rules: Rules) -> Self {
        Self {
            keys,
            rules: Arc::new(rules),
        }
    }

    /// Starts to configure a verifier of tokens whose `iss` is `issuer` and whose `aud` has
    /// `audience`.
    ///
    /// Both are compared exactly, so a slash at the end of `issuer` matters. Unless the builder is
    /// given a key or a URL, the issuer's keys are found by OpenID Connect discovery, or else
    /// in its RFC 8414 metadata.
    pub fn builder(issuer: impl Into<String>, audience: impl Into<String>) -> JwtBuilder {
        JwtBuilder::new(issuer.into(), audience.into())
    }

    /// Fetches the issuer's keys once, to find out whether that works. With a secret or a PEM key
    /// there is nothing to fetch, and the check passes.
    ///
    /// # Errors
    ///
    /// Fails if the keys cannot be fetched, or none of them can verify a signature.
    pub async fn check(&self) -> Result<(), StoreError> {
        let IssuerKeys::Fetched(jwks) = &self.keys else {
            return Ok(());
        };
        let keys = jwks.fetcher().fetch().await.map_err(StoreError::message)?;
        if keys.is_empty() {
            return Err(StoreError::message(
                "the key set has no key that can verify a signature; an RSA key needs 2,048 bits",
            ));
        }
        Ok(())
    }

    async fn verify(&self, token: &Presented<'_>) -> Result<Authenticated, Failure> {
        let (message, signature) = token.text.rsplit_once('.').ok_or(MALFORMED)?;
        let (header, payload) = message.split_once('.').ok_or(MALFORMED)?;
        let header: Header = decode(header).ok_or(MALFORMED)?;
        let algorithm =
            Algorithm::named(&header.alg).ok_or(Failure::Invalid("unknown algorithm"))?;
        if header.crit.is_some() {
            return Err(Failure::Invalid("critical extension"));
        }
        let claims = decode(payload).ok_or(MALFORMED)?;
        if kind::is_for_another_purpose(header.typ.as_ref().and_then(|typ| typ.as_str()), &claims) {
            return Err(Failure::Invalid("not an access token"));
        }
        let checked = self.rules.check(&claims, token.audience_rule(), token.now);
        let (user, audiences) = checked.map_err(Failure::Invalid)?;

        let signature = URL_SAFE_NO_PAD.decode(signature).map_err(|_| MALFORMED)?;
        let key_id = header.kid.as_deref();
        let keys = match &self.keys {
            IssuerKeys::Fixed(keys) => Arc::clone(keys),
            IssuerKeys::Fetched(jwks) => jwks.keys_for(key_id).await.ok_or(Failure::NoKeySet)?,
        };
        let signing_key = keys
            .verify(algorithm, key_id, message.as_bytes(), &signature)
            .ok_or(Failure::Invalid("no key verifies the signature"))?;
        Ok(user.with_token(VerifiedToken {
            audiences,
            signing_key: signing_key.clone(),
        }))
    }
}

impl TokenIssuer for Jwt {
    fn settings(&self) -> &IssuerSettings {
        &self.rules.issuer
    }

    fn is_named_in(&self, token: &str) -> bool {
        #[derive(Deserialize)]
        struct Claims {
            iss: String,
        }
        let claims = token.split('.').nth(1).and_then(decode::<Claims>);
        claims.is_some_and(|claims| self.rules.is_issuer(&claims.iss))
    }
}

#[async_trait]
impl Authenticator for Jwt {
    fn recognises(&self, credential: &Presented<'_>) -> bool {
        // A header is a JSON object, and `{` begins with `e` in base64.
        credential.is_bearer
            && credential.text.starts_with('e')
            && credential.text.matches('.').count() == 2
    }

    async fn authenticate(&self, credential: &Presented<'_>) -> Result<Authenticated, Rejection> {
        match self.verify(credential).await {
            Ok(user) => Ok(user),
            Err(Failure::NoKeySet) => Err(Code::Unavailable.into()),
            Err(Failure::Invalid(cause)) => {
                let issuer = self.issuer();
                tracing::info!(target: "wardkey::decision", issuer, cause, "a JWT is not valid");
                Err(Code::InvalidToken.into())
            }
        }
    }

    fn issuer(&self) -> Option<&str> {
        self.rules.issuer.names.first().map(String::as_str)
    }

    fn as_token_issuer(&self) -> Option<&dyn TokenIssuer> {
        Some(self)
    }

    fn start(&self) {
        if let IssuerKeys::Fetched(jwks) = &self.keys {
            jwks.start_refreshing();
        }
    }
}

impl fmt::Debug for Jwt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Jwt")
            .field("rules", &self.rules)
            .finish_non_exhaustive()
    }
}

fn decode<T: DeserializeOwned>(segment: &str) -> Option<T> {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(segment).ok()?).ok()
}
