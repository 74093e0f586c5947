//! The services that the gateway and forward-auth stand in front of, and the one decision that
//! both take.

use http::HeaderMap;
use wardkey_core::{
    Code, Identity, Principal, PrincipalKind, RateStatus, Rejection, RoutePath, ServicePermit,
};
use wardkey_tower::internal::route_needs;

use super::config::ServiceConfig;

/// A request to a service.
pub(crate) struct Question<'a> {
    pub(crate) service: &'a str,
    pub(crate) config: Option<&'a ServiceConfig>,
    /// Each account of the request, all of which must pass the rules. `None` is an account that a
    /// proxy should have given and did not.
    pub(crate) originals: &'a [Option<Original<'a>>],
}

/// The request as the service will see it.
#[derive(Clone, Copy)]
pub(crate) struct Original<'a> {
    pub(crate) method: &'a str,
    pub(crate) path: &'a str,
    pub(crate) query: Option<&'a str>,
}

/// A request that was admitted to a service.
pub(crate) struct Access {
    pub(crate) who: Principal,
    pub(crate) permit: ServicePermit,
    pub(crate) rate: Option<RateStatus>,
}

impl Question<'_> {
    /// The permit, and what the request costs.
    pub(super) fn judge(
        &self,
        who: &Identity,
        headers: &HeaderMap,
    ) -> Result<(ServicePermit, u32), Rejection> {
        let permit = match (who.kind(), self.config) {
            (PrincipalKind::Agent, _) => who.services().permit(self.service),
            (_, Some(config)) => {
                ServicePermit::by_scopes(config.name(), &config.scopes, who.scopes())
            }
            (_, None) => None,
        };
        let permit = permit.ok_or(Code::ServiceNotGranted)?;
        let rules = self
            .config
            .map(|config| &config.rules)
            .filter(|rules| !rules.is_empty());
        let mut cost = 0;
        for original in self.originals {
            let path = original.map(|it| RoutePath::parse(it.path)).transpose();
            let path = path.map_err(|_| Code::InvalidPath)?;
            let Some(rules) = rules else { continue };
            let (original, path) = original.zip(path).ok_or(Code::InsufficientScope)?;
            let needs = route_needs(rules, original.method, path, original.query, headers);
            who.require(&needs.scopes, None)?;
            cost = cost.max(needs.cost);
        }
        Ok((permit, cost.max(1)))
    }
}
