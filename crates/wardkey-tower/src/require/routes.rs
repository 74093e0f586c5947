use std::sync::Arc;

use http::request::Parts;
use tower_layer::Layer;
use wardkey_core::{Principal, Rejection, RouteRule, RouteRules, ServicePermit};

use super::enforce::{Require, Rule};
use crate::cost::Cost;
use crate::needs::needs_of;

/// Refuses callers who lack the scopes of any route rule that matches, and charges the rule's cost
/// and rate limits.
///
/// Rules see the original path, before axum's `nest` shortens it.
///
/// ```
/// use wardkey_core::RouteRule;
/// use wardkey_tower::RequireRoutes;
///
/// let rule = RouteRule::new("/invoices/{id}")?.method("DELETE")?.scope("billing:delete".parse()?);
/// let layer = RequireRoutes::new([rule]);
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Debug)]
pub struct RequireRoutes(Arc<RouteRules>);

impl RequireRoutes {
    /// Applies `rules` to each request. Every rule that matches must pass.
    pub fn new(rules: impl IntoIterator<Item = RouteRule>) -> Self {
        Self(Arc::new(rules.into_iter().collect()))
    }
}

impl<S> Layer<S> for RequireRoutes {
    type Service = Require<Cost<S>>;

    fn layer(&self, inner: S) -> Self::Service {
        Require::new(Cost::by_rules(inner, Arc::clone(&self.0)), self.0.clone())
    }
}

impl Rule for RouteRules {
    fn check(
        &self,
        principal: &Principal,
        request: &mut Parts,
    ) -> Result<Option<ServicePermit>, Rejection> {
        principal.require(&needs_of(self, request)?.scopes, None)?;
        Ok(None)
    }
}
