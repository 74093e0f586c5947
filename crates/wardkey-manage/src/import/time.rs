//! Times in exports.

use std::ops::Range;

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::TimeZone;
use wardkey_core::{InvalidValue, Timestamp};

use super::options::{DateOrder, Import};

/// Unix seconds from 1990 on. A smaller number is a duration, a spreadsheet's day count, or a time
/// that has lost digits.
const LEAST_SECONDS: i64 = 631_152_000;
/// The start of 2300, in Unix seconds.
const MOST_SECONDS: i64 = 10_413_792_000;
/// The start of 31 December 9999, in Unix seconds.
const LAST_DAY_SECONDS: i64 = 253_402_214_400;
const SECONDS_IN_A_DAY: i64 = 86_400;
const PLAUSIBLE_YEARS: Range<i16> = 1971..2300;
/// The years in which the calendars of Unix, Excel, SQL Server, Windows and MySQL start, with the
/// years before where a time zone can shift that start.
const EPOCH_YEARS: [i16; 10] = [1970, 1969, 1900, 1899, 1753, 1752, 1601, 1600, 1000, 999];

/// What a value in a column of times stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TimeValue {
    At(Timestamp),
    /// The zero time of Go, .NET or MySQL, which is how they write "unset".
    Zero,
    /// The start of a calendar, such as 1970-01-01. Some programs mean "unset", and some "long ago".
    Epoch,
    /// A time such as 9999-12-31, which stands for "never".
    Distant(Timestamp),
}

pub(super) fn parse(text: &str, options: &Import) -> Result<TimeValue, InvalidValue> {
    if text == "infinity" {
        return Ok(TimeValue::Distant(Timestamp::MAX));
    }
    if text == "-infinity" {
        return Err(InvalidValue::unquoted(
            "time",
            "for -infinity, write a date in the past",
        ));
    }
    if is_zero(text) {
        return Ok(TimeValue::Zero);
    }
    if text.parse::<f64>().is_ok() {
        let digits = text.strip_suffix(".0").unwrap_or(text);
        return match parse_compact(digits) {
            Some(local) => in_zone(local, &options.zone),
            None => parse_unix(digits),
        };
    }
    let without_utc = text.strip_suffix("UTC").map(str::trim_end);
    let bare = without_utc.unwrap_or(text);
    let zoned = bare
        .replace(" +", "+")
        .replace(" -", "-")
        .parse::<jiff::Timestamp>();
    if let Ok(time) =
        zoned.or_else(|_| jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text))
    {
        return classify(TimeZone::UTC.to_datetime(time).date(), time);
    }
    let local = match bare.parse::<DateTime>() {
        Ok(local) => local,
        Err(_) => parse_spelled(bare, options.date_order)?,
    };
    let zone = if without_utc.is_some() {
        TimeZone::UTC
    } else {
        options.zone.clone()
    };
    in_zone(local, &zone)
}

fn is_zero(text: &str) -> bool {
    let lower = text
        .to_ascii_lowercase()
        .replace("january", "1")
        .replace("jan", "1");
    let parts = lower
        .split(['-', '/', '.', ',', ' ', 't'])
        .filter(|part| !part.is_empty());
    let date: Vec<&str> = parts.take(3).collect();
    let is_first_day = date.len() == 3
        && date.contains(&"0001")
        && date.iter().all(|part| part.trim_start_matches('0') == "1");
    is_first_day
        || date == ["0000", "00", "00"]
        || date == ["0000", "12", "31"]
        || ["00000000000000", "-62135596800", "-62135596800000"].contains(&text)
}

/// A time such as `20270304153000`, with or without its seconds or its time of day.
fn parse_compact(digits: &str) -> Option<DateTime> {
    // As Unix milliseconds, such digits would be before 1977 or after 2500.
    let is_date =
        digits.starts_with("19") || digits.starts_with("20") || digits.starts_with("9999");
    if !is_date || ![8, 12, 14].contains(&digits.len()) {
        return None;
    }
    let (date, clock) = digits.split_at_checked(8)?;
    format!("{date}T{clock:0<6}").parse().ok()
}

fn parse_unix(digits: &str) -> Result<TimeValue, InvalidValue> {
    if let Ok(number) = digits.parse::<i64>() {
        for millis in [number.saturating_mul(1000), number] {
            let seconds = millis / 1000;
            if (LEAST_SECONDS..MOST_SECONDS).contains(&seconds) {
                return Ok(TimeValue::At(Timestamp::from_millis(millis)));
            }
            if seconds.abs_diff(LAST_DAY_SECONDS) <= 2 * SECONDS_IN_A_DAY.unsigned_abs() {
                return Ok(TimeValue::Distant(Timestamp::MAX));
            }
        }
    }
    Err(InvalidValue::unquoted(
        "time",
        "it is not Unix seconds or milliseconds from 1990 to 2299; if a spreadsheet changed it, \
         export the table again, and if it means unset, leave it empty",
    ))
}

fn in_zone(local: DateTime, zone: &TimeZone) -> Result<TimeValue, InvalidValue> {
    // Of an hour that a change of clocks repeats or skips, the earlier never lengthens a key's
    // life.
    match zone.to_ambiguous_timestamp(local).earlier() {
        Ok(time) => classify(local.date(), time),
        Err(_) if local.year() == 9999 => Ok(TimeValue::Distant(Timestamp::MAX)),
        Err(_) => Err(InvalidValue::unquoted("time", "it is out of range")),
    }
}

/// Tells a real time from a placeholder, and both from a mistake, by its `date`.
fn classify(date: Date, time: jiff::Timestamp) -> Result<TimeValue, InvalidValue> {
    let time = Timestamp::from_millis(time.as_millisecond());
    let year = date.year();
    let is_turn_of_year = matches!((date.month(), date.day()), (1, 1) | (12, 30 | 31));
    let is_round = matches!(year % 100, 0 | 99) || year % 1111 == 0;
    if PLAUSIBLE_YEARS.contains(&year) {
        Ok(TimeValue::At(time))
    } else if is_turn_of_year && EPOCH_YEARS.contains(&year) {
        Ok(TimeValue::Epoch)
    } else if year >= PLAUSIBLE_YEARS.end && is_round {
        Ok(TimeValue::Distant(time))
    } else {
        Err(InvalidValue::unquoted(
            "time",
            "the year is not from 1971 to 2299; correct it, or leave the value empty",
        ))
    }
}

/// A date in numbers or with the month's name, and any time of day after it.
fn parse_spelled(text: &str, order: Option<DateOrder>) -> Result<DateTime, InvalidValue> {
    let invalid = |rule: &str| InvalidValue::new("time", text, rule);
    let unknown =
        || invalid("write it as 2027-03-04 15:30:00, with an offset or in the zone of --time-zone");
    let clock_at = text.find(':').map_or(text.len(), |colon| {
        text[..colon]
            .trim_end_matches(|c: char| c.is_ascii_digit())
            .len()
    });
    let date = text[..clock_at].trim_end_matches([' ', ',', 'T']);
    let time = time_of_day(&text[clock_at..]);

    let parts: Option<Vec<i16>> = date
        .split(['/', '-', '.'])
        .map(|part| part.trim().parse().ok())
        .collect();
    let (year, month, day) = match parts.as_deref() {
        Some(&[year @ 1000..=9999, month, day]) => (year, month, day),
        Some(&[first, second, year @ 1000..=9999]) => match order {
            Some(DateOrder::MonthFirst) => (year, first, second),
            Some(DateOrder::DayFirst) => (year, second, first),
            None if first > 12 || first == second || date.contains('.') => (year, second, first),
            None if second > 12 => (year, first, second),
            None => {
                return Err(invalid(
                    "it is ambiguous, as day and month could be either way round; say \
                     which with --date-order dmy or mdy",
                ));
            }
        },
        Some(&[_, _, _]) => {
            return Err(invalid(
                "it is ambiguous, as the year does not have four digits",
            ));
        }
        _ => {
            let start: Timestamp = date.replace('-', " ").parse().map_err(|_| unknown())?;
            let day = TimeZone::UTC.to_datetime(
                jiff::Timestamp::from_millisecond(start.as_millis()).map_err(|_| unknown())?,
            );
            (day.year(), day.month().into(), day.day().into())
        }
    };
    let date = calendar_date(year, month, day).ok_or_else(unknown)?;
    Ok(date.to_datetime(time.ok_or_else(unknown)?))
}

/// A time on a 24-hour or 12-hour clock. No text at all is midnight.
fn time_of_day(text: &str) -> Option<Time> {
    let clock = text.replace(['\u{202f}', ' '], "").replace(',', ".");
    if clock.is_empty() {
        return Some(Time::MIN);
    }
    ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f%p", "%I:%M%p"]
        .iter()
        .find_map(|form| Time::strptime(form, &clock).ok())
}

fn calendar_date(year: i16, month: i16, day: i16) -> Option<Date> {
    Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::System;

    #[test]
    fn every_spelling_gives_the_same_time() {
        let options = Import::new(System::Csv, "").time_zone("Asia/Tokyo");
        for text in [
            "2027-03-14 15:30:00",
            "2027-03-14 06:30:00+00",
            "2027-03-14 12:00:00 +0530",
            "2027-03-14 06:30:00 UTC",
            "2027/3/14 15:30",
            "14.03.2027 15:30",
            "3/14/2027 3:30 PM",
            "14-Mar-2027 15:30",
            "March 14, 2027 3:30:00 pm",
            "Sun, 14 Mar 2027 06:30:00 GMT",
            "1805005800",
            "1805005800000",
        ] {
            let meant: Timestamp = "2027-03-14T06:30:00Z".parse().unwrap();
            assert_eq!(parse(text, &options), Ok(TimeValue::At(meant)), "{text}");
        }
    }

    #[test]
    fn an_ambiguous_time_is_refused_with_its_cause() {
        let options = Import::new(System::Csv, "").time_zone("Asia/Tokyo");
        for (text, cause) in [
            ("3/4/2027", "--date-order"),
            ("14/3/27", "four digits"),
            ("1.80501E+12", "spreadsheet"),
            ("46460.5", "spreadsheet"),
        ] {
            assert!(
                parse(text, &options)
                    .unwrap_err()
                    .to_string()
                    .contains(cause),
                "{text}"
            );
        }
    }
}
