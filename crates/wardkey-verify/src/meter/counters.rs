use std::time::Duration;

use wardkey_core::store::{Outcome, UsageRow};
use wardkey_core::{Code, KeyId, Timestamp};

use super::reserved_quota::ReservedQuota;
use super::windows::RateWindows;
use crate::time::Nanos;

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
    /// Requests admitted since usage was last taken. Negative if a route has since refused a
    /// request that was already taken.
    admitted: i32,
    /// The monotonic time of the last admission, in milliseconds that wrap.
    last_admitted: u32,
    extras: Option<Box<Extras>>,
}

/// What most keys never need. It is boxed to meet the `scale` benchmark's bytes for each key.
#[derive(Debug, Default)]
struct Extras {
    kind: KeyKind,
    refused: Vec<(Code, i64)>,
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

    #[inline]
    pub(crate) fn count_admitted(&mut self, now: Nanos) {
        self.admitted = self.admitted.saturating_add(1);
        self.last_admitted = wrapping_millis(now);
    }

    pub(crate) fn count_refused(&mut self, code: Code) {
        let refused = &mut self.extras().refused;
        match refused.iter_mut().find(|(counted, _)| *counted == code) {
            Some((_, count)) => *count += 1,
            None => refused.push((code, 1)),
        }
    }

    /// Moves one request from the admitted to the refused.
    pub(crate) fn recount_as_refused(&mut self, code: Code) {
        self.admitted = self.admitted.saturating_sub(1);
        self.count_refused(code);
    }

    /// How many requests were admitted since usage was last taken.
    pub(crate) fn admitted(&self) -> u64 {
        self.admitted.try_into().unwrap_or(0)
    }

    /// Moves the counts into `rows`. `now` and `wall` are the same moment on the two clocks.
    pub(super) fn take_usage(
        &mut self,
        key: &KeyId,
        now: Nanos,
        wall: Timestamp,
        rows: &mut Vec<UsageRow>,
    ) {
        let kind = self
            .extras
            .as_ref()
            .map_or(KeyKind::Root, |extras| extras.kind);
        let mut push = |at: Timestamp, outcome: Outcome, count: i64| {
            let mut row = UsageRow::new(key.clone(), at, outcome, count);
            row.delegated = kind == KeyKind::Delegated;
            rows.push(row);
        };
        let admitted = std::mem::take(&mut self.admitted);
        if admitted != 0 {
            // Negative if the request came after `now` was read.
            let ago = wrapping_millis(now)
                .wrapping_sub(self.last_admitted)
                .cast_signed();
            let ago = Duration::from_millis(ago.try_into().unwrap_or(0));
            push(wall.saturating_sub(ago), Outcome::Ok, admitted.into());
        }
        if let Some(extras) = &mut self.extras {
            for (code, count) in std::mem::take(&mut extras.refused) {
                push(wall, Outcome::Refused(code), count);
            }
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
