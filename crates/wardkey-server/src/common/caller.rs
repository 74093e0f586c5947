//! Who is calling a management route.

use axum::extract::{FromRequestParts, Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use http::request::Parts;
use tower::{Layer, ServiceExt};
use wardkey_core::internal::PrincipalExt;
use wardkey_core::{Code, Principal};
use wardkey_manage::{Caller, Error, Manager};
use wardkey_tower::AuthLayer;

use crate::common::problem::Problem;
use crate::routers::{Routers, Shared};

/// The manager, acting as the request's caller, once the guard has passed them.
pub(crate) struct Acting(pub(crate) Manager);

/// Authenticates the request, unless the host's sign-in has. A host's own bearer token is then
/// never mistaken for a key.
pub(crate) async fn sign_in(
    State(layer): State<AuthLayer>,
    request: Request,
    next: Next,
) -> Response {
    if request.extensions().get::<Caller>().is_some() {
        return next.run(request).await;
    }
    layer.layer(next).oneshot(request).await.into_response()
}

impl FromRequestParts<Shared> for Acting {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, shared: &Shared) -> Result<Self, Problem> {
        let caller = match (
            parts.extensions.get::<Caller>(),
            parts.extensions.get::<Principal>(),
        ) {
            (Some(caller), _) => caller.clone(),
            (None, Some(who)) => shared.caller_for(who)?,
            (None, None) => return Err(Code::MissingCredentials.into()),
        };
        Ok(Self(shared.act_as(caller, parts).await?))
    }
}

impl Routers {
    /// The caller that an admitted credential makes. One that may not manage counts as refused.
    pub(crate) fn caller_for(&self, who: &Principal) -> Result<Caller, Error> {
        self.manager
            .caller_for(who)
            .inspect_err(|_| who.record_refusal(Code::InsufficientScope))
    }

    /// The manager for `caller`, if the guard lets them act.
    pub(crate) async fn act_as(
        &self,
        mut caller: Caller,
        request: &Parts,
    ) -> Result<Manager, Error> {
        if let Some(address) = self.client(request) {
            caller = caller.with_address(address);
        }
        if let Some(guard) = &self.guard {
            guard(&caller, request).await?;
        }
        Ok(self.manager.acting_as(caller))
    }
}
