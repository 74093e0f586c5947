use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use crate::{InvalidValue, Timestamp};

/// Exact as a JSON number in every language.
const MAX_LIMIT: u64 = 1_000_000_000_000_000;
const DAY: Duration = Duration::from_secs(86_400);

/// A durable budget of units. Written `10000/month`, `500/day` or `1000/total`.
///
/// ```
/// use wardkey_core::{Quota, QuotaPeriod};
///
/// assert_eq!("500/day".parse(), Quota::new(500, QuotaPeriod::Day));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Quota {
    limit: u64,
    period: QuotaPeriod,
}

/// When a quota starts afresh.
///
/// ```
/// use wardkey_core::{QuotaPeriod, Timestamp};
///
/// let now: Timestamp = "2030-03-14 15:30".parse()?;
/// assert_eq!(QuotaPeriod::Month.start(now), "2030-03-01".parse()?);
/// assert_eq!(QuotaPeriod::Month.end(now), Some("2030-04-01".parse()?));
/// assert_eq!(QuotaPeriod::Total.end(now), None);
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum QuotaPeriod {
    /// The quota starts afresh at midnight, UTC.
    Day,
    /// The quota starts afresh on the first of each month, UTC.
    Month,
    /// The quota starts afresh only when an operator refills it.
    Total,
}

impl Quota {
    /// A quota of `limit` units in each period. A quota of 0 admits nothing.
    ///
    /// # Errors
    ///
    /// If `limit` is over 10^15.
    pub fn new(limit: u64, period: QuotaPeriod) -> Result<Self, InvalidValue> {
        if limit > MAX_LIMIT {
            return Err(InvalidValue::new(
                "quota",
                &limit.to_string(),
                "the limit is at most 10^15",
            ));
        }
        Ok(Self { limit, period })
    }

    /// The units that the quota allows in each period.
    pub fn limit(self) -> u64 {
        self.limit
    }

    /// When the quota starts afresh.
    pub fn period(self) -> QuotaPeriod {
        self.period
    }
}

impl QuotaPeriod {
    /// The start of the period that holds `now`.
    pub fn start(self, now: Timestamp) -> Timestamp {
        match self {
            Self::Day => now.floor(DAY),
            Self::Month => now
                .floor(DAY)
                .saturating_sub(DAY * (date(now).day().unsigned_abs() - 1).into()),
            Self::Total => Timestamp::MIN,
        }
    }

    /// The end of the period that holds `now`, or `None` for a total.
    pub fn end(self, now: Timestamp) -> Option<Timestamp> {
        let days = match self {
            Self::Day => 1,
            Self::Month => date(now).days_in_month().unsigned_abs(),
            Self::Total => return None,
        };
        self.start(now).checked_add(DAY * days.into())
    }
}

impl FromStr for Quota {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let invalid = || {
            InvalidValue::new(
                "quota",
                text,
                "write it as 10000/month, 500/day or 1000/total",
            )
        };
        let (limit, period) = text
            .split_once('/')
            .or_else(|| text.split_once(" per "))
            .unwrap_or((text, "total"));
        let period = match period.trim().to_ascii_lowercase().as_str() {
            "day" | "d" => QuotaPeriod::Day,
            "month" | "mo" => QuotaPeriod::Month,
            "total" => QuotaPeriod::Total,
            _ => return Err(invalid()),
        };
        Self::new(limit.trim().parse().map_err(|_| invalid())?, period)
    }
}

impl fmt::Display for Quota {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let period = match self.period {
            QuotaPeriod::Day => "day",
            QuotaPeriod::Month => "month",
            QuotaPeriod::Total => "total",
        };
        write!(f, "{}/{period}", self.limit)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
#[serde(expecting = r#"an object such as {"limit": 500, "period": "day"}"#)]
struct Unchecked {
    limit: u64,
    period: QuotaPeriod,
}

impl TryFrom<Unchecked> for Quota {
    type Error = InvalidValue;

    fn try_from(given: Unchecked) -> Result<Self, InvalidValue> {
        Self::new(given.limit, given.period)
    }
}

fn date(time: Timestamp) -> jiff::civil::Date {
    let time = jiff::Timestamp::from_millisecond(time.as_millis()).unwrap_or(jiff::Timestamp::MAX);
    TimeZone::UTC.to_datetime(time).date()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_month_runs_from_the_first_to_the_first_in_utc() {
        let at = |text: &str| text.parse::<Timestamp>().unwrap();
        let now = at("2028-03-01T08:59:59+09:00");
        assert_eq!(QuotaPeriod::Month.start(now), at("2028-02-01"));
        assert_eq!(QuotaPeriod::Month.end(now), Some(at("2028-03-01")));
    }
}
