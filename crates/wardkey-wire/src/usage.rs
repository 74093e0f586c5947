//! A usage batch, as a remote node sends it.
#![allow(missing_debug_implementations)]

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use wardkey_core::store::{Outcome, RefusalRow, ServiceCount, UsageBatch, UsageRow};
use wardkey_core::{Digest, KeyId, NodeId, ServiceName, Timestamp};

/// Longer than the name of any cause.
const MAX_CAUSE_LEN: usize = 40;

/// A row's key, time, outcome, count and whether the key is delegated: all that 0.1.0 knows of it.
#[derive(Serialize, Deserialize)]
pub struct Count(KeyId, Timestamp, String, i32, bool);

/// The rest of a batch. A node of 0.1.0 leaves it out, and a server of 0.1.0 ignores it.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct BatchExtras {
    breakdowns: Vec<Breakdown>,
    refusals: Vec<Refusal>,
    static_key_used_at: Option<Timestamp>,
}

/// The position of a row among the counts, its units, and each service's count and units.
#[derive(Serialize, Deserialize)]
struct Breakdown(usize, i64, Vec<(ServiceName, i32, i64)>);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Refusal {
    key: KeyId,
    unknown_secret: Option<[u8; 32]>,
    at: Timestamp,
    code: String,
    cause: String,
    service: Option<ServiceName>,
    address: Option<IpAddr>,
}

impl Count {
    /// The count of `row`.
    pub fn of(row: &UsageRow) -> Self {
        Self(
            row.key.clone(),
            row.at,
            row.outcome.as_str().to_owned(),
            narrow(row.count),
            row.delegated,
        )
    }

    /// `None` for an outcome from a newer release.
    fn into_row(self) -> Option<UsageRow> {
        let outcome = Outcome::from_name(&self.2)?;
        let mut row = UsageRow::new(self.0, self.1, outcome, self.3.into());
        row.delegated = self.4;
        Some(row)
    }
}

impl BatchExtras {
    /// What the counts of `batch` do not say.
    pub fn of(batch: &UsageBatch) -> Self {
        let mut breakdowns = Vec::new();
        for (position, row) in batch.rows.iter().enumerate() {
            let implied = UsageRow::new(row.key.clone(), row.at, row.outcome, row.count);
            if row.units != implied.units || !row.services.is_empty() {
                let part =
                    |part: &ServiceCount| (part.service.clone(), narrow(part.count), part.units);
                breakdowns.push(Breakdown(
                    position,
                    row.units,
                    row.services.iter().map(part).collect(),
                ));
            }
        }
        Self {
            breakdowns,
            refusals: batch.refusals.iter().map(Refusal::of).collect(),
            static_key_used_at: batch.static_key_used_at,
        }
    }

    /// The batch that these extras and `counts` were made of.
    pub fn into_batch(self, node: NodeId, number: u64, counts: Vec<Count>) -> UsageBatch {
        let mut rows: Vec<Option<UsageRow>> = counts.into_iter().map(Count::into_row).collect();
        for Breakdown(position, units, services) in self.breakdowns {
            if let Some(Some(row)) = rows.get_mut(position) {
                row.units = units;
                row.services = services
                    .into_iter()
                    .map(|(service, count, units)| ServiceCount::new(service, count.into(), units))
                    .collect();
            }
        }
        let mut batch = UsageBatch::new(node, number, rows.into_iter().flatten().collect());
        batch.refusals = self
            .refusals
            .into_iter()
            .filter_map(Refusal::into_row)
            .collect();
        batch.static_key_used_at = self.static_key_used_at;
        batch
    }
}

impl Refusal {
    fn of(row: &RefusalRow) -> Self {
        Self {
            key: row.key.clone(),
            unknown_secret: row.unknown_secret.map(|digest| *digest.as_bytes()),
            at: row.at,
            code: row.code.as_str().to_owned(),
            cause: row.cause.clone(),
            service: row.service.clone(),
            address: row.address,
        }
    }

    /// `None` for a code from a newer release, or a cause that is no plain name.
    fn into_row(self) -> Option<RefusalRow> {
        let Outcome::Refused(code) = Outcome::from_name(&self.code)? else {
            return None;
        };
        let is_plain = |byte: u8| byte.is_ascii_lowercase() || byte == b'_';
        if self.cause.len() > MAX_CAUSE_LEN || !self.cause.bytes().all(is_plain) {
            return None;
        }
        let mut row = RefusalRow::new(self.key, self.at, code, self.cause);
        row.unknown_secret = self.unknown_secret.map(Digest::from_bytes);
        row.service = self.service;
        row.address = self.address;
        Some(row)
    }
}

/// Counts travel in 32 bits, so that no caller can make a stored sum overflow.
fn narrow(count: i64) -> i32 {
    count.clamp(i32::MIN.into(), i32::MAX.into()) as i32
}
