use std::collections::BTreeMap;

use serde::Serialize;
use wardkey_core::store::UsageRow;
use wardkey_core::{KeyId, ServiceName, Timestamp};

use super::Granularity;

/// Requests and units by time, outcome and service. An outcome is `ok` or a refusal's code.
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
    /// What all the requests cost, in units of quota.
    pub units: u64,
    /// The requests and units of each service, in order of name. They add up to `totals` and
    /// `units`.
    pub services: Vec<ServiceUsage>,
    /// For a delegated key, the keys above it, root first. The key's requests are in their usage
    /// too.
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
    /// What the requests cost, in units of quota. Callers who have no quota are counted too.
    pub units: u64,
}

/// The part of a [`Usage`] that was for one service.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ServiceUsage {
    /// The service, or null for the requests that were for none.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, required))]
    pub service: Option<ServiceName>,
    /// Requests by outcome.
    pub counts: BTreeMap<String, u64>,
    /// What the requests cost.
    pub units: u64,
}

/// Requests and units, by service and outcome.
type Sums<'a> = BTreeMap<(Option<&'a ServiceName>, &'static str), (i64, i64)>;

impl Usage {
    /// Adds up `rows`, or only their parts that were for the service `only`.
    pub(super) fn from_rows(
        rows: &[UsageRow],
        by: Granularity,
        only: Option<&ServiceName>,
    ) -> Self {
        let mut buckets: BTreeMap<Timestamp, Sums<'_>> = BTreeMap::new();
        for row in rows {
            for (service, requests, units) in parts(row) {
                if only.is_none_or(|only| service == Some(only)) {
                    let bucket = buckets.entry(row.at.floor(by.length())).or_default();
                    let sums = bucket.entry((service, row.outcome.as_str())).or_default();
                    *sums = (
                        sums.0.saturating_add(requests),
                        sums.1.saturating_add(units),
                    );
                }
            }
        }
        let mut usage = Self {
            by,
            items: Vec::new(),
            totals: BTreeMap::new(),
            units: 0,
            services: Vec::new(),
            chain: Vec::new(),
        };
        // What is taken back just after a bucket ends is a negative number in the next one. It is
        // carried to the earlier bucket that it belongs to.
        let mut carried = Sums::new();
        for (start, sums) in buckets.into_iter().rev() {
            let mut bucket = UsageBucket {
                start,
                counts: BTreeMap::new(),
                units: 0,
            };
            for (part, (requests, units)) in sums {
                let carry = carried.entry(part).or_default();
                let requests = after_carry(requests, &mut carry.0);
                let units = after_carry(units, &mut carry.1);
                if requests > 0 || units > 0 {
                    let (service, outcome) = part;
                    let of_service = usage.part_for(service);
                    add(
                        (&mut of_service.counts, &mut of_service.units),
                        outcome,
                        requests,
                        units,
                    );
                    add(
                        (&mut bucket.counts, &mut bucket.units),
                        outcome,
                        requests,
                        units,
                    );
                    add(
                        (&mut usage.totals, &mut usage.units),
                        outcome,
                        requests,
                        units,
                    );
                }
            }
            if !bucket.counts.is_empty() || bucket.units > 0 {
                usage.items.push(bucket);
            }
        }
        usage
    }

    fn part_for(&mut self, service: Option<&ServiceName>) -> &mut ServiceUsage {
        let found = self
            .services
            .binary_search_by(|part| part.service.as_ref().cmp(&service));
        let position = found.unwrap_or_else(|position| {
            let part = ServiceUsage {
                service: service.cloned(),
                counts: BTreeMap::new(),
                units: 0,
            };
            self.services.insert(position, part);
            position
        });
        &mut self.services[position]
    }
}

/// The row's requests and units for each service, and then those for none.
fn parts(row: &UsageRow) -> impl Iterator<Item = (Option<&ServiceName>, i64, i64)> {
    let mut rest = (None, row.count, row.units);
    for part in &row.services {
        rest.1 = rest.1.saturating_sub(part.count);
        rest.2 = rest.2.saturating_sub(part.units);
    }
    let of_services = row.services.iter();
    of_services
        .map(|part| (Some(&part.service), part.count, part.units))
        .chain([rest])
}

/// Adds `carry`, which is at most zero, to `amount`. Leaves in `carry` what is still below zero.
fn after_carry(amount: i64, carry: &mut i64) -> u64 {
    let sum = amount.saturating_add(*carry);
    *carry = sum.min(0);
    sum.try_into().unwrap_or(0)
}

fn add(sums: (&mut BTreeMap<String, u64>, &mut u64), outcome: &str, requests: u64, units: u64) {
    let (counts, all_units) = sums;
    if requests > 0 {
        let count = counts.entry(outcome.to_owned()).or_default();
        *count = count.saturating_add(requests);
    }
    *all_units = all_units.saturating_add(units);
}
