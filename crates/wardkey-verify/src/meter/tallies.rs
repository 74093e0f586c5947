//! A caller's unwritten requests and units, by outcome and service.

use wardkey_core::store::{Outcome, ServiceCount, UsageRow};
use wardkey_core::{Code, ServiceName};

/// A client can ask for any name that it is not granted. Beyond this many, they count as no service.
const MAX_UNGRANTED_SERVICES: usize = 16;
const NOT_GRANTED: Outcome = Outcome::Refused(Code::ServiceNotGranted);

/// A number of requests and of units to add to usage. Negative numbers take back earlier ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Amount {
    pub(crate) requests: i64,
    pub(crate) units: i64,
}

/// Sorted by outcome, and then by service.
#[derive(Debug, Default)]
pub(super) struct Tallies(Vec<Tally>);

#[derive(Debug)]
struct Tally {
    outcome: Outcome,
    service: Option<ServiceName>,
    amount: Amount,
}

impl Amount {
    pub(crate) fn new(requests: i64, units: u64) -> Self {
        Self {
            requests,
            units: units.try_into().unwrap_or(i64::MAX),
        }
    }

    pub(crate) fn negated(self) -> Self {
        Self {
            requests: -self.requests,
            units: -self.units,
        }
    }
}

impl Tallies {
    pub(super) fn add(&mut self, outcome: Outcome, service: Option<&ServiceName>, amount: Amount) {
        let found = self.0.binary_search_by(|tally| {
            (tally.outcome, tally.service.as_ref()).cmp(&(outcome, service))
        });
        match found {
            Ok(position) => {
                let sum = &mut self.0[position].amount;
                sum.requests = sum.requests.saturating_add(amount.requests);
                sum.units = sum.units.saturating_add(amount.units);
            }
            Err(_) if outcome == NOT_GRANTED && service.is_some() && self.has_most_ungranted() => {
                self.add(outcome, None, amount);
            }
            Err(position) => {
                // Most keys never have a second tally, and a `Vec` would make room for four.
                if self.0.is_empty() {
                    self.0.reserve_exact(1);
                }
                let tally = Tally {
                    outcome,
                    service: service.cloned(),
                    amount,
                };
                self.0.insert(position, tally);
            }
        }
    }

    /// The number of admitted requests.
    pub(super) fn admitted(&self) -> i64 {
        let admitted = self.0.iter().filter(|tally| tally.outcome == Outcome::Ok);
        admitted.map(|tally| tally.amount.requests).sum()
    }

    /// Adds one row for each outcome to `rows`. `empty_row` makes such a row with nothing counted.
    pub(super) fn write_rows(
        &self,
        empty_row: impl Fn(Outcome) -> UsageRow,
        rows: &mut Vec<UsageRow>,
    ) {
        for tallies in self.0.chunk_by(|a, b| a.outcome == b.outcome) {
            let mut row = empty_row(tallies[0].outcome);
            for Tally {
                service, amount, ..
            } in tallies
            {
                row.count = row.count.saturating_add(amount.requests);
                row.units = row.units.saturating_add(amount.units);
                if let Some(service) = service.clone().filter(|_| *amount != Amount::default()) {
                    let part = ServiceCount::new(service, amount.requests, amount.units);
                    row.services.push(part);
                }
            }
            if row.count != 0 || row.units != 0 || !row.services.is_empty() {
                rows.push(row);
            }
        }
    }

    fn has_most_ungranted(&self) -> bool {
        let ungranted = self.0.iter().filter(|tally| tally.outcome == NOT_GRANTED);
        ungranted.count() >= MAX_UNGRANTED_SERVICES
    }
}
