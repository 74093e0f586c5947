//! What a batch's rows add to each table.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use wardkey_core::store::{KeyRow, Outcome, UsageRow};
use wardkey_core::{KeyId, Level, Timestamp};

use super::names::StoredServices;
use crate::db::{Connection, Query};
use crate::locks;
use crate::tables::busy_keys;
use crate::tables::usage::{self, Addition, KeyTotal, MAX_UNITS};

const HOUR: Duration = Duration::from_secs(3600);

/// The writes that add some rows, in the order in which every node must run them.
pub(crate) struct Additions {
    of_callers: Vec<Query>,
    /// Every batch writes these same few rows.
    of_summaries: Vec<Query>,
}

/// Requests and units, by counter and service.
#[derive(Default)]
struct Sums<'a>(BTreeMap<(&'a str, &'a str), (i64, i64)>);

/// The requests of one hour with one outcome.
#[derive(Default)]
struct Group<'a> {
    keys: Sums<'a>,
    tokens: Sums<'a>,
    traffic: Sums<'a>,
}

impl Additions {
    /// Adds `units` to the usage of the key and of each key above it.
    pub(crate) fn of_charge(key: &KeyRow, units: u64, at: Timestamp) -> Self {
        let above = key.delegated.iter().flat_map(|delegated| &delegated.chain);
        let mut rows = Vec::new();
        for id in above.chain([&key.id]) {
            let mut row = UsageRow::new(id.clone(), at, Outcome::Ok, 0);
            row.units = units.try_into().unwrap_or(i64::MAX);
            row.delegated = !rows.is_empty();
            rows.push(row);
        }
        Self::of(&rows, &StoredServices::default())
    }

    pub(super) fn of(rows: &[UsageRow], stored: &StoredServices) -> Self {
        let mut totals = BTreeMap::<&KeyId, KeyTotal>::new();
        let mut groups = BTreeMap::<(Timestamp, &str), Group<'_>>::new();
        for row in rows {
            let is_of_tokens = Level::of_counter(&row.key) == Level::Owner;
            if row.outcome == Outcome::Ok && row.count != 0 && !is_of_tokens {
                let total = totals.entry(&row.key).or_default();
                total.admitted = total.admitted.saturating_add(row.count);
                total.last_used_at = total.last_used_at.max(row.at.as_millis());
            }
            let group = groups
                .entry((row.at.floor(HOUR), row.outcome.as_str()))
                .or_default();
            if is_of_tokens {
                group.tokens.add(row.key.as_str(), row, stored);
            } else {
                group.keys.add(row.key.as_str(), row, stored);
            }
            if !row.delegated {
                group.traffic.add("", row, stored);
            }
        }

        let mut of_callers = vec![usage::add_totals(&totals)];
        let mut of_tokens = Vec::new();
        let mut of_summaries = Vec::new();
        for ((hour, outcome), group) in groups {
            of_callers.extend(
                group
                    .keys
                    .query(|sums| usage::add_to_keys(hour, outcome, sums)),
            );
            of_tokens.extend(
                group
                    .tokens
                    .query(|sums| usage::add_to_tokens(hour, outcome, sums)),
            );
            of_summaries.extend(
                group
                    .traffic
                    .query(|sums| usage::add_to_traffic(hour, outcome, sums)),
            );
        }
        of_callers.extend(of_tokens);
        for (hour, keys) in busiest_keys(rows) {
            of_summaries.extend(busy_keys::nominate(hour, &keys));
        }
        Self {
            of_callers,
            of_summaries,
        }
    }

    /// Defers the writes, and leaves `transaction` with the lock on the summaries.
    pub(crate) fn write(self, transaction: &mut Connection) {
        transaction.defer_all(self.of_callers);
        locks::lock_summaries(transaction);
        transaction.defer_all(self.of_summaries);
    }
}

impl<'a> Sums<'a> {
    fn add(&mut self, counter: &'a str, row: &'a UsageRow, stored: &StoredServices) {
        let mut requests_left = row.count;
        let mut units_left = row.units;
        for part in &row.services {
            if stored.allows(row.outcome, &part.service) {
                self.add_part((counter, part.service.as_str()), part.count, part.units);
                requests_left = requests_left.saturating_sub(part.count);
                units_left = units_left.saturating_sub(part.units);
            }
        }
        if requests_left != 0 || units_left != 0 {
            self.add_part((counter, ""), requests_left, units_left);
        }
    }

    fn add_part(&mut self, row: (&'a str, &'a str), requests: i64, units: i64) {
        let sums = self.0.entry(row).or_default();
        sums.0 = sums.0.saturating_add(requests);
        sums.1 = sums.1.saturating_add(units).clamp(-MAX_UNITS, MAX_UNITS);
    }

    /// The query that `write` makes of these sums, if there are any.
    fn query(self, write: impl FnOnce(&[Addition<'_>]) -> Query) -> Option<Query> {
        let additions: Vec<Addition<'_>> = self
            .0
            .into_iter()
            .map(|((counter, service), (requests, units))| {
                Addition(counter, service, requests, units)
            })
            .collect();
        (!additions.is_empty()).then(|| write(&additions))
    }
}

/// The keys with the most requests in `rows`, by hour. Those that used a service are picked apart,
/// so that busier keys do not hide the agents.
fn busiest_keys(rows: &[UsageRow]) -> BTreeMap<Timestamp, Vec<&KeyId>> {
    let is_root_key = |row: &&UsageRow| !row.delegated && Level::of_counter(&row.key) == Level::Key;
    let (with_service, without): (Vec<&UsageRow>, Vec<&UsageRow>) = rows
        .iter()
        .filter(is_root_key)
        .partition(|row| !row.services.is_empty());
    let mut busiest = BTreeMap::<Timestamp, Vec<&KeyId>>::new();
    for mut rows in [with_service, without] {
        rows.sort_by_key(|row| Reverse(row.count));
        for row in rows.into_iter().take(busy_keys::KEPT) {
            let keys = busiest.entry(row.at.floor(HOUR)).or_default();
            if !keys.contains(&&row.key) {
                keys.push(&row.key);
            }
        }
    }
    busiest
}
