//! The management routes. Each hands its request to `wardkey-manage`, which has the rules.

mod agents;
mod keys;
mod operations;
mod owners;
mod services;

use axum::Json;
use http::StatusCode;
use utoipa_axum::router::OpenApiRouter;

use crate::common::problem::Problem;
use crate::routers::Shared;

type Answer<T> = Result<Json<T>, Problem>;
type Created<T> = Result<(StatusCode, Json<T>), Problem>;

pub(crate) fn routes() -> OpenApiRouter<Shared> {
    let tables = [
        keys::routes(),
        agents::routes(),
        services::routes(),
        owners::routes(),
        operations::routes(),
    ];
    tables
        .into_iter()
        .fold(OpenApiRouter::new(), OpenApiRouter::merge)
}
