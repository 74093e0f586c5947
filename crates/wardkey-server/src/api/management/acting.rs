//! Who is calling a management route.

use std::sync::Arc;

use axum::extract::{FromRequestParts, Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use http::Method;
use http::request::Parts;
use tower::{Layer, ServiceExt};
use wardkey_core::{Code, Principal};
use wardkey_manage::{Caller, Manager};
use wardkey_tower::AuthLayer;
use wardkey_tower::internal::with_billing;
use wardkey_verify::internal::Billing;

use crate::api::state::ApiState;
use crate::common::problem::Problem;

/// The manager, acting as the request's caller, once the guard has passed that caller.
pub(super) struct Acting(pub(super) Manager);

impl FromRequestParts<Arc<ApiState>> for Acting {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &Arc<ApiState>) -> Result<Self, Problem> {
        let caller = if let Some(caller) = parts.extensions.get::<Caller>() {
            caller.clone()
        } else if let Some(who) = parts.extensions.get::<Principal>() {
            state.callers().caller_for(who)?
        } else {
            return Err(Code::MissingCredentials.into());
        };
        Ok(Self(state.callers().act_as(caller, parts).await?))
    }
}

/// The Layers that authenticate management, which is charged to the caller's keys alone.
#[derive(Clone)]
pub(crate) struct SignIn {
    usual: AuthLayer,
    /// For the methods that can take access away, which no limit may refuse.
    lenient: AuthLayer,
}

impl SignIn {
    pub(crate) fn new(layer: AuthLayer) -> Self {
        Self {
            usual: with_billing(layer.clone(), Billing::KeysOnly),
            lenient: with_billing(layer, Billing::KeysOrNothing),
        }
    }
}

/// Authenticates the request, unless the host's sign-in has. A host's own bearer token is then
/// never mistaken for a key.
pub(crate) async fn sign_in(
    State(layers): State<SignIn>,
    request: Request,
    next: Next,
) -> Response {
    if request.extensions().get::<Caller>().is_some() {
        return next.run(request).await;
    }
    let layer = match *request.method() {
        Method::DELETE | Method::PATCH => layers.lenient,
        _ => layers.usual,
    };
    layer.layer(next).oneshot(request).await.into_response()
}
