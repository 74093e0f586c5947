use std::sync::Arc;

use http::request::Parts;
use tower_layer::Layer;
use wardkey_core::{Code, Principal, PrincipalKind, Rejection, ServicePermit};

use super::enforce::{Require, Rule};

/// Refuses callers who are not of a given kind, with 403 `insufficient_scope`.
///
/// ```
/// use wardkey_tower::RequireKind;
///
/// let people_only = RequireKind::user();
/// ```
#[derive(Clone, Debug)]
pub struct RequireKind(Arc<Vec<PrincipalKind>>);

impl RequireKind {
    /// Requires a person.
    pub fn user() -> Self {
        Self::any_of([PrincipalKind::User])
    }

    /// Requires a key that is not an agent's.
    pub fn key() -> Self {
        Self::any_of([PrincipalKind::Key])
    }

    /// Requires an agent's key.
    pub fn agent() -> Self {
        Self::any_of([PrincipalKind::Agent])
    }

    /// Requires one of `kinds`.
    pub fn any_of(kinds: impl IntoIterator<Item = PrincipalKind>) -> Self {
        Self(Arc::new(kinds.into_iter().collect()))
    }
}

impl<S> Layer<S> for RequireKind {
    type Service = Require<S>;

    fn layer(&self, inner: S) -> Require<S> {
        Require::new(inner, self.0.clone())
    }
}

impl Rule for Vec<PrincipalKind> {
    fn check(
        &self,
        principal: &Principal,
        _: &mut Parts,
    ) -> Result<Option<ServicePermit>, Rejection> {
        if self.contains(&principal.kind()) {
            Ok(None)
        } else {
            Err(Code::InsufficientScope.into())
        }
    }
}
