use std::sync::Arc;

use http::request::Parts;
use tower_layer::Layer;
use wardkey_core::{InvalidValue, Principal, Rejection, ScopeSet, ServicePermit};

use super::enforce::{Require, Rule};

/// Refuses callers who lack scopes, with 403 `insufficient_scope`.
///
/// A list that is empty, or has text that is no scope, is a mistake in the program. It is logged
/// as an error, and the layer refuses everyone.
///
/// ```
/// use wardkey_tower::RequireScope;
///
/// let read = RequireScope::new("reports:read");
/// let either = RequireScope::any_of(["reports:write", "reports:admin"]);
/// ```
#[derive(Clone, Debug)]
pub struct RequireScope(Arc<RequiredScopes>);

#[derive(Debug)]
struct RequiredScopes {
    scopes: ScopeSet,
    quantifier: Quantifier,
}

/// How many of the scopes a caller must hold.
#[derive(Debug)]
enum Quantifier {
    All,
    Any,
}

impl RequireScope {
    /// Requires one scope.
    pub fn new(scope: impl AsRef<str>) -> Self {
        Self::all_of([scope])
    }

    /// Requires every one of `scopes`.
    pub fn all_of(scopes: impl IntoIterator<Item: AsRef<str>>) -> Self {
        Self::parse(scopes, Quantifier::All)
    }

    /// Requires at least one of `scopes`.
    pub fn any_of(scopes: impl IntoIterator<Item: AsRef<str>>) -> Self {
        Self::parse(scopes, Quantifier::Any)
    }

    fn parse(scopes: impl IntoIterator<Item: AsRef<str>>, quantifier: Quantifier) -> Self {
        let parsed: Result<ScopeSet, InvalidValue> = scopes
            .into_iter()
            .map(|scope| scope.as_ref().parse())
            .collect();
        match &parsed {
            Err(error) => tracing::error!(%error, "RequireScope will refuse every request"),
            Ok(scopes) if scopes.is_empty() => {
                tracing::error!("RequireScope was given no scopes, and will refuse every request");
            }
            Ok(_) => {}
        }
        Self(Arc::new(RequiredScopes {
            scopes: parsed.unwrap_or_default(),
            quantifier,
        }))
    }
}

impl<S> Layer<S> for RequireScope {
    type Service = Require<S>;

    fn layer(&self, inner: S) -> Require<S> {
        Require::new(inner, self.0.clone())
    }
}

impl Rule for RequiredScopes {
    fn check(
        &self,
        principal: &Principal,
        _: &mut Parts,
    ) -> Result<Option<ServicePermit>, Rejection> {
        let held = principal.scopes();
        let met = match self.quantifier {
            Quantifier::Any => self.scopes.iter().any(|scope| held.covers(scope)),
            Quantifier::All => !self.scopes.is_empty() && held.covers_all(&self.scopes),
        };
        if met {
            Ok(None)
        } else {
            Err(Rejection::insufficient_scope(self.scopes.clone()))
        }
    }
}
