//! What a batch's rows add to each table.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use wardkey_core::store::{KeyRow, Outcome, UsageRow};
use wardkey_core::{KeyId, Level, ServiceName, Timestamp};

use super::counts::{Counts, Group};
use super::names::StoredServices;
use crate::db::{Connection, Query};
use crate::locks;
use crate::tables::busy_keys;
use crate::tables::usage::{self, Addition, KeyTotal};

/// The counts to add to the tables of keys, of tokens and of all traffic.
#[derive(Default)]
pub(crate) struct Additions {
    keys: Counts,
    tokens: Counts,
    traffic: Counts,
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
        let (of_tokens, of_keys): (Vec<&UsageRow>, Vec<&UsageRow>) = rows
            .iter()
            .partition(|row| Level::of_counter(&row.key) == Level::Owner);
        let by_counter =
            |rows: Vec<&UsageRow>| Counts::of(rows.into_iter().map(|row| (&row.key, row)), stored);
        let everyone = UsageRow::no_key();
        let roots = rows.iter().filter(|row| !row.delegated);
        Self {
            keys: by_counter(of_keys),
            tokens: by_counter(of_tokens),
            traffic: Counts::of(roots.map(|row| (&everyone, row)), stored),
        }
    }

    /// Adds only to the tables of keys.
    pub(super) fn of_keys(keys: Counts) -> Self {
        Self {
            keys,
            ..Self::default()
        }
    }

    /// Takes the keys' counts out, to be written later.
    pub(super) fn take_keys(&mut self) -> Counts {
        std::mem::take(&mut self.keys)
    }

    /// The writes, in the order in which every node must run them.
    pub(crate) fn into_writes(self) -> Writes {
        let mut of_callers = vec![usage::add_totals(&totals(&self.keys))];
        of_callers.extend(each_group(&self.keys, usage::add_to_keys));
        of_callers.extend(each_group(&self.tokens, usage::add_to_tokens));
        let mut of_summaries = each_group(&self.traffic, usage::add_to_traffic);
        for (hour, keys) in busiest_keys(&self.keys) {
            of_summaries.extend(busy_keys::nominate(hour, &keys));
        }
        Writes {
            of_callers,
            of_summaries,
        }
    }
}

pub(crate) struct Writes {
    of_callers: Vec<Query>,
    /// Every batch writes these same few rows.
    of_summaries: Vec<Query>,
}

impl Writes {
    /// Defers the writes, and leaves `transaction` with the lock on the summaries.
    pub(crate) fn defer(self, transaction: &mut Connection) {
        transaction.defer_all(self.of_callers);
        locks::lock_summaries(transaction);
        transaction.defer_all(self.of_summaries);
    }
}

/// The query that `add` makes of each group.
fn each_group(counts: &Counts, add: fn(Timestamp, &str, &[Addition<'_>]) -> Query) -> Vec<Query> {
    let query = |group: Group<'_>| {
        let additions: Vec<Addition<'_>> = (group.counts.iter())
            .map(|count| {
                let service = count.service.as_ref().map_or("", ServiceName::as_str);
                Addition(count.counter.as_str(), service, count.requests, count.units)
            })
            .collect();
        add(group.hour, group.outcome, &additions)
    };
    counts.groups().map(query).collect()
}

fn totals(keys: &Counts) -> BTreeMap<&KeyId, KeyTotal> {
    let mut totals = BTreeMap::<&KeyId, KeyTotal>::new();
    let admitted = keys
        .groups()
        .filter(|group| group.outcome == Outcome::Ok.as_str());
    for count in admitted.flat_map(|group| group.counts) {
        let total = totals.entry(&count.counter).or_default();
        total.admitted = total.admitted.saturating_add(count.requests);
        total.last_used_at = total.last_used_at.max(count.last_used_at);
    }
    totals.retain(|_, total| total.admitted != 0 || total.last_used_at != 0);
    totals
}

/// The requests of a key that is not delegated, in one hour and with one outcome.
struct Nominee<'a> {
    key: &'a KeyId,
    hour: Timestamp,
    requests: i64,
}

/// The keys with the most requests, by hour. Those that used a service are picked apart, so that
/// busier keys do not hide the agents.
fn busiest_keys(keys: &Counts) -> BTreeMap<Timestamp, Vec<&KeyId>> {
    let mut with_service = Vec::new();
    let mut without = Vec::new();
    for group in keys.groups() {
        for counts in group.counts.chunk_by(|a, b| a.counter == b.counter) {
            let key = &counts[0].counter;
            if counts[0].is_delegated || Level::of_counter(key) != Level::Key {
                continue;
            }
            let requests = counts.iter().map(|count| count.requests);
            let nominee = Nominee {
                key,
                hour: group.hour,
                requests: requests.fold(0, i64::saturating_add),
            };
            if counts.iter().any(|count| count.service.is_some()) {
                with_service.push(nominee);
            } else {
                without.push(nominee);
            }
        }
    }
    let mut busiest = BTreeMap::<Timestamp, Vec<&KeyId>>::new();
    for mut nominees in [with_service, without] {
        nominees.sort_by_key(|nominee| Reverse(nominee.requests));
        for nominee in nominees.into_iter().take(busy_keys::KEPT) {
            let keys = busiest.entry(nominee.hour).or_default();
            if !keys.contains(&nominee.key) {
                keys.push(nominee.key);
            }
        }
    }
    busiest
}
