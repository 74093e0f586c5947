//! Checks the names in a batch that clients could choose.

use std::collections::{BTreeSet, HashMap};

use wardkey_core::store::{Outcome, RefusalRow, StoreError, UsageBatch};
use wardkey_core::{Code, Digest, KeyId, ServiceName};

use crate::db::{Db, Workload};
use crate::tables::{secrets, services};

/// Of the services that a batch's callers were not granted, those that exist.
#[derive(Default)]
pub(crate) struct StoredServices(BTreeSet<ServiceName>);

impl StoredServices {
    /// Whether a request with this outcome may be counted toward `service`.
    pub(super) fn allows(&self, outcome: Outcome, service: &ServiceName) -> bool {
        !is_unchecked(outcome) || self.0.contains(service)
    }
}

fn is_unchecked(outcome: Outcome) -> bool {
    outcome == Outcome::Refused(Code::ServiceNotGranted)
}

pub(super) async fn stored_services(
    db: &Db,
    batch: &UsageBatch,
) -> Result<StoredServices, StoreError> {
    let rows = batch.rows.iter().filter(|row| is_unchecked(row.outcome));
    let counted = rows.flat_map(|row| &row.services).map(|part| &part.service);
    let refusals = batch.refusals.iter();
    let refusals = refusals.filter(|refusal| is_unchecked(Outcome::Refused(refusal.code)));
    let names: BTreeSet<&ServiceName> = refusals
        .filter_map(|refusal| refusal.service.as_ref())
        .chain(counted)
        .collect();
    if names.is_empty() {
        return Ok(StoredServices::default());
    }
    let rows = db
        .read(Workload::Usage, services::stored_among(&names))
        .await?;
    let stored: Result<_, _> = rows.iter().map(|row| row.parse("name")).collect();
    Ok(StoredServices(stored?))
}

/// The batch's refusals of keys, without the names that are no service's.
pub(super) async fn checked_refusals(
    db: &Db,
    batch: &UsageBatch,
    stored: &StoredServices,
) -> Result<Vec<RefusalRow>, StoreError> {
    let refusals = batch.refusals.iter();
    let unknown: Vec<Digest> = refusals
        .filter_map(|refusal| refusal.unknown_secret)
        .collect();
    let mut former_keys: HashMap<Digest, KeyId> = HashMap::new();
    if !unknown.is_empty() {
        for row in db
            .read(Workload::Usage, secrets::removed_among(&unknown))
            .await?
        {
            former_keys.insert(row.get("digest")?, row.parse("key_id")?);
        }
    }
    let check = |refusal: &RefusalRow| {
        let mut checked = refusal.clone();
        if let Some(digest) = &refusal.unknown_secret {
            checked.key = former_keys.get(digest)?.clone();
        }
        let outcome = Outcome::Refused(refusal.code);
        checked
            .service
            .take_if(|name| !stored.allows(outcome, name));
        Some(checked)
    };
    Ok(batch.refusals.iter().filter_map(check).collect())
}
