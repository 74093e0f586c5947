//! `X-RateLimit-*` on a response that may have such headers of its own.

use http::{HeaderName, Response, StatusCode};
use wardkey_core::RateStatus;

const REMAINING: HeaderName = HeaderName::from_static("x-ratelimit-remaining");

/// Writes `rate` in the headers, unless the response reports a limit that the client will meet
/// sooner: it is a 429, or it says that fewer requests remain.
#[inline]
pub fn write_rate_if_tighter<B>(rate: RateStatus, response: &mut Response<B>) {
    let is_tighter = response.status() != StatusCode::TOO_MANY_REQUESTS
        && remaining_in(response).is_none_or(|theirs| u64::from(rate.remaining) <= theirs);
    if is_tighter {
        rate.write_headers(response.headers_mut());
    }
}

fn remaining_in<B>(response: &Response<B>) -> Option<u64> {
    response
        .headers()
        .get(REMAINING)?
        .to_str()
        .ok()?
        .parse()
        .ok()
}
