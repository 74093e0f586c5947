//! Counts a refusal, and keeps its cause for the key's owner.

use wardkey_core::store::{Outcome, RefusalRow};
use wardkey_core::{KeyId, ServiceName, Timestamp};

use crate::caller::Caller;
use crate::cause::Cause;
use crate::meter::Amount;
use crate::request_details::RequestDetails;

/// Counts a refusal for the key and each key above it, or for a token's owner.
pub(crate) fn count_refusal(
    caller: &Caller,
    cause: Cause,
    details: &RequestDetails,
    at: Timestamp,
) {
    let service = details.refused_service(Some(caller.identity()), cause.code);
    caller.count(Outcome::Refused(cause.code), service, Amount::new(1, 0));
    if let Some(key) = caller.key() {
        let meter = key.own_meter();
        let refusal = refusal_row(meter.key().clone(), cause, service, details, at);
        meter.lock().note_refusal(refusal);
    }
}

pub(super) fn refusal_row(
    key: KeyId,
    cause: Cause,
    service: Option<&ServiceName>,
    details: &RequestDetails,
    at: Timestamp,
) -> RefusalRow {
    let mut refusal = RefusalRow::new(key, at, cause.code, cause.name());
    refusal.service = service.cloned();
    refusal.address = details.address;
    refusal
}
