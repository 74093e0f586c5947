//! What a client is told when the upstream fails. The cause goes only to the log, since it can
//! name the upstream's address.

use std::error::Error;
use std::fmt::Display;
use std::io;

use http::StatusCode;
use wardkey_core::ServiceName;

use crate::common::problem::Problem;

pub(super) fn request_failed(service: &ServiceName, error: &(dyn Error + 'static)) -> Problem {
    let timed_out = causes(error)
        .filter_map(|cause| cause.downcast_ref::<io::Error>())
        .any(|cause| cause.kind() == io::ErrorKind::TimedOut);
    if timed_out {
        gateway_timeout(service, &describe(error))
    } else {
        bad_gateway(service, &describe(error))
    }
}

pub(super) fn bad_gateway(service: &ServiceName, cause: &dyn Display) -> Problem {
    log_failure(service, cause);
    let detail = "The service could not be reached, or broke off before it answered.";
    Problem::new(StatusCode::BAD_GATEWAY, "bad_gateway", detail)
}

pub(super) fn gateway_timeout(service: &ServiceName, cause: &dyn Display) -> Problem {
    log_failure(service, cause);
    let detail = "The service did not answer in time.";
    Problem::new(StatusCode::GATEWAY_TIMEOUT, "gateway_timeout", detail)
}

pub(super) fn too_many_connections(service: &ServiceName) -> Problem {
    tracing::warn!(%service, "refused: the caller has used its share of `max_connections`");
    let detail = "Too many requests to this service are in progress.";
    Problem::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", detail).retry_in_a_second()
}

pub(super) fn log_failure(service: &ServiceName, cause: &dyn Display) {
    tracing::warn!(%service, %cause, "the upstream failed");
}

/// The error with all its causes.
pub(super) fn describe(error: &(dyn Error + 'static)) -> String {
    let messages: Vec<String> = causes(error).map(ToString::to_string).collect();
    messages.join(": ")
}

fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |error| (*error).source())
}
