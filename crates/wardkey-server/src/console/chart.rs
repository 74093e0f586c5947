//! Requests by outcome, or the units that they cost, as stacked bars.

use std::collections::BTreeMap;

use askama::Template;
use wardkey_core::Timestamp;
use wardkey_manage::{Granularity, Usage, UsageQuery};

use super::format::{number, utc};
use super::view::Link;
use super::visit::Visit;

/// The height of the drawing, in its own units. Each bar is ten wide.
const HEIGHT: f64 = 100.0;
/// The stylesheet lays out this many steps of each axis.
const VALUE_STEPS: u64 = 4;
const TIME_STEPS: u32 = 6;
/// Stands where an outcome would, in a chart of units.
const UNITS: &str = "units";

#[derive(Template)]
#[template(path = "chart.html")]
pub(super) struct Chart {
    /// `Requests` or `Units`.
    measure: &'static str,
    period: &'static str,
    /// `an hour` or `a day`.
    per_bar: &'static str,
    switches: [Link; 2],
    width: u32,
    blocks: Vec<Block>,
    /// From the top down.
    value_labels: Vec<String>,
    time_labels: Vec<String>,
    /// Each outcome's name, colour and total.
    legend: Vec<(String, &'static str, String)>,
}

struct Block {
    x: u32,
    y: String,
    height: String,
    colour: &'static str,
    title: String,
}

/// The stretch of time that the visitor has chosen.
#[derive(Clone, Copy)]
pub(super) struct Period {
    by: Granularity,
    bars: u32,
    start: Timestamp,
}

impl Period {
    pub(super) fn of(visit: &Visit) -> Self {
        let (by, bars) = if visit.query().get("by") == "day" {
            (Granularity::Day, 30)
        } else {
            (Granularity::Hour, 24)
        };
        Self {
            by,
            bars,
            start: visit
                .manager()
                .now()
                .floor(by.length())
                .saturating_sub(by.length() * (bars - 1)),
        }
    }

    pub(super) fn query(self) -> UsageQuery {
        UsageQuery::default().by(self.by).since(self.start)
    }

    pub(super) fn chart(self, visit: &Visit, usage: &Usage) -> Chart {
        let query = visit.query();
        let in_units = query.get("in") == UNITS;
        let (measure, other_measure) = if in_units {
            ("Units", Link::new("Show requests", query.with("in", "")))
        } else {
            ("Requests", Link::new("Show units", query.with("in", UNITS)))
        };
        let (period, per_bar, other_period) = if self.by == Granularity::Day {
            (
                "last 30 days",
                "a day",
                Link::new("Show 24 hours", query.with("by", "")),
            )
        } else {
            (
                "last 24 hours",
                "an hour",
                Link::new("Show 30 days", query.with("by", "day")),
            )
        };
        let bars: Vec<(Timestamp, Stack<'_>)> = usage
            .items
            .iter()
            .map(|bucket| {
                (
                    bucket.start,
                    stack(&bucket.counts, in_units.then_some(bucket.units)),
                )
            })
            .collect();
        let heights = bars
            .iter()
            .map(|(_, stack)| stack.iter().map(|(_, count)| count).sum());
        let step = round_up(heights.max().unwrap_or(0_u64).div_ceil(VALUE_STEPS));
        let totals = stack(&usage.totals, in_units.then_some(usage.units));
        Chart {
            measure,
            period,
            per_bar,
            switches: [other_measure, other_period],
            width: self.bars * 10,
            blocks: bars
                .iter()
                .flat_map(|(start, stack)| {
                    self.blocks(*start, stack, step.saturating_mul(VALUE_STEPS))
                })
                .collect(),
            value_labels: (0..=VALUE_STEPS)
                .rev()
                .map(|line| short_number(line.saturating_mul(step)))
                .collect(),
            time_labels: (0..TIME_STEPS).map(|step| self.time_label(step)).collect(),
            legend: totals
                .into_iter()
                .map(|(outcome, total)| (name(outcome), colour(outcome), number(total)))
                .collect(),
        }
    }

    /// The blocks of the bar that starts at `start`, in a chart that goes up to `highest`.
    fn blocks(self, start: Timestamp, stack: &Stack<'_>, highest: u64) -> Vec<Block> {
        let bar = start.since(self.start).as_secs() / self.by.length().as_secs();
        let time = match self.by {
            Granularity::Day => utc(start)[..10].to_owned(),
            _ => format!("{} UTC", &utc(start)[..16]),
        };
        let mut top = HEIGHT;
        let mut blocks = Vec::new();
        for &(outcome, count) in stack {
            // At least a hairline, so that a few refusals beside much traffic can be seen.
            let height = (count as f64 / highest as f64 * HEIGHT).max(0.7);
            top -= height;
            blocks.push(Block {
                x: bar.min(self.bars.into()) as u32 * 10 + 1,
                y: format!("{top:.2}"),
                height: format!("{height:.2}"),
                colour: colour(outcome),
                title: format!("{time}: {} {}", number(count), name(outcome)),
            });
        }
        blocks
    }

    /// `MM-DD` or `HH:MM`, for the first bar of a step.
    fn time_label(self, step: u32) -> String {
        let start = self
            .start
            .saturating_add(self.by.length() * (step * self.bars / TIME_STEPS));
        let digits = if self.by == Granularity::Day {
            5..10
        } else {
            11..16
        };
        utc(start)[digits].to_owned()
    }
}

/// The parts of one bar, from the bottom up.
type Stack<'a> = Vec<(&'a str, u64)>;

/// The requests of each outcome with the admitted ones first, or else only `units`.
fn stack(counts: &BTreeMap<String, u64>, units: Option<u64>) -> Stack<'_> {
    let mut stack: Stack<'_> = match units {
        Some(units) => vec![(UNITS, units)],
        None => counts
            .iter()
            .map(|(outcome, count)| (&**outcome, *count))
            .collect(),
    };
    stack.retain(|(_, count)| *count > 0);
    stack.sort_by_key(|(outcome, _)| *outcome != "ok");
    stack
}

/// The least number from 1 up that is not below `count`, and has one digit before its zeros.
fn round_up(count: u64) -> u64 {
    let power = 10_u64.pow(count.max(1).ilog10());
    count.max(1).div_ceil(power).saturating_mul(power)
}

/// A round number, such as `800`, `1.2k` or `40M`.
fn short_number(count: u64) -> String {
    for (size, suffix) in [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")] {
        if count as f64 >= size {
            return format!("{}{suffix}", count as f64 / size);
        }
    }
    count.to_string()
}

fn name(outcome: &str) -> String {
    if outcome == "ok" {
        "admitted".into()
    } else {
        outcome.replace('_', " ")
    }
}

fn colour(outcome: &str) -> &'static str {
    match outcome {
        "ok" | UNITS => "admitted",
        "rate_limited" => "limited",
        "quota_exceeded" | "too_many_failures" => "spent",
        "invalid_key" | "invalid_token" => "invalid",
        "key_expired" => "expired",
        "insufficient_scope" | "service_not_granted" | "ip_not_allowed" => "forbidden",
        _ => "other",
    }
}
