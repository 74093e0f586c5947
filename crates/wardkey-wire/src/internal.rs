//! The calls of a remote node, and the server's answers.
//!
//! A node and its server may be of different releases, so a field that is added is optional.
#![allow(
    clippy::exhaustive_enums,
    clippy::exhaustive_structs,
    missing_debug_implementations
)]

use serde::{Deserialize, Serialize};
use serde_json::Value;

use wardkey_core::store::{Block, Change, ChangePage, Reservation, SavedWindow, StoreError};
use wardkey_core::{
    AgentId, Digest, Grants, KeyId, KeyRecord, Limits, Metadata, Network, OwnerId, OwnerLimits,
    Quota, RateLimit, ScopeSet, Standing, Timestamp,
};

pub use crate::usage::{BatchExtras, Count};

/// One call of a storage trait.
#[derive(Serialize, Deserialize)]
#[serde(
    tag = "call",
    rename_all = "camelCase",
    rename_all_fields = "camelCase"
)]
pub enum Call {
    Find {
        digest: [u8; 32],
    },
    /// The most digests that `FindMany` takes. A server of 0.1.0 knows neither call.
    MaxBatch,
    /// Answers with one [`Found`] for each digest.
    FindMany {
        digests: Vec<[u8; 32]>,
    },
    Upgrade {
        key: String,
    },
    KeyFormats,
    IsSuspended {
        owner: OwnerId,
    },
    OwnerRecord {
        owner: OwnerId,
    },
    QuotaSpent {
        quotas: Vec<(KeyId, Quota)>,
    },
    PlanLimits,
    Renew {
        node: i64,
        name: String,
        lease_millis: u32,
        version: Option<String>,
    },
    Changes {
        after: u64,
        limit: u32,
    },
    /// Answers once the log has grown past `position` or gone back, or the time is up.
    Wait {
        position: u64,
        millis: u32,
    },
    Acknowledge {
        node: i64,
        position: u64,
        tag: Option<u64>,
    },
    Release {
        node: i64,
    },
    Record {
        node: i64,
        number: u64,
        rows: Vec<Count>,
        #[serde(default)]
        extras: BatchExtras,
    },
    Reserve {
        reservation: Reservation,
    },
    GiveBack {
        blocks: Vec<Block>,
    },
    SaveWindows {
        windows: Vec<SavedWindow>,
    },
}

/// What the server has for one digest of a batch.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Found {
    Nothing,
    /// A [`Record`]. Each is parsed apart, so that one which the node cannot read fails no other.
    Key(Value),
    Unreadable,
}

impl Found {
    pub fn of(found: Result<Option<KeyRecord>, StoreError>) -> Self {
        match found {
            Ok(None) => Self::Nothing,
            Ok(Some(record)) => Self::Key(serde_json::json!(Record::of(record))),
            Err(_) => Self::Unreadable,
        }
    }

    pub fn with_digest(self, digest: Digest) -> Result<Option<KeyRecord>, StoreError> {
        match self {
            Self::Nothing => Ok(None),
            Self::Key(record) => Ok(Some(Record::deserialize(record)?.with_digest(digest))),
            Self::Unreadable => Err(StoreError::message("the server cannot read the key")),
        }
    }
}

/// A [`KeyRecord`] without its digest. A field that the node does not know could be a restriction,
/// so it is an error; a new field is left out wherever it restricts nothing.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Record {
    id: KeyId,
    owner: OwnerId,
    email: Option<String>,
    agent: Option<AgentId>,
    services: Grants,
    scopes: ScopeSet,
    rate_limits: Vec<RateLimit>,
    allowed_ips: Option<Vec<Network>>,
    expires_at: Option<Timestamp>,
    secret_ends_at: Option<Timestamp>,
    standing: Standing,
    metadata: Metadata,
    quota: Option<Quota>,
    ancestors: Vec<KeyId>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    saved_windows: Vec<SavedWindow>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    delegated_limits: Vec<(KeyId, Limits)>,
    #[serde(default, skip_serializing_if = "Limits::is_empty")]
    agent_limits: Limits,
    #[serde(default, skip_serializing_if = "OwnerLimits::is_empty")]
    owner_limits: OwnerLimits,
}

impl Record {
    /// Leaves out what a node of 0.1.0 does not know. It would refuse the key for such a field.
    pub fn for_first_release(self) -> Self {
        Self {
            saved_windows: Vec::new(),
            delegated_limits: Vec::new(),
            agent_limits: Limits::default(),
            owner_limits: OwnerLimits::default(),
            ..self
        }
    }
}

macro_rules! convert {
    ($($field:ident)+) => {
        impl Record {
            pub fn of(record: KeyRecord) -> Self {
                Self { $($field: record.$field),+ }
            }

            pub fn with_digest(self, digest: Digest) -> KeyRecord {
                let mut record = KeyRecord::new(digest, self.id.clone(), self.owner.clone());
                $(record.$field = self.$field;)+
                record
            }
        }
    };
}

convert!(id owner email agent services scopes rate_limits allowed_ips expires_at secret_ends_at
    standing metadata quota ancestors saved_windows delegated_limits agent_limits owner_limits);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Page {
    head: u64,
    changes: Vec<(u64, Value)>,
    head_tag: Option<u64>,
    after_tag: Option<u64>,
}

impl From<ChangePage> for Page {
    fn from(page: ChangePage) -> Self {
        let changes = page
            .changes
            .into_iter()
            .map(|(number, change)| (number, serde_json::json!(change)));
        Self {
            head: page.head,
            changes: changes.collect(),
            head_tag: page.head_tag,
            after_tag: page.after_tag,
        }
    }
}

impl From<Page> for ChangePage {
    fn from(page: Page) -> Self {
        let read = |(number, change): (u64, Value)| {
            (
                number,
                serde_json::from_value(change).unwrap_or(Change::Everything),
            )
        };
        let mut read = Self::new(page.head, page.changes.into_iter().map(read).collect());
        read.head_tag = page.head_tag;
        read.after_tag = page.after_tag;
        read
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `KeyRecord` is not exhaustive, so the compiler cannot say that a new field is not sent.
    #[test]
    fn every_field_of_a_key_record_is_sent() {
        let mut record = KeyRecord::new(
            Digest::of("k"),
            "k".parse().unwrap(),
            "ada".parse().unwrap(),
        );
        record.saved_windows = vec![SavedWindow::new(record.id.clone(), 1, Vec::new())];
        let limits = Limits::new(vec![RateLimit::per_minute(1)], None);
        record.delegated_limits = vec![(record.id.clone(), limits.clone())];
        record.agent_limits = limits.clone();
        record.owner_limits.own = limits;
        let debug = format!("{record:#?}");
        let mut fields: Vec<String> = debug
            .lines()
            .filter_map(|line| line.strip_prefix("    ")?.split_once(':'))
            .filter(|(name, _)| !name.starts_with(' ') && *name != "digest")
            .map(|(name, _)| name.replace('_', ""))
            .collect();
        let json = serde_json::json!(Record::of(record));
        let mut sent: Vec<String> = json
            .as_object()
            .unwrap()
            .keys()
            .map(|name| name.to_lowercase())
            .collect();
        fields.sort();
        sent.sort();
        assert_eq!(sent, fields);
    }
}
