//! Rate limits and quotas, as the pages of keys, agents, owners and plans show them.

use wardkey_core::{Level, LevelStatus, Quota, RateLimit, Timestamp};
use wardkey_manage::Owner;

use super::names::{Kind, Names};
use super::owner_links::owner_cell;
use crate::console::form::Field;
use crate::console::format::{joined, number, span};
use crate::console::view::{Cell, Table};
use crate::console::visit::Visit;

/// What is left of a quota.
pub(super) struct QuotaLeft {
    pub(super) quota: Option<Quota>,
    pub(super) remaining: Option<u64>,
    pub(super) overdraft: Option<u64>,
    pub(super) resets_at: Option<Timestamp>,
}

impl QuotaLeft {
    pub(super) fn of_owner(owner: &Owner) -> Self {
        Self {
            quota: owner.effective_quota,
            remaining: owner.quota_remaining,
            overdraft: owner.quota_overdraft,
            resets_at: owner.quota_resets_at,
        }
    }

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

/// The levels that a key shares with others, if there are any.
pub(super) fn table<'a>(
    visit: &Visit,
    levels: &[&'a LevelStatus],
    names: &Names<'a>,
) -> Option<Table> {
    let of_level = |level: &&'a LevelStatus| {
        let (whose, name) = match (level.level, level.id.parse()) {
            (Level::Owner, Ok(owner)) => ("Its owner", owner_cell(visit, &owner)),
            (Level::Agent, _) => ("Its agent", names.cell(visit, Kind::Agent, &level.id)),
            _ => ("A key above it", names.cell(visit, Kind::Key, &level.id)),
        };
        let left = QuotaLeft {
            quota: level.quota,
            remaining: level.quota_remaining,
            overdraft: level.quota_overdraft,
            resets_at: level.quota_resets_at,
        };
        let rate_limits = Cell::codes(level.rate_limits.iter().map(|rate| rate.limit), "None");
        vec![
            Cell::text(whose),
            name,
            rate_limits,
            left.cell(visit.manager().now()),
        ]
    };
    (!levels.is_empty()).then(|| shared_limits(levels.iter().map(of_level)))
}

/// The same table for an agent, whose only shared level is its owner.
pub(super) fn table_of_owner(visit: &Visit, owner: &Owner) -> Option<Table> {
    let has_limits = !owner.effective_rate_limits.is_empty() || owner.effective_quota.is_some();
    let row = vec![
        Cell::text("Its owner"),
        owner_cell(visit, &owner.id),
        Cell::codes(&owner.effective_rate_limits, "None"),
        QuotaLeft::of_owner(owner).cell(visit.manager().now()),
    ];
    has_limits.then(|| shared_limits([row]))
}

fn shared_limits(rows: impl IntoIterator<Item = Vec<Cell>>) -> Table {
    Table::new(&["Level", "Name", "Rate limits", "Quota"], rows, ("", "")).heading("Shared limits")
}
