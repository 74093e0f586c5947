//! The HTTP API: management, verification, other systems' routes, and the route for remote nodes.
//!
//! Each function here returns one public router's routes, with the authentication that they need.

mod compat;
mod health;
mod holder;
mod leak_reports;
mod limits;
mod management;
mod openapi;
mod remote;
mod state;
mod verify;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::middleware::{from_fn_with_state, map_request, map_request_with_state};
use axum::routing::{get, post};
use wardkey_core::Principal;
use wardkey_tower::AuthLayer;
use wardkey_tower::internal::with_billing;
use wardkey_verify::internal::Billing;

pub use self::compat::Compat;
pub(crate) use self::compat::routes as compat_routes;
pub(crate) use self::leak_reports::LeakReportQueue;
pub(crate) use self::state::ApiState;
use crate::common::access_log;

pub(crate) fn management_routes(auth: AuthLayer) -> Router<Arc<ApiState>> {
    let sign_in = from_fn_with_state(management::SignIn::new(auth), management::sign_in);
    Router::from(management::routes()).route_layer(sign_in)
}

pub(crate) fn verification_routes(state: Arc<ApiState>, auth: AuthLayer) -> Router<Arc<ApiState>> {
    let check_signature = async |State(state): State<Arc<ApiState>>, request: Request| {
        state.check_signature_if_all_routes(request).await
    };
    let signed = map_request_with_state(state, check_signature);
    let logged = |auth: AuthLayer| (auth, map_request(note_caller));
    let free = logged(with_billing(auth.clone(), Billing::Free));
    let as_management = logged(with_billing(auth.clone(), Billing::KeysOnly));
    Router::from(verify::whoami_route())
        .route_layer((signed.clone(), logged(auth)))
        .merge(Router::from(limits::limits_route()).route_layer((signed, free)))
        .merge(Router::from(verify::delegate_route()).route_layer(as_management))
        .merge(limits::charge_route())
        .merge(verify::public_routes())
        .route("/v1/remote", post(remote::serve))
}

async fn note_caller(request: Request) -> Request {
    if let Some(who) = request.extensions().get::<Principal>() {
        access_log::note_caller(who);
    }
    request
}

pub(crate) fn health_routes() -> Router<Arc<ApiState>> {
    health::routes().into()
}

pub(crate) fn openapi_routes() -> Router {
    Router::new().route("/openapi.json", get(openapi::serve))
}
