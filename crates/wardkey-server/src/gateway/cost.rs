//! The header in which an upstream says what a request has cost.

use http::header::TRAILER;
use http::{HeaderMap, HeaderName, HeaderValue};
use wardkey_core::internal::canonical_name;
use wardkey_core::{Hold, Principal, Rejection};

use super::headers::tokens;

/// A request's cost, until the upstream's headers or trailers settle it. If neither does, the
/// request keeps the cost that it was admitted with.
pub(super) struct PendingCost {
    header: HeaderName,
    hold: Option<Hold>,
}

impl PendingCost {
    pub(super) async fn new(header: HeaderName, who: &Principal) -> Result<Self, Rejection> {
        // A hold is never less than the fixed cost, so this one asks for nothing more.
        let hold = Some(who.hold(0).await?);
        Ok(Self { header, hold })
    }

    /// Settles the first cost that the upstream reports, and takes every report out of `headers`.
    pub(super) fn settle_from(&mut self, headers: &mut HeaderMap) {
        let reported = headers.get_all(&self.header).iter();
        let units = reported.map(|value| parse_units(value.as_bytes())).max();
        match units {
            Some(Some(units)) => {
                if let Some(hold) = self.hold.take() {
                    hold.settle(units);
                }
            }
            Some(None) => tracing::warn!(
                header = self.header.as_str(),
                "the upstream's cost is no whole number, so the request keeps its fixed cost"
            ),
            None => {}
        }
        remove(headers, &self.header);
        self.unannounce(headers);
    }

    /// Takes the header's name out of `Trailer`, which lists the trailers to come.
    fn unannounce(&self, headers: &mut HeaderMap) {
        let is_other = |name: &&[u8]| !name.eq_ignore_ascii_case(self.header.as_ref());
        let others: Vec<HeaderValue> = tokens(headers, TRAILER)
            .filter(is_other)
            .filter_map(|name| HeaderValue::from_bytes(name).ok())
            .collect();
        headers.remove(TRAILER);
        for name in others {
            headers.append(TRAILER, name);
        }
    }
}

/// Removes a header in each spelling that a server may read as it.
fn remove(headers: &mut HeaderMap, header: &HeaderName) {
    let canonical = canonical_name(header);
    let is_same = |name: &&HeaderName| canonical_name(name) == canonical;
    let spellings: Vec<HeaderName> = headers.keys().filter(is_same).cloned().collect();
    for name in spellings {
        headers.remove(name);
    }
}

/// Reads decimal digits. A number that is too large to hold is the largest, and so is never free.
fn parse_units(value: &[u8]) -> Option<u64> {
    let digits = value.trim_ascii();
    if digits.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
        return None;
    }
    Some(str::from_utf8(digits).ok()?.parse().unwrap_or(u64::MAX))
}
