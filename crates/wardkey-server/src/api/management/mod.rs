//! The management routes. Each hands its request to `wardkey-manage`, which has the rules.

mod acting;
mod agents;
mod idempotency;
mod keys;
mod operations;
mod owners;
mod plans;
mod reply;
mod services;

use std::sync::Arc;

use utoipa_axum::router::OpenApiRouter;

pub(super) use self::acting::{SignIn, sign_in};
use crate::api::state::ApiState;

pub(crate) fn routes() -> OpenApiRouter<Arc<ApiState>> {
    OpenApiRouter::new()
        .merge(keys::routes())
        .merge(agents::routes())
        .merge(services::routes())
        .merge(owners::routes())
        .merge(plans::routes())
        .merge(operations::routes())
}
