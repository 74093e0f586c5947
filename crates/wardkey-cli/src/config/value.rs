//! The kinds of value in the configuration file.

use std::fmt::{self, Display};
use std::str::FromStr;
use std::time::Duration;

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer, StrDeserializer};
use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use wardkey::{InvalidValue, parse_duration};

/// A value that is written as text, or as a whole number.
#[derive(Clone, Copy)]
pub(super) struct Parsed<T>(pub(super) T);

/// A value, or `"off"`.
#[derive(Clone, Copy)]
pub(super) struct OrOff<T>(pub(super) Option<T>);

/// A duration of any length, zero included.
#[derive(Clone, Copy, Debug)]
pub(super) struct AnyDuration(pub(super) Duration);

/// A timeout or interval, from 10 ms to 30 days.
#[derive(Clone, Copy)]
pub(super) struct BoundedDuration(pub(super) Duration);

/// One text or table, or a list of them.
pub(super) struct OneOrMore<T> {
    pub(super) items: Vec<T>,
    pub(super) is_list: bool,
}

impl<T> Default for OneOrMore<T> {
    fn default() -> Self {
        Self {
            items: Vec::new(),
            is_list: false,
        }
    }
}

/// Written by hand, since an untagged enum would lose the lines and causes of mistakes inside.
impl<'de, T: Deserialize<'de>> Deserialize<'de> for OneOrMore<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(OneOrMore::default())
    }
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for OneOrMore<T> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("one value, or a list of them")
    }

    fn visit_str<E: Error>(mut self, text: &str) -> Result<Self, E> {
        self.items.push(T::deserialize(StrDeserializer::new(text))?);
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, map: A) -> Result<Self, A::Error> {
        self.items
            .push(T::deserialize(MapAccessDeserializer::new(map))?);
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Self, A::Error> {
        Ok(Self {
            items: Vec::deserialize(SeqAccessDeserializer::new(list))?,
            is_list: true,
        })
    }
}

/// A URL that has only a scheme and a host.
pub(super) struct Origin(pub(super) String);

impl FromStr for Origin {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let is_origin = |url: axum::http::Uri| {
            matches!(url.scheme_str(), Some("http" | "https"))
                && url.path() == "/"
                && url.query().is_none()
                && !text.contains(['@', '#'])
        };
        if text.parse().is_ok_and(is_origin) {
            Ok(Self(text.into()))
        } else {
            Err("write a scheme and a host, as in https://api.example.com")
        }
    }
}

impl FromStr for AnyDuration {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        parse_duration(text).map(Self)
    }
}

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        text(deserializer)?
            .parse()
            .map(Self)
            .map_err(D::Error::custom)
    }
}

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for OrOff<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = text(deserializer)?;
        if ["off", "none"]
            .iter()
            .any(|word| text.eq_ignore_ascii_case(word))
        {
            return Ok(Self(None));
        }
        let value = text
            .parse()
            .map_err(|error| D::Error::custom(format!(r#"{error}; or "off""#)))?;
        Ok(Self(Some(value)))
    }
}

impl<'de> Deserialize<'de> for BoundedDuration {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Parsed(AnyDuration(wait)) = Deserialize::deserialize(deserializer)?;
        check_bounds(wait).map_err(D::Error::custom)?;
        Ok(Self(wait))
    }
}

/// Checks a timeout or an interval against the range that the library accepts.
pub(crate) fn check_bounds(wait: Duration) -> Result<(), &'static str> {
    if (Duration::from_millis(10)..=Duration::from_secs(30 * 86_400)).contains(&wait) {
        Ok(())
    } else {
        Err("it must be from 10ms to 30d")
    }
}

fn text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    match toml::Value::deserialize(deserializer)? {
        toml::Value::String(text) => Ok(text),
        toml::Value::Integer(number) => Ok(number.to_string()),
        other => Err(D::Error::custom(format!(
            "expected text or a whole number, not {}",
            other.type_str()
        ))),
    }
}
