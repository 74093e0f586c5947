//! Times and numbers as people read them.

use std::time::Duration;

use wardkey_core::Timestamp;

pub(super) fn utc(time: Timestamp) -> String {
    format!("{} UTC", time.to_string()[..19].replace('T', " "))
}

pub(super) fn span(time: Duration) -> String {
    match time.as_secs() {
        seconds @ ..60 => format!("{seconds} s"),
        seconds @ ..3600 => format!("{} min", seconds / 60),
        seconds @ ..172_800 if seconds % 3600 < 60 => format!("{} h", seconds / 3600),
        seconds @ ..172_800 => format!("{} h {} min", seconds / 3600, seconds % 3600 / 60),
        seconds => format!("{} days", seconds / 86_400),
    }
}

/// A count, with commas between thousands.
pub(super) fn number(count: u64) -> String {
    if count < 1000 {
        count.to_string()
    } else {
        format!("{},{:03}", number(count / 1000), count % 1000)
    }
}

pub(super) fn joined(items: &[impl ToString]) -> String {
    let texts: Vec<String> = items.iter().map(ToString::to_string).collect();
    texts.join(", ")
}
