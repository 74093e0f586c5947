//! One JSON object, read so that no other parser could find other values in it.
//!
//! Parsers differ on which of two repeated members wins, and some, such as Go's, ignore letter
//! case. A member that is open to such readings is an error.

use std::fmt;

use serde::de::{DeserializeOwned, Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

/// Far above what any of these APIs has in one object.
const MAX_MEMBERS: usize = 256;

/// The members in their order, each with its value as it was written.
pub(crate) struct Object<'a>(Vec<(String, &'a RawValue)>);

/// What is wrong with a message, in words for its sender.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Unreadable(pub(crate) String);

impl<'a> Object<'a> {
    pub(crate) fn parse(json: &'a [u8]) -> Result<Self, Unreadable> {
        // serde's own message could quote the body.
        serde_json::from_slice(json).map_err(|_| {
            Unreadable("The body must be one JSON object, with no repeated member.".into())
        })
    }

    /// The member's value, unless it is absent or null. `spellings` are the names that the API
    /// gives the member.
    pub(crate) fn raw(&self, spellings: &[&str]) -> Result<Option<&'a RawValue>, Unreadable> {
        let name = spellings[0];
        let mut alike = self.0.iter().filter(|(given, _)| is_alike(given, name));
        match (alike.next(), alike.next()) {
            (None, _) => Ok(None),
            (Some((given, value)), None) if spellings.contains(&given.as_str()) => {
                Ok(Some(*value).filter(|value| value.get() != "null"))
            }
            _ => Err(Unreadable(format!(
                "`{name}` is given twice, or in another spelling."
            ))),
        }
    }

    pub(crate) fn get<T: DeserializeOwned>(
        &self,
        spellings: &[&str],
    ) -> Result<Option<T>, Unreadable> {
        self.read(spellings)
    }

    pub(crate) fn object(&self, spellings: &[&str]) -> Result<Option<Object<'a>>, Unreadable> {
        self.read(spellings)
    }

    /// The items of a list, each as it was written.
    pub(crate) fn list(&self, name: &str) -> Result<Option<Vec<&'a RawValue>>, Unreadable> {
        self.read(&[name])
    }

    fn read<T: Deserialize<'a>>(&self, spellings: &[&str]) -> Result<Option<T>, Unreadable> {
        let value = self
            .raw(spellings)?
            .map(|raw| serde_json::from_str(raw.get()));
        let wrong = |_| {
            Unreadable(format!(
                "`{}` has the wrong type, or a repeated member.",
                spellings[0]
            ))
        };
        value.transpose().map_err(wrong)
    }

    /// The object as JSON, with these members replaced or added. Each new value is JSON text.
    pub(crate) fn with(&self, changes: &[(&str, &str)]) -> String {
        let members = self
            .0
            .iter()
            .map(|(name, value)| (name.as_str(), value.get()));
        let kept = members.filter(|(name, _)| changes.iter().all(|(changed, _)| changed != name));
        let mut json = String::from("{");
        for (name, value) in kept.chain(changes.iter().copied()) {
            if json.len() > 1 {
                json.push(',');
            }
            json.push_str(&serde_json::Value::from(name).to_string());
            json.push(':');
            json.push_str(value);
        }
        json.push('}');
        json
    }
}

/// Whether some parser takes these for one name: it ignores case, `_` and `-`, or stops at a NUL.
pub(crate) fn is_alike(one: &str, other: &str) -> bool {
    fn fold(name: &str) -> impl Iterator<Item = char> {
        let significant = name.chars().take_while(|c| *c != '\0');
        let significant = significant.filter(|c| !matches!(c, '_' | '-') && !c.is_whitespace());
        // Both steps are needed for letters such as the long s and the Kelvin sign.
        significant
            .flat_map(char::to_uppercase)
            .flat_map(char::to_lowercase)
    }
    fold(one).eq(fold(other))
}

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Object(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Object<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((name, value)) = map.next_entry::<String, &RawValue>()? {
            if self.0.len() == MAX_MEMBERS || self.0.iter().any(|(earlier, _)| *earlier == name) {
                return Err(A::Error::custom("a repeated member, or too many"));
            }
            self.0.push((name, value));
        }
        Ok(self)
    }
}
