//! Times in exports.

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::TimeZone;
use wardkey_core::{InvalidValue, Timestamp};

use super::options::{DateOrder, Import};

/// Epoch seconds from 1973 on. A smaller number is a duration or a spreadsheet's day count.
const LEAST_SECONDS: i64 = 100_000_000;

pub(super) fn parse(text: &str, options: &Import) -> Result<Timestamp, InvalidValue> {
    let invalid = |rule: &str| InvalidValue::new("time", text, rule);
    if text == "infinity" {
        return Ok(Timestamp::MAX);
    }
    if text.parse::<f64>().is_ok() {
        return match text.strip_suffix(".0").unwrap_or(text).parse::<i64>() {
            Ok(number @ LEAST_SECONDS..) if number < LEAST_SECONDS * 1000 => {
                Ok(Timestamp::from_millis(number * 1000))
            }
            Ok(number @ LEAST_SECONDS..) if number <= Timestamp::MAX.as_millis() => {
                Ok(Timestamp::from_millis(number))
            }
            _ => Err(invalid(
                "it is not Unix seconds or milliseconds; if a spreadsheet changed it, \
                 export the table again",
            )),
        };
    }
    let zoned = text.replace(" +", "+").replace(" -", "-").parse::<jiff::Timestamp>();
    if let Ok(time) =
        zoned.or_else(|_| jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text))
    {
        return Ok(Timestamp::from_millis(time.as_millisecond()));
    }
    let (local, zone) = text
        .strip_suffix("UTC")
        .map_or((text, options.zone.clone()), |rest| (rest.trim_end(), TimeZone::UTC));
    let local = match local.parse::<DateTime>() {
        Ok(local) => local,
        Err(_) => spelled(local, options.date_order)?,
    };
    // Of an hour that a change of clocks repeats or skips, the earlier never lengthens a key's
    // life.
    let time = zone
        .to_ambiguous_timestamp(local)
        .earlier()
        .map(|time| Timestamp::from_millis(time.as_millisecond()));
    time.or_else(|_| {
        if local.year() == 9999 { Ok(Timestamp::MAX) } else { Err(invalid("it is out of range")) }
    })
}

/// A date in numbers or with the month's name, and any time of day after it.
fn spelled(text: &str, order: Option<DateOrder>) -> Result<DateTime, InvalidValue> {
    let invalid = |rule: &str| InvalidValue::new("time", text, rule);
    let unknown =
        || invalid("write it as 2027-03-04 15:30:00, with an offset or in the zone of --time-zone");
    let clock_at = text.find(':').map_or(text.len(), |colon| {
        text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len()
    });
    let (date, clock) = (
        text[..clock_at].trim_end_matches([' ', ',', 'T']),
        text[clock_at..].replace(['\u{202f}', ' '], "").replace(',', "."),
    );
    let forms = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f%p", "%I:%M%p"];
    let time = if clock.is_empty() {
        Some(Time::MIN)
    } else {
        forms.iter().find_map(|form| Time::strptime(form, &clock).ok())
    };

    let parts: Option<Vec<i16>> =
        date.split(['/', '-', '.']).map(|part| part.trim().parse().ok()).collect();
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
            return Err(invalid("it is ambiguous, as the year does not have four digits"));
        }
        _ => {
            let start: Timestamp = date.replace('-', " ").parse().map_err(|_| unknown())?;
            let day = TimeZone::UTC.to_datetime(
                jiff::Timestamp::from_millisecond(start.as_millis()).map_err(|_| unknown())?,
            );
            (day.year(), day.month().into(), day.day().into())
        }
    };
    let date = i8::try_from(month)
        .ok()
        .zip(i8::try_from(day).ok())
        .and_then(|(month, day)| Date::new(year, month, day).ok());
    date.zip(time).map(|(date, time)| date.to_datetime(time)).ok_or_else(unknown)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::System;

    #[test]
    fn every_spelling_gives_the_same_time_or_names_the_ambiguity() {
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
            assert_eq!(
                parse(text, &options).map(|it| it.to_string()).as_deref(),
                Ok("2027-03-14T06:30:00Z"),
                "{text}"
            );
        }
        for (text, cause) in [
            ("3/4/2027", "--date-order"),
            ("14/3/27", "four digits"),
            ("1.80501E+12", "spreadsheet"),
            ("46460.5", "spreadsheet"),
        ] {
            assert!(parse(text, &options).unwrap_err().to_string().contains(cause), "{text}");
        }
    }
}
