use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use wardkey_core::{
    Authenticated, Authenticator, Code, Digest, Identity, InvalidValue, Presented, Rejection,
    ScopeSet, async_trait,
};

const WARN_EVERY_MILLIS: i64 = 60_000;

/// One shared secret, accepted while its holders move to keys of their own.
///
/// Its caller has the kind `static` and the owner `static`, and can never manage. Each use counts
/// in `wardkey_static_key_uses_total`, and at most one a minute is logged as a warning.
///
/// ```
/// use wardkey_verify::StaticKey;
///
/// let old_key = StaticKey::new("the-shared-secret")?;
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct StaticKey {
    digest: Digest,
    identity: Identity,
    warn_at: Arc<AtomicI64>,
}

impl StaticKey {
    /// Accepts `secret`, without the white space around it. Its holders have no scopes.
    ///
    /// # Errors
    ///
    /// If `secret` is empty, or has a line break or a NUL.
    pub fn new(secret: &str) -> Result<Self, InvalidValue> {
        if secret.trim().is_empty() {
            return Err(InvalidValue::new("static key", "", "it cannot be empty"));
        }
        if secret.trim().contains(['\n', '\r', '\0']) {
            let rule = "it must be one line, or no header can carry it";
            return Err(InvalidValue::unquoted("static key", rule));
        }
        let identity = Identity::shared_key("static".parse()?);
        Ok(Self {
            digest: Digest::of(secret.trim()),
            identity,
            warn_at: Arc::default(),
        })
    }

    /// Gives the holders of the key these scopes, except any `wardkey:` ones.
    pub fn scopes(self, scopes: &ScopeSet) -> Self {
        let scopes = scopes
            .iter()
            .filter(|scope| !scope.is_reserved())
            .cloned()
            .collect();
        Self {
            identity: self.identity.with_scopes(scopes),
            ..self
        }
    }
}

#[async_trait]
impl Authenticator for StaticKey {
    fn recognises(&self, credential: &Presented<'_>) -> bool {
        // Digests compare in constant time, whatever the lengths of the texts.
        Digest::of(credential.text) == self.digest
    }

    async fn authenticate(&self, credential: &Presented<'_>) -> Result<Authenticated, Rejection> {
        if !self.recognises(credential) {
            return Err(Code::InvalidKey.into());
        }
        metrics::counter!("wardkey_static_key_uses_total").increment(1);
        let now = credential.now.as_millis();
        let postpone = |due: i64| (now >= due).then_some(now + WARN_EVERY_MILLIS);
        if self
            .warn_at
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, postpone)
            .is_ok()
        {
            tracing::warn!(
                "the static key is deprecated and still in use; give its holders keys of their own"
            );
        }
        Ok(Authenticated::new(self.identity.clone(), None))
    }
}
