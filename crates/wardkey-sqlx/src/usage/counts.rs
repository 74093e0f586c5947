//! Requests and units, added up by hour, outcome, counter and service.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize, Serializer};
use wardkey_core::store::{Outcome, UsageRow};
use wardkey_core::{KeyId, ServiceName, Timestamp};

use super::names::StoredServices;
use crate::tables::usage::MAX_UNITS;

const HOUR: Duration = Duration::from_secs(3600);

/// The groups of each hour, by the outcome's name. The usage journal stores this as JSON.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Counts(BTreeMap<i64, BTreeMap<String, Vec<Count>>>);

/// The counts of one hour with one outcome, in the order of their counters and services.
pub(super) struct Group<'a> {
    pub(super) hour: Timestamp,
    pub(super) outcome: &'a str,
    pub(super) counts: &'a [Count],
}

/// It is stored as an array, with the fields in this order.
#[derive(Deserialize)]
pub(super) struct Count {
    pub(super) counter: KeyId,
    pub(super) service: Option<ServiceName>,
    pub(super) requests: i64,
    pub(super) units: i64,
    /// In milliseconds. It is 0 if the count is of no newly admitted request.
    pub(super) last_used_at: i64,
    pub(super) is_delegated: bool,
}

impl Counts {
    /// The counts of `rows`, each under the counter that comes with it.
    pub(super) fn of<'a>(
        rows: impl Iterator<Item = (&'a KeyId, &'a UsageRow)>,
        stored: &StoredServices,
    ) -> Self {
        let mut groups = BTreeMap::<(Timestamp, Outcome), Vec<Count>>::new();
        for (counter, row) in rows {
            let group = groups.entry((row.at.floor(HOUR), row.outcome)).or_default();
            split_by_service(counter, row, stored, group);
        }
        let mut counts = Self::default();
        for ((hour, outcome), group) in groups {
            counts.add_group(hour.as_millis(), outcome.as_str().to_owned(), group);
        }
        counts
    }

    pub(super) fn add(&mut self, other: Self) {
        for (hour, groups) in other.0 {
            for (outcome, group) in groups {
                self.add_group(hour, outcome, group);
            }
        }
    }

    /// How many rows writing these counts takes.
    pub(super) fn len(&self) -> usize {
        self.groups().map(|group| group.counts.len()).sum()
    }

    /// The lowest counter, if there is any count.
    pub(super) fn first_counter(&self) -> Option<&KeyId> {
        let firsts = self.groups().filter_map(|group| group.counts.first());
        firsts.map(|count| &count.counter).min()
    }

    /// The groups that have a count, in the order of their hours and outcomes.
    pub(super) fn groups(&self) -> impl Iterator<Item = Group<'_>> {
        let groups = self.0.iter().flat_map(|(hour, groups)| {
            groups.iter().map(|(outcome, counts)| Group {
                hour: Timestamp::from_millis(*hour),
                outcome,
                counts,
            })
        });
        groups.filter(|group| !group.counts.is_empty())
    }

    fn add_group(&mut self, hour: i64, outcome: String, more: Vec<Count>) {
        let counts = self.0.entry(hour).or_default().entry(outcome).or_default();
        counts.extend(more);
        // The stable sort merges runs that are in order already.
        counts.sort_by(Count::order);
        counts.dedup_by(|later, earlier| {
            let is_same = earlier.order(later).is_eq();
            if is_same {
                earlier.add(later);
            }
            is_same
        });
    }
}

impl Count {
    fn order(&self, other: &Self) -> Ordering {
        (&self.counter, &self.service).cmp(&(&other.counter, &other.service))
    }

    fn add(&mut self, other: &Self) {
        self.requests = self.requests.saturating_add(other.requests);
        self.units = bounded(self.units.saturating_add(other.units));
        self.last_used_at = self.last_used_at.max(other.last_used_at);
    }
}

impl Serialize for Count {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let fields = (
            &self.counter,
            &self.service,
            self.requests,
            self.units,
            self.last_used_at,
            self.is_delegated,
        );
        fields.serialize(serializer)
    }
}

/// Adds one count for each service of `row` to `counts`, and one for the rest.
fn split_by_service(
    counter: &KeyId,
    row: &UsageRow,
    stored: &StoredServices,
    counts: &mut Vec<Count>,
) {
    let is_use = row.outcome == Outcome::Ok && row.count != 0;
    let count = |service: Option<&ServiceName>, requests: i64, units: i64| Count {
        counter: counter.clone(),
        service: service.cloned(),
        requests,
        units: bounded(units),
        last_used_at: if is_use { row.at.as_millis() } else { 0 },
        is_delegated: row.delegated,
    };
    let mut requests_left = row.count;
    let mut units_left = row.units;
    for part in &row.services {
        if stored.allows(row.outcome, &part.service) {
            counts.push(count(Some(&part.service), part.count, part.units));
            requests_left = requests_left.saturating_sub(part.count);
            units_left = units_left.saturating_sub(part.units);
        }
    }
    if requests_left != 0 || units_left != 0 {
        counts.push(count(None, requests_left, units_left));
    }
}

fn bounded(units: i64) -> i64 {
    units.clamp(-MAX_UNITS, MAX_UNITS)
}
