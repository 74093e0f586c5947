//! Whether a caller may make a request to a service, by the service's grants, scopes and rules.

use std::sync::Arc;

use http::HeaderMap;
use wardkey_core::internal::{AudienceRule, RejectionExt, RouteLimits};
use wardkey_core::{
    Code, Identity, Principal, PrincipalKind, RateStatus, Rejection, RoutePath, ServicePermit,
    Timestamp,
};
use wardkey_tower::internal::route_needs;

use super::config::ServiceConfig;
use crate::common::access_log;

/// A request to a service.
pub(super) struct ServiceRequest<'a> {
    pub(super) service: &'a str,
    pub(super) config: Option<&'a ServiceConfig>,
    /// Each description of the request, all of which must pass the rules. `None` is one that a
    /// proxy should have given and did not.
    pub(super) request_lines: &'a [Option<RequestLine<'a>>],
    /// The rule for a JWT's audience, if the service has no `audience` of its own.
    pub(super) default_audience: &'a (dyn Fn() -> AudienceRule + Sync),
}

/// A request's method, path and query, as the service will see them.
#[derive(Clone, Copy)]
pub(super) struct RequestLine<'a> {
    pub(super) method: &'a str,
    pub(super) path: &'a str,
    pub(super) query: Option<&'a str>,
}

/// A request that was admitted to a service.
#[derive(Clone)]
pub(super) struct Access {
    pub(super) who: Principal,
    pub(super) permit: ServicePermit,
    pub(super) rate: Option<RateStatus>,
    /// When the key ends, if the client is to be warned.
    pub(super) key_ends_at: Option<Timestamp>,
}

/// A request that the caller may make, and what its rules ask for it.
pub(super) struct Authorized {
    pub(super) permit: ServicePermit,
    pub(super) cost: u32,
    pub(super) routes: Vec<RouteLimits>,
}

impl ServiceRequest<'_> {
    pub(super) fn audience_rule(&self) -> AudienceRule {
        match self.config.and_then(ServiceConfig::required_audience) {
            Some(audience) => AudienceRule::Only(Arc::clone(audience)),
            None => (self.default_audience)(),
        }
    }

    /// Names, in the refusal's challenge, all the scopes with which a user can make this request.
    /// A client registers with the first scopes that it hears of, and may be refused others later.
    pub(super) fn suggest_scopes(
        &self,
        mut rejection: Rejection,
        headers: &HeaderMap,
    ) -> Rejection {
        let for_users = self
            .config
            .filter(|config| !config.required_scopes().is_empty());
        let Some(config) = for_users else {
            return rejection;
        };
        for line in self.request_lines.iter().flatten() {
            if let Ok(path) = RoutePath::parse(line.path) {
                let needs = route_needs(config.rules(), line.method, path, line.query, headers);
                rejection = rejection.suggesting(&needs.scopes);
            }
        }
        rejection.suggesting(config.required_scopes())
    }

    pub(super) fn authorize(
        &self,
        who: &Identity,
        headers: &HeaderMap,
    ) -> Result<Authorized, Rejection> {
        access_log::note_caller(who);
        let permit = match (who.kind(), self.config) {
            (PrincipalKind::Agent, _) => who.services().permit(self.service),
            (_, Some(config)) => {
                ServicePermit::by_scopes(config.name(), config.required_scopes(), who.scopes())
            }
            (_, None) => None,
        };
        let permit = permit.ok_or_else(|| {
            let refusal = Rejection::from(Code::ServiceNotGranted);
            match who.kind() {
                PrincipalKind::User => self.suggest_scopes(refusal, headers).keeping_scopes_of(who),
                _ => refusal,
            }
        })?;
        access_log::note_service(permit.service());
        let rules = self
            .config
            .map(ServiceConfig::rules)
            .filter(|rules| !rules.is_empty());
        let mut cost = 1;
        let mut routes = Vec::new();
        for line in self.request_lines {
            let path = line.map(|line| RoutePath::parse(line.path)).transpose();
            let path = path.map_err(|_| Code::InvalidPath)?;
            let Some(rules) = rules else { continue };
            let (line, path) = line.zip(path).ok_or(Code::InsufficientScope)?;
            let needs = route_needs(rules, line.method, path, line.query, headers);
            who.require(&needs.scopes, None)?;
            cost = cost.max(needs.cost);
            for route in RouteLimits::of_rules(self.service, &needs) {
                if !routes.contains(&route) {
                    routes.push(route);
                }
            }
        }
        Ok(Authorized {
            permit,
            cost,
            routes,
        })
    }
}

/// The first segment, and the path below it.
pub(super) fn split_service(path: &str) -> (&str, &str) {
    path.split_at(path.find('/').unwrap_or(path.len()))
}
