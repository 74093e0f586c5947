//! The counters of each key, agent, owner and route: rate-limit windows, reserved quota and
//! unwritten usage.
//!
//! A meter belongs to an id, so it outlives eviction, edits and rotation. All its counters are
//! behind one lock, so that a request takes only one. This module has the arithmetic and does no
//! I/O. `RateLimiter`, `QuotaLedger` and `UsageRecorder` decide when to apply it.

mod counters;
mod holder;
mod key_meter;
mod open_hold;
mod refusals;
mod reserved_quota;
mod table;
mod tallies;
mod windows;

pub(crate) use self::counters::{Counters, KeyKind};
pub(crate) use self::key_meter::Meter;
pub(crate) use self::open_hold::OpenHold;
pub(crate) use self::refusals::LatestRefusals;
pub(crate) use self::reserved_quota::{Coverage, QuotaTerms, Receipt, Release};
pub(crate) use self::table::{Drain, MeterTable};
pub(crate) use self::tallies::Amount;
pub(crate) use self::windows::RateWindows;
