use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use http::{HeaderMap, HeaderName};
use serde::{Deserialize, Serialize};

use wardkey_scope::internal::RuleRate;

use crate::{InvalidValue, Timestamp, parse_duration};

const MAX_LIMIT: u64 = 1_000_000_000;
const MAX_WINDOW_SECONDS: u64 = 366 * 86_400;

/// A rate limit: at most `limit` requests in any window of the given length. Written `60/min` or
/// `5/10s`.
///
/// ```
/// use wardkey_core::RateLimit;
///
/// assert_eq!("60/min".parse(), Ok(RateLimit::per_minute(60)));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", try_from = "Unchecked")]
pub struct RateLimit {
    limit: u32,
    window_seconds: u32,
}

impl RateLimit {
    /// A limit of `limit` requests in each `window`.
    ///
    /// # Errors
    ///
    /// Fails unless `limit` is from 1 to 1,000,000,000, and `window` is whole seconds up to 366
    /// days.
    pub fn new(limit: u64, window: Duration) -> Result<Self, InvalidValue> {
        let seconds = window.as_secs();
        let invalid =
            |rule: &str| InvalidValue::new("rate limit", &format!("{limit}/{window:?}"), rule);
        if !(1..=MAX_LIMIT).contains(&limit) {
            return Err(invalid("the limit is from 1 to 1000000000"));
        }
        if !(1..=MAX_WINDOW_SECONDS).contains(&seconds) || window.subsec_nanos() != 0 {
            return Err(invalid(
                "the window is whole seconds, from 1 second to 366 days",
            ));
        }
        Ok(Self {
            limit: limit as u32,
            window_seconds: seconds as u32,
        })
    }

    /// A limit of `limit` requests a minute, with `limit` clamped to between 1 and 1,000,000,000.
    pub fn per_minute(limit: u32) -> Self {
        Self {
            limit: limit.clamp(1, MAX_LIMIT as u32),
            window_seconds: 60,
        }
    }

    /// The most requests admitted in any window.
    pub fn limit(self) -> u32 {
        self.limit
    }

    /// The length of the window.
    pub fn window(self) -> Duration {
        Duration::from_secs(self.window_seconds.into())
    }

    /// Whether traffic that obeys `self` always obeys `other`.
    ///
    /// `1/s` is within `60/min`. `3600/h` is not, since it allows a burst of 3,600.
    pub fn is_within(self, other: Self) -> bool {
        let windows = other.window_seconds.div_ceil(self.window_seconds);
        u64::from(self.limit) * u64::from(windows) <= u64::from(other.limit)
    }
}

impl From<RateLimit> for RuleRate {
    fn from(limit: RateLimit) -> Self {
        Self {
            limit: limit.limit,
            window: limit.window(),
        }
    }
}

impl FromStr for RateLimit {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let parts = text.split_once('/').or_else(|| text.split_once(" per "));
        let parsed = parts.and_then(|(limit, window)| {
            let window = parse_duration(window).or_else(|_| parse_duration(&format!("1{window}")));
            Some((limit.trim().parse().ok()?, window.ok()?))
        });
        let (limit, window) = parsed.ok_or_else(|| {
            InvalidValue::new("rate limit", text, "write it as 60/min, 1000/hour or 5/10s")
        })?;
        Self::new(limit, window)
    }
}

impl fmt::Display for RateLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let limit = self.limit;
        match self.window_seconds {
            1 => write!(f, "{limit}/s"),
            60 => write!(f, "{limit}/min"),
            3600 => write!(f, "{limit}/hour"),
            86_400 => write!(f, "{limit}/day"),
            seconds => write!(f, "{limit}/{seconds}s"),
        }
    }
}

/// Where a caller stands against the rate limit that is closest to refusing it.
///
/// ```
/// use wardkey_core::{Code, RateStatus, Rejection};
///
/// let spent = RateStatus::new(60, 0, "2030-01-01 12:00".parse()?);
/// let headers = Rejection::from(Code::RateLimited).with_rate(spent).headers();
/// assert_eq!(headers["x-ratelimit-remaining"], "0");
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RateStatus {
    /// How many requests the limit allows in its window.
    pub limit: u32,
    /// How many requests are left in the limit's window.
    pub remaining: u32,
    /// When more requests become available.
    pub resets_at: Timestamp,
}

impl RateStatus {
    /// The status of a limit that has `remaining` of its `limit` requests left.
    pub fn new(limit: u32, remaining: u32, resets_at: Timestamp) -> Self {
        Self {
            limit,
            remaining,
            resets_at,
        }
    }

    /// Sets `X-RateLimit-Limit`, `-Remaining` and `-Reset` (Unix seconds, rounded up).
    pub fn write_headers(&self, headers: &mut HeaderMap) {
        const LIMIT: HeaderName = HeaderName::from_static("x-ratelimit-limit");
        const REMAINING: HeaderName = HeaderName::from_static("x-ratelimit-remaining");
        const RESET: HeaderName = HeaderName::from_static("x-ratelimit-reset");
        headers.insert(LIMIT, self.limit.into());
        headers.insert(REMAINING, self.remaining.into());
        headers.insert(RESET, ((self.resets_at.as_millis() + 999) / 1000).into());
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[serde(expecting = r#"an object such as {"limit": 60, "windowSeconds": 60}"#)]
struct Unchecked {
    limit: u64,
    window_seconds: u64,
}

impl TryFrom<Unchecked> for RateLimit {
    type Error = InvalidValue;

    fn try_from(given: Unchecked) -> Result<Self, InvalidValue> {
        Self::new(given.limit, Duration::from_secs(given.window_seconds))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(text: &str) -> RateLimit {
        text.parse().unwrap()
    }

    #[test]
    fn limits_are_read_as_people_write_them() {
        for (text, shown) in [
            ("60/min", "60/min"),
            ("60 / minute", "60/min"),
            ("60 per hour", "60/hour"),
            ("5/10s", "5/10s"),
            ("5/s", "5/s"),
            ("9/Day", "9/day"),
        ] {
            assert_eq!(limit(text).to_string(), shown);
        }
        for text in [
            "", "60", "0/min", "-1/min", "1/0s", "1/500ms", "1/2years", "1e99/s", "5/",
        ] {
            assert!(text.parse::<RateLimit>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_limit_is_within_another_only_if_no_burst_can_exceed_it() {
        let ceiling = limit("60/min");
        for (text, within) in [
            ("60/min", true),
            ("1/s", true),
            ("60/day", true),
            ("61/min", false),
            ("2/s", false),
            ("3600/hour", false),
            ("40/40s", false),
        ] {
            assert_eq!(limit(text).is_within(ceiling), within, "{text}");
        }
    }
}
