use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use wardkey_core::store::UsageRow;
use wardkey_core::{KeyId, OwnerId, Timestamp};

use super::Key;
use crate::Error;
use crate::context::Context;

/// The length of a usage bucket.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Granularity {
    /// A UTC hour.
    #[default]
    Hour,
    /// A UTC day.
    Day,
}

impl Granularity {
    /// The length of a bucket.
    pub fn length(self) -> Duration {
        match self {
            Self::Hour => Duration::from_secs(3600),
            Self::Day => Duration::from_secs(86_400),
        }
    }
}

/// Which usage to read. The default is all that is kept, by hour.
///
/// ```
/// use wardkey_manage::{Granularity, UsageQuery};
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// let usage = manager.traffic(UsageQuery::default().by(Granularity::Day)).await?;
/// println!("admitted: {:?}", usage.totals.get("ok"));
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams), into_params(parameter_in = Query))]
#[serde(deny_unknown_fields)]
#[must_use]
pub struct UsageQuery {
    /// The length of a bucket; an hour unless given.
    #[serde(default, alias = "granularity")]
    #[cfg_attr(feature = "openapi", param(inline))]
    by: Granularity,
    /// Start with the bucket that holds this time.
    #[cfg_attr(feature = "openapi", param(value_type = Option<String>, format = DateTime))]
    since: Option<Timestamp>,
}

impl UsageQuery {
    /// Sets the length of a bucket.
    pub fn by(self, by: Granularity) -> Self {
        Self { by, ..self }
    }

    /// Starts with the bucket that holds this time.
    pub fn since(self, since: Timestamp) -> Self {
        Self {
            since: Some(since),
            ..self
        }
    }

    fn start(self) -> Timestamp {
        self.since.unwrap_or(Timestamp::MIN).floor(self.by.length())
    }

    fn sum(self, rows: &[UsageRow]) -> Usage {
        let mut buckets: BTreeMap<Timestamp, BTreeMap<&str, i64>> = BTreeMap::new();
        for row in rows {
            let bucket = buckets.entry(row.at.floor(self.by.length())).or_default();
            *bucket.entry(row.outcome.as_str()).or_default() += row.count;
        }
        let mut usage = Usage {
            by: self.by,
            items: Vec::new(),
            totals: BTreeMap::new(),
            chain: Vec::new(),
        };
        for (start, bucket) in buckets.into_iter().rev() {
            let positive = bucket.into_iter().filter(|(_, count)| *count > 0);
            let counts: BTreeMap<String, u64> = positive
                .map(|(outcome, count)| (outcome.into(), count.unsigned_abs()))
                .collect();
            for (outcome, count) in &counts {
                *usage.totals.entry(outcome.clone()).or_default() += count;
            }
            usage.items.push(UsageBucket { start, counts });
        }
        usage
    }
}

/// Requests by time and outcome. An outcome is `ok` or a refusal's code.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Usage {
    /// The length of a bucket.
    pub by: Granularity,
    /// The buckets that had requests, newest first.
    pub items: Vec<UsageBucket>,
    /// The sum of all buckets, by outcome.
    pub totals: BTreeMap<String, u64>,
    /// The keys above this one, root first. Its requests are in their usage too.
    #[cfg_attr(feature = "openapi", schema(value_type = Vec<String>))]
    pub chain: Vec<KeyId>,
}

/// The requests of one hour or day.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct UsageBucket {
    /// When the bucket starts.
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub start: Timestamp,
    /// Requests by outcome.
    pub counts: BTreeMap<String, u64>,
}

pub(super) async fn of_key(context: &Context, key: Key, query: UsageQuery) -> Result<Usage, Error> {
    let rows = context.store()?.usage(&key.id, query.start()).await?;
    Ok(Usage {
        chain: key.chain,
        ..query.sum(&rows)
    })
}

pub(crate) async fn of_owner(
    context: &Context,
    owner: &OwnerId,
    query: UsageQuery,
) -> Result<Usage, Error> {
    let rows = context.store()?.owner_usage(owner, query.start()).await?;
    Ok(query.sum(&rows))
}

pub(crate) async fn traffic(context: &Context, query: UsageQuery) -> Result<Usage, Error> {
    context.caller().require_operator("see all traffic")?;
    let rows = context.store()?.traffic(query.start()).await?;
    Ok(query.sum(&rows))
}
