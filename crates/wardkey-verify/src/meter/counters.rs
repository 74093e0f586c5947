use std::time::Duration;

use wardkey_core::store::{Outcome, RefusalRow, ServiceCount, UsageRow};
use wardkey_core::{KeyId, ServiceName, Timestamp};

use super::refusals::LatestRefusals;
use super::reserved_quota::ReservedQuota;
use super::tallies::{Amount, Tallies};
use super::windows::RateWindows;
use crate::time::Nanos;

/// How many of a key's refusals one batch has at most.
const REFUSALS_PER_BATCH: usize = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum KeyKind {
    /// A key that no other minted, or a level that is no key.
    #[default]
    Root,
    /// A key that another minted. The key at the top of its chain counts its requests too.
    Delegated,
}

/// What is behind a meter's lock.
#[derive(Debug, Default)]
pub(crate) struct Counters {
    windows: RateWindows,
    /// The requests since usage was last taken that were admitted for `service`, at one unit each.
    /// All others are in `Extras::tallies`.
    admitted: i32,
    /// The service that `admitted` counts. Most keys use one or none, and so need no tallies.
    service: Option<ServiceName>,
    /// The monotonic time of the last admission, in milliseconds that wrap.
    last_admitted: u32,
    extras: Option<Box<Extras>>,
}

/// What most keys never need. It is boxed to meet the `scale` benchmark's bytes for each key.
#[derive(Debug, Default)]
struct Extras {
    kind: KeyKind,
    tallies: Tallies,
    refusals: LatestRefusals<REFUSALS_PER_BATCH>,
    quota: Option<Box<ReservedQuota>>,
}

impl Counters {
    pub(super) fn new(kind: KeyKind) -> Self {
        let mut counters = Self::default();
        if kind == KeyKind::Delegated {
            counters.extras().kind = kind;
        }
        counters
    }

    #[inline]
    pub(crate) fn windows(&mut self) -> &mut RateWindows {
        &mut self.windows
    }

    pub(crate) fn quota(&mut self) -> &mut ReservedQuota {
        self.extras().quota.get_or_insert_default()
    }

    /// Counts an admitted request that costs `units`.
    #[inline]
    pub(crate) fn count_admitted(&mut self, service: Option<&ServiceName>, units: u64, now: Nanos) {
        if self.admitted == 0 && self.service.as_ref() != service {
            self.service = service.cloned();
        }
        if self.service.as_ref() == service && units == 1 {
            self.admitted = self.admitted.saturating_add(1);
        } else {
            self.count(Outcome::Ok, service, Amount::new(1, units));
        }
        self.last_admitted = wrapping_millis(now);
    }

    pub(crate) fn count(
        &mut self,
        outcome: Outcome,
        service: Option<&ServiceName>,
        amount: Amount,
    ) {
        self.extras().tallies.add(outcome, service, amount);
    }

    pub(crate) fn note_refusal(&mut self, refusal: RefusalRow) {
        self.extras().refusals.add(refusal);
    }

    /// How many requests were admitted since usage was last taken.
    pub(crate) fn admitted(&self) -> u64 {
        let extras = self.extras.as_ref();
        let others = extras.map_or(0, |extras| extras.tallies.admitted());
        (i64::from(self.admitted) + others).try_into().unwrap_or(0)
    }

    /// Moves the counts into `rows`, and the refusals into `refusals`. `now` and `wall` are the same
    /// moment on the two clocks.
    pub(super) fn take_usage(
        &mut self,
        key: &KeyId,
        (now, wall): (Nanos, Timestamp),
        rows: &mut Vec<UsageRow>,
        refusals: &mut Vec<RefusalRow>,
    ) {
        let admitted = i64::from(std::mem::take(&mut self.admitted));
        let last_admitted = self.last_admitted;
        let admitted_at = || {
            // Negative if the request came after `now` was read.
            let ago = wrapping_millis(now)
                .wrapping_sub(last_admitted)
                .cast_signed();
            wall.saturating_sub(Duration::from_millis(ago.try_into().unwrap_or(0)))
        };
        let Some(extras) = &mut self.extras else {
            if admitted != 0 {
                let mut row = UsageRow::new(key.clone(), admitted_at(), Outcome::Ok, admitted);
                if let Some(service) = &self.service {
                    row.services = vec![ServiceCount::new(service.clone(), admitted, admitted)];
                }
                rows.push(row);
            }
            return;
        };
        let mut tallies = std::mem::take(&mut extras.tallies);
        if admitted != 0 {
            let amount = Amount::new(admitted, admitted.unsigned_abs());
            tallies.add(Outcome::Ok, self.service.as_ref(), amount);
        }
        let empty_row = |outcome: Outcome| {
            let at = match outcome {
                Outcome::Ok => admitted_at(),
                Outcome::Refused(_) => wall,
            };
            let mut row = UsageRow::new(key.clone(), at, outcome, 0);
            row.delegated = extras.kind == KeyKind::Delegated;
            row
        };
        tallies.write_rows(empty_row, rows);
        refusals.extend(extras.refusals.take());
        if extras.kind == KeyKind::Root && extras.quota.is_none() {
            self.extras = None;
        }
    }

    /// The key's reserved quota, if it has ever had one.
    pub(super) fn existing_quota(&mut self) -> Option<&mut ReservedQuota> {
        self.extras.as_mut()?.quota.as_deref_mut()
    }

    /// Whether forgetting these counters would lose quota.
    pub(super) fn holds_quota(&mut self) -> bool {
        self.existing_quota().is_some_and(|quota| !quota.is_empty())
    }

    fn extras(&mut self) -> &mut Extras {
        self.extras.get_or_insert_default()
    }
}

#[inline]
fn wrapping_millis(now: Nanos) -> u32 {
    (now / 1_000_000) as u32
}
