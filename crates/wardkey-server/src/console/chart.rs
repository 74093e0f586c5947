//! Requests by outcome, as stacked bars.

use askama::Template;
use wardkey_core::Timestamp;
use wardkey_manage::{Granularity, Usage, UsageQuery};

use super::format::{number, utc};
use super::view::Link;
use super::visit::Visit;

/// The height of the drawing, in its own units. Each bar is ten wide.
const HEIGHT: f64 = 100.0;

#[derive(Template)]
#[template(path = "chart.html")]
pub(super) struct Chart {
    period: &'static str,
    switch: Link,
    width: u32,
    blocks: Vec<Block>,
    peak: String,
    start: String,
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
        let is_daily = self.by == Granularity::Day;
        let label = |time: Timestamp| {
            if is_daily {
                utc(time)[..10].to_owned()
            } else {
                format!("{} UTC", &utc(time)[..16])
            }
        };
        let peak = usage
            .items
            .iter()
            .map(|bucket| bucket.counts.values().sum::<u64>())
            .max()
            .unwrap_or(0);
        let mut outcomes: Vec<&String> = usage.totals.keys().collect();
        outcomes.sort_by_key(|outcome| *outcome != "ok");
        let mut blocks = Vec::new();
        for bucket in &usage.items {
            let bar = bucket.start.since(self.start).as_secs() / self.by.length().as_secs();
            let mut top = HEIGHT;
            for (outcome, count) in outcomes
                .iter()
                .filter_map(|outcome| Some((*outcome, *bucket.counts.get(*outcome)?)))
            {
                // At least a hairline, so that a few refusals beside much traffic can be seen.
                let height = (count as f64 / peak as f64 * (HEIGHT - 4.0)).max(0.7);
                top -= height;
                let title = format!(
                    "{}: {} {}",
                    label(bucket.start),
                    number(count),
                    name(outcome)
                );
                blocks.push(Block {
                    x: bar.min(self.bars.into()) as u32 * 10 + 1,
                    y: format!("{top:.2}"),
                    height: format!("{height:.2}"),
                    colour: colour(outcome),
                    title,
                });
            }
        }
        Chart {
            period: if is_daily {
                "last 30 days"
            } else {
                "last 24 hours"
            },
            switch: Link::new(
                if is_daily {
                    "Show 24 hours"
                } else {
                    "Show 30 days"
                },
                visit.query().with("by", if is_daily { "" } else { "day" }),
            ),
            width: self.bars * 10,
            blocks,
            peak: format!(
                "{} {}",
                number(peak),
                if is_daily { "a day" } else { "an hour" }
            ),
            start: label(self.start),
            legend: outcomes
                .iter()
                .map(|outcome| {
                    (
                        name(outcome),
                        colour(outcome),
                        number(usage.totals[*outcome]),
                    )
                })
                .collect(),
        }
    }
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
        "ok" => "admitted",
        "rate_limited" => "limited",
        "quota_exceeded" | "too_many_failures" => "spent",
        "invalid_key" | "invalid_token" => "invalid",
        "key_expired" => "expired",
        "insufficient_scope" | "service_not_granted" | "ip_not_allowed" => "forbidden",
        _ => "other",
    }
}
