use std::fmt;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::Algorithm;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use wardkey_core::store::StoreError;
use wardkey_core::{Authenticated, Authenticator, Code, Presented, Rejection, async_trait};

use crate::builder::JwtBuilder;
use crate::claims::Rules;
use crate::jwks::Jwks;
use crate::keys::KeySet;

/// Verifies the JWTs of one issuer.
#[derive(Clone)]
pub struct Jwt {
    pub(crate) keys: IssuerKeys,
    pub(crate) rules: Arc<Rules>,
}

#[derive(Clone)]
pub(crate) enum IssuerKeys {
    Fixed(Arc<KeySet>),
    Fetched(Arc<Jwks>),
}

#[derive(Deserialize)]
struct Header {
    alg: Algorithm,
    kid: Option<String>,
    crit: Option<serde_json::Value>,
}

impl Jwt {
    /// Starts on tokens from `issuer` for `audience`. Unless given a key, it finds the issuer's by
    /// OpenID Connect discovery.
    pub fn builder(issuer: impl Into<String>, audience: impl Into<String>) -> JwtBuilder {
        JwtBuilder::new(issuer.into(), audience.into())
    }

    /// Fetches the issuer's keys once, to find out whether that works. With a secret or a PEM key
    /// there is nothing to fetch, and it passes.
    ///
    /// # Errors
    ///
    /// Fails if the keys cannot be fetched, or none of them can verify a signature.
    pub async fn check(&self) -> Result<(), StoreError> {
        let IssuerKeys::Fetched(jwks) = &self.keys else {
            return Ok(());
        };
        if jwks
            .fetcher
            .fetch()
            .await
            .map_err(StoreError::message)?
            .is_empty()
        {
            return Err(StoreError::message(
                "the key set has no key that can verify a signature",
            ));
        }
        Ok(())
    }

    async fn verify(&self, token: &Presented<'_>) -> Result<Option<Authenticated>, &'static str> {
        let (message, signature) = token.text.rsplit_once('.').ok_or("malformed")?;
        let (header, payload) = message.split_once('.').ok_or("malformed")?;
        let header: Header = decode(header).ok_or("unreadable header or unknown algorithm")?;
        if header.crit.is_some() {
            return Err("critical extension");
        }
        let signature = URL_SAFE_NO_PAD.decode(signature).map_err(|_| "malformed")?;
        let keys = match &self.keys {
            IssuerKeys::Fixed(keys) => Some(Arc::clone(keys)),
            IssuerKeys::Fetched(jwks) => jwks.keys_for(header.kid.as_deref()).await,
        };
        let Some(keys) = keys else { return Ok(None) };
        if !keys.verify(
            header.alg,
            header.kid.as_deref(),
            message.as_bytes(),
            &signature,
        ) {
            return Err("no key verifies the signature");
        }
        self.rules
            .check(&decode(payload).ok_or("malformed")?, token.now)
            .map(Some)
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
            Ok(found) => found.ok_or_else(|| Code::Unavailable.into()),
            Err(cause) => {
                tracing::info!(target: "wardkey::decision", cause, "a JWT is not valid");
                Err(Code::InvalidToken.into())
            }
        }
    }

    fn issuer(&self) -> Option<&str> {
        Some(&self.rules.issuer)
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
