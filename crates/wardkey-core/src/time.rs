use std::fmt;
use std::str::FromStr;
use std::time::{Duration, SystemTime};

use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use serde::{Serialize, Serializer};

use crate::InvalidValue;

const DATE_FORMS: &str = "write 2027-03-04, 2027-03-04 15:30, 2027-03-04T15:30:00+09:00, \
                          4 Mar 2027 or March 4, 2027; without an offset the time is UTC";

/// A moment in UTC, to the millisecond, from 1970 to 9999. It is written as RFC 3339.
///
/// ```
/// use std::time::Duration;
/// use wardkey_core::Timestamp;
///
/// let issued: Timestamp = "4 Mar 2027".parse()?;
/// let expires = issued.saturating_add(Duration::from_secs(30 * 86_400));
/// assert_eq!(expires.to_string(), "2027-04-03T00:00:00Z");
///
/// // Day and month could be either way round, so this date is refused.
/// assert!("03/04/2027".parse::<Timestamp>().is_err());
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    /// The start of 1970.
    pub const MIN: Self = Self(0);
    /// The latest moment that can be held, on 30 December 9999.
    pub const MAX: Self = Self(253_402_207_200_000);

    /// The moment this many milliseconds after the start of 1970, clamped to the range.
    pub fn from_millis(millis: i64) -> Self {
        Self(millis.clamp(Self::MIN.0, Self::MAX.0))
    }

    /// The milliseconds since the start of 1970.
    pub fn as_millis(self) -> i64 {
        self.0
    }

    /// Adds `duration` to this moment, or returns `None` past [`Timestamp::MAX`].
    pub fn checked_add(self, duration: Duration) -> Option<Self> {
        let sum = self.0.checked_add(duration.as_millis().try_into().ok()?)?;
        (sum <= Self::MAX.0).then_some(Self(sum))
    }

    /// Adds `duration` to this moment, and stops at [`Timestamp::MAX`].
    pub fn saturating_add(self, duration: Duration) -> Self {
        self.checked_add(duration).unwrap_or(Self::MAX)
    }

    /// Subtracts `duration` from this moment, and stops at [`Timestamp::MIN`].
    pub fn saturating_sub(self, duration: Duration) -> Self {
        Self::from_millis(self.0 - duration.as_millis().try_into().unwrap_or(i64::MAX))
    }

    /// The time from `earlier` to `self`, or zero if that is negative.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis((self.0 - earlier.0).try_into().unwrap_or(0))
    }

    /// The start of the period that holds this moment, such as its UTC hour or day.
    pub fn floor(self, period: Duration) -> Self {
        let period = i64::try_from(period.as_millis()).unwrap_or(i64::MAX).max(1);
        Self(self.0 - self.0 % period)
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        Self::MIN.saturating_add(
            time.duration_since(SystemTime::UNIX_EPOCH)
                .unwrap_or_default(),
        )
    }
}

impl From<Timestamp> for SystemTime {
    fn from(time: Timestamp) -> Self {
        Self::UNIX_EPOCH + time.since(Timestamp::MIN)
    }
}

/// Reads RFC 3339 and the unambiguous ways people write a date. A date alone means its start.
impl FromStr for Timestamp {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let trimmed = text.trim();
        let exact = trimmed.parse::<jiff::Timestamp>().ok();
        exact
            .or_else(|| TimeZone::UTC.to_timestamp(civil(trimmed)?).ok())
            .map(|time| time.as_millisecond())
            .filter(|millis| *millis >= 0)
            .map(Self::from_millis)
            // The last hours of 9999 are a common way to write "never".
            .or_else(|| trimmed.starts_with("9999-12-3").then_some(Self::MAX))
            .ok_or_else(|| {
                let cause = if is_ambiguous(trimmed) {
                    "it is ambiguous, as day and month could be either way round; "
                } else {
                    ""
                };
                InvalidValue::new("date", text, format_args!("{cause}{DATE_FORMS}"))
            })
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = jiff::Timestamp::from_millisecond(self.0).unwrap_or(jiff::Timestamp::MAX);
        if self.0 % 1000 == 0 {
            write!(f, "{time}")
        } else {
            write!(f, "{time:.3}")
        }
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

wardkey_scope::deserialize_from_str!(Timestamp);

/// Reads a duration such as `30s`, `90d`, `1h 30m` or `2 weeks`. A month is 30.44 days and a
/// year 365.25.
///
/// # Errors
///
/// If `text` is not a duration, is too long, or has the ambiguous unit `M`.
pub fn parse_duration(text: &str) -> Result<Duration, InvalidValue> {
    let invalid = |rule: &str| InvalidValue::new("duration", text, rule);
    let trimmed = text.trim();
    let is_letter = |c: char| c.is_ascii_alphabetic();
    if trimmed
        .split(|c: char| !is_letter(c))
        .any(|unit| unit == "M")
    {
        return Err(invalid("`M` is ambiguous; write `min` or `months`"));
    }
    humantime::parse_duration(&trimmed.to_ascii_lowercase()).map_err(|error| match error {
        humantime::DurationError::NumberOverflow => invalid("it is too long"),
        _ => invalid("write a number and a unit, as in 30s, 15min, 24h, 90d or 2 weeks"),
    })
}

/// A date, with or without a time, that names no zone or names UTC.
fn civil(text: &str) -> Option<DateTime> {
    let text = text.strip_suffix("UTC").unwrap_or(text).trim_end();
    let spaced = text
        .replace(',', " ")
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ");
    let dates = [
        "%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y",
    ];
    let times = [" %H:%M:%S%.f", "T%H:%M:%S%.f", " %H:%M", "T%H:%M"];
    dates
        .iter()
        .find_map(|date| {
            let timed = |time: &&str| DateTime::strptime(format!("{date}{time}"), &spaced).ok();
            times
                .iter()
                .find_map(timed)
                .or_else(|| Some(Date::strptime(date, &spaced).ok()?.into()))
        })
        // Refuses two-digit years, which would otherwise be read as the first century.
        .filter(|time| time.year() >= 1970)
}

fn is_ambiguous(text: &str) -> bool {
    let date = text.split_whitespace().next().unwrap_or_default();
    let parts: Vec<&str> = date.split(['/', '-', '.']).collect();
    parts.len() == 3 && parts[0].len() <= 2 && parts.iter().all(|p| p.parse::<u16>().is_ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_are_read_as_people_write_them() {
        for (text, expected) in [
            ("2027-03-04", "2027-03-04T00:00:00Z"),
            (" 2027/3/4 ", "2027-03-04T00:00:00Z"),
            ("4 Mar 2027", "2027-03-04T00:00:00Z"),
            ("march 4, 2027", "2027-03-04T00:00:00Z"),
            ("2027-03-04 15:30", "2027-03-04T15:30:00Z"),
            ("2027-03-04 15:30:01 UTC", "2027-03-04T15:30:01Z"),
            ("2027-03-04T15:30:00.25", "2027-03-04T15:30:00.250Z"),
            ("2027-03-04T09:00:00+09:00", "2027-03-04T00:00:00Z"),
            ("2027-03-04 09:00:00.123456+00", "2027-03-04T09:00:00.123Z"),
            ("9999-12-31T23:59:59Z", "9999-12-30T22:00:00Z"),
        ] {
            assert_eq!(
                text.parse::<Timestamp>().unwrap().to_string(),
                expected,
                "{text}"
            );
        }
    }

    #[test]
    fn an_ambiguous_date_is_refused_with_the_accepted_forms() {
        for text in ["03/04/2027", "3.4.2027", "03-04-27", "27/03/04"] {
            let error = text.parse::<Timestamp>().unwrap_err().to_string();
            assert!(
                error.contains("ambiguous") && error.contains("2027-03-04"),
                "{error}"
            );
        }
        for text in [
            "",
            "soon",
            "2027-02-30",
            "1969-12-31",
            "2027-03-04 15:30 PST",
        ] {
            assert!(text.parse::<Timestamp>().is_err(), "{text}");
        }
    }

    #[test]
    fn durations_are_read_as_people_write_them() {
        for (text, seconds) in [
            ("0", 0),
            ("90d", 7_776_000),
            ("90 Days", 7_776_000),
            ("1h 30m", 5400),
            ("1.5h", 5400),
        ] {
            assert_eq!(parse_duration(text).unwrap().as_secs(), seconds, "{text}");
        }
        for text in ["", "90", "-1d", "6M", "18446744073709551616s"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn huge_durations_do_not_overflow() {
        assert_eq!(Timestamp::MIN.checked_add(Duration::MAX), None);
        assert_eq!(Timestamp::MAX.saturating_sub(Duration::MAX), Timestamp::MIN);
    }
}
