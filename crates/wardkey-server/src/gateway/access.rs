//! The services that the gateway and forward-auth stand in front of, and the one decision that
//! both take.

use http::{HeaderMap, Request};

use wardkey_core::internal::PrincipalExt;
use wardkey_core::{
    Code, Identity, Principal, PrincipalKind, RateStatus, Rejection, RoutePath, ServicePermit,
};
use wardkey_tower::internal::route_needs;
use wardkey_verify::internal::raise_cost;

use super::config::ServiceConfig;
use crate::routers::Routers;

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
    fn judge(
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

impl Routers {
    /// Authenticates the request and judges it. Only one that passes is charged.
    pub(crate) async fn decide(
        &self,
        question: Question<'_>,
        request: &Request<()>,
    ) -> Result<Access, Rejection> {
        let (headers, extensions) = (request.headers(), request.extensions());
        let (mut who, permit, rate) = match extensions
            .get::<Principal>()
            .filter(|who| self.verifier.has_admitted(who))
        {
            Some(who) => {
                let (permit, cost) = question
                    .judge(who, headers)
                    .inspect_err(|it| who.record_refusal(it.code()))?;
                (
                    raise_cost(who.clone(), cost).await?.into_principal(),
                    permit,
                    None,
                )
            }
            None => {
                let found = self
                    .credentials
                    .find(request)
                    .and_then(|it| Ok(it.ok_or(Code::MissingCredentials)?));
                let credential =
                    found.map_err(|rejection| self.verifier.refuse(None, rejection))?;
                let address = || self.address.find(headers, extensions);
                let attempt = credential
                    .attempt()
                    .address_with(&address)
                    .report_rate(true);
                let candidate = self.verifier.identify(attempt).await?;
                let (permit, cost) = match question.judge(candidate.identity(), headers) {
                    Ok(passed) => passed,
                    Err(rejection) => return Err(self.verifier.refuse(Some(candidate), rejection)),
                };
                let admission = self.verifier.admit(candidate.cost(cost)).await?;
                let rate = admission.rate();
                (admission.into_principal(), permit, rate)
            }
        };
        who.uses(&permit);
        Ok(Access { who, permit, rate })
    }
}
