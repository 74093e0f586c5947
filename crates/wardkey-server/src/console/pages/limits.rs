//! Rate limits and quotas, as the pages of keys, agents, owners and plans show them.

use wardkey_core::{Level, LevelStatus, Quota, RateLimit, Timestamp};

use crate::console::form::Field;
use crate::console::format::{joined, number, span};
use crate::console::view::{Cell, Table};

/// What is left of a quota.
pub(super) struct QuotaLeft {
    pub(super) quota: Option<Quota>,
    pub(super) remaining: Option<u64>,
    pub(super) overdraft: Option<u64>,
    pub(super) resets_at: Option<Timestamp>,
}

impl QuotaLeft {
    pub(super) fn cell(self, now: Timestamp) -> Cell {
        let (Some(quota), Some(left)) = (self.quota, self.remaining) else {
            return Cell::maybe(self.quota, "None");
        };
        let mut text = format!("{} of {} left", number(left), number(quota.limit()));
        if let Some(debt) = self.overdraft.filter(|debt| *debt > 0) {
            text += &format!("; overdrawn by {}", number(debt));
        }
        if let Some(at) = self.resets_at {
            text += &format!("; resets in {}", span(at.since(now)));
        }
        Cell::Meter {
            value: left,
            max: quota.limit(),
            text,
        }
    }
}

/// The fields `rateLimits` and `quota`. `if_empty` says what an empty one means.
pub(super) fn fields(
    rate_limits: &[RateLimit],
    quota: Option<Quota>,
    if_empty: &str,
) -> [Field; 2] {
    [
        Field::text("rateLimits", "Rate limits")
            .stored([joined(rate_limits)])
            .help(format!(
                "Such as 600/min, separated by commas. Empty means {if_empty}."
            )),
        Field::text("quota", "Quota").stored(quota).help(format!(
            "Such as 10000/month, 500/day or 1000/total. Empty means {if_empty}."
        )),
    ]
}

/// The levels that a key shares with others.
pub(super) fn table(levels: &[&LevelStatus], now: Timestamp) -> Table {
    let row = |level: &&LevelStatus| {
        let whose = match level.level {
            Level::Owner => "Its owner",
            Level::Agent => "Its agent",
            _ => "A key above it",
        };
        let left = QuotaLeft {
            quota: level.quota,
            remaining: level.quota_remaining,
            overdraft: level.quota_overdraft,
            resets_at: level.quota_resets_at,
        };
        vec![
            Cell::text(whose),
            Cell::code(&level.id),
            Cell::codes(level.rate_limits.iter().map(|rate| rate.limit), "None"),
            left.cell(now),
        ]
    };
    let columns = ["Level", "Id", "Rate limits", "Quota"];
    Table::new(&columns, levels.iter().map(row), ("", "")).heading("Shared limits")
}
