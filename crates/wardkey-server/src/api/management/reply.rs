//! What a management handler returns.

use axum::Json;
use http::StatusCode;

use crate::common::problem::Problem;

pub(super) type JsonResult<T> = Result<Json<T>, Problem>;
pub(super) type CreatedResult<T> = Result<(StatusCode, Json<T>), Problem>;
