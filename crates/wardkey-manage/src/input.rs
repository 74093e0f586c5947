//! The limits on what callers give, and helpers for the request builders.

use std::fmt::Display;
use std::str::FromStr;

use serde::{Deserialize, Deserializer};
use serde_json::Value;
use wardkey_core::internal::contains_key;
use wardkey_core::store::KeySettings;
use wardkey_core::{InvalidValue, Metadata, RateLimit, Scope, ScopeSet};

use crate::{Error, ErrorKind};

const MAX_NAME_CHARS: usize = 100;
const MAX_DESCRIPTION_CHARS: usize = 500;
const MAX_EMAIL_BYTES: usize = 254;
const MAX_SCOPES: usize = 64;
const MAX_NETWORKS: usize = 64;
const MAX_RATE_LIMITS: usize = 8;
const MAX_METADATA_BYTES: usize = 4096;
const MAX_METADATA_DEPTH: usize = 16;
pub(crate) const MAX_GRANTS: usize = 1000;
/// The field of a key's metadata that says where it was imported from. The old verification routes
/// report it, so only operators write it.
pub(crate) const ORIGIN: &str = "imported";

/// The first mistake made while building a request. It is reported when the request is used, so
/// that builders can be chained.
#[derive(Clone, Debug, Default)]
pub(crate) struct Mistake(Option<Noted>);

/// An [`Error`] without a store's error in it, which would keep a builder from being unwind-safe.
#[derive(Clone, Debug)]
struct Noted {
    kind: ErrorKind,
    field: Option<&'static str>,
    message: String,
}

impl Mistake {
    pub(crate) fn parse<T>(&mut self, field: &'static str, text: impl Display) -> Option<T>
    where
        T: FromStr<Err = InvalidValue>,
    {
        self.note(
            text.to_string()
                .parse()
                .map_err(|error| Error::invalid(field, error)),
        )
    }

    /// Parses each of `texts`, dropping those that are mistakes.
    pub(crate) fn parse_all<T, C>(
        &mut self,
        field: &'static str,
        texts: impl IntoIterator<Item: Display>,
    ) -> C
    where
        T: FromStr<Err = InvalidValue>,
        C: FromIterator<T>,
    {
        texts
            .into_iter()
            .filter_map(|text| self.parse(field, text))
            .collect()
    }

    pub(crate) fn note<T>(&mut self, result: Result<T, Error>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(error) => {
                self.0.get_or_insert(Noted {
                    kind: error.kind(),
                    field: error.field(),
                    message: error.to_string(),
                });
                None
            }
        }
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        let Some(noted) = &self.0 else {
            return Ok(());
        };
        let error = Error::new(noted.kind, &noted.message);
        Err(match noted.field {
            Some(field) => error.in_field(field),
            None => error,
        })
    }
}

/// Tells an absent field (`None`) from one that is given. For a nullable `T`, `null` is given.
pub(crate) fn given<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    T::deserialize(deserializer).map(Some)
}

/// An id from a path or an argument. Text that is no id names nothing.
pub(crate) fn parse_id<T: FromStr>(what: &str, text: &str) -> Result<T, Error> {
    text.parse().map_err(|_| Error::not_found(what, text))
}

pub(crate) fn name(text: &str) -> Result<String, Error> {
    let name = line("name", text, MAX_NAME_CHARS)?;
    if name.is_empty() {
        Err(Error::invalid("name", "the name cannot be empty"))
    } else {
        Ok(name)
    }
}

pub(crate) fn description(text: &str) -> Result<String, Error> {
    line("description", text, MAX_DESCRIPTION_CHARS)
}

pub(crate) fn email(text: &str) -> Result<String, Error> {
    let email = line("email", text, MAX_EMAIL_BYTES)?;
    let has_parts = email
        .rsplit_once('@')
        .is_some_and(|(local, domain)| !local.is_empty() && !domain.is_empty());
    if has_parts && email.len() <= MAX_EMAIL_BYTES && !email.contains(char::is_whitespace) {
        return Ok(email);
    }
    Err(Error::invalid(
        "email",
        InvalidValue::new("email", text, "write it as name@example.com"),
    ))
}

/// One trimmed line of text.
pub(crate) fn line(field: &'static str, text: &str, max_chars: usize) -> Result<String, Error> {
    let text = text.trim();
    if text.chars().nth(max_chars).is_some() {
        return Err(Error::invalid(
            field,
            format_args!("the {field} has more than {max_chars} characters"),
        ));
    }
    if text.chars().any(char::is_control) {
        return Err(Error::invalid(
            field,
            format_args!("the {field} has a control character"),
        ));
    }
    refuse_secret(field, text)?;
    Ok(text.to_owned())
}

/// Refuses text with a key in it, which would be stored in the clear and shown in lists.
pub(crate) fn refuse_secret(field: &'static str, text: &str) -> Result<(), Error> {
    if contains_key(text) {
        return Err(Error::invalid(
            field,
            format_args!("`{field}` holds a secret key; leave it out"),
        ));
    }
    Ok(())
}

pub(crate) fn check_scopes(scopes: &ScopeSet) -> Result<(), Error> {
    at_most("scopes", scopes.iter().len(), MAX_SCOPES)?;
    for scope in scopes.iter() {
        refuse_secret("scopes", scope.as_str())?;
    }
    Ok(())
}

/// Whether only an operator gives `scope`, so that neither the policy nor a plan can offer it.
pub fn is_operators_scope(scope: &Scope) -> bool {
    [Scope::ADMIN, Scope::VERIFY].contains(scope)
}

pub(crate) fn check_rate_limits(limits: &[RateLimit]) -> Result<(), Error> {
    at_most("rateLimits", limits.len(), MAX_RATE_LIMITS)
}

pub(crate) fn at_most(field: &'static str, count: usize, max: usize) -> Result<(), Error> {
    if count <= max {
        return Ok(());
    }
    Err(Error::invalid(
        field,
        format_args!("`{field}` has {count} entries; at most {max} are allowed"),
    ))
}

/// Checks the settings of a new key.
pub(crate) fn check_settings(settings: &KeySettings) -> Result<(), Error> {
    check_edited_settings(&KeySettings::named(""), settings)
}

/// Checks what an edit changes, so that stored text which is refused today never blocks an edit
/// that leaves it alone.
pub(crate) fn check_edited_settings(
    before: &KeySettings,
    after: &KeySettings,
) -> Result<(), Error> {
    if after.scopes != before.scopes {
        check_scopes(&after.scopes)?;
    }
    check_rate_limits(&after.rate_limits)?;
    at_most(
        "allowedIps",
        after.allowed_ips.as_ref().map_or(0, Vec::len),
        MAX_NETWORKS,
    )?;
    if after.metadata != before.metadata {
        check_metadata(&after.metadata)?;
    }
    Ok(())
}

fn check_metadata(metadata: &Metadata) -> Result<(), Error> {
    if metadata
        .values()
        .any(|value| is_deeper(value, MAX_METADATA_DEPTH - 1))
    {
        let message = format!("the metadata is nested more than {MAX_METADATA_DEPTH} deep");
        return Err(Error::invalid("metadata", message));
    }
    let json = serde_json::json!(metadata).to_string();
    let size = json.len();
    if size > MAX_METADATA_BYTES {
        let message = format!(
            "the metadata has {size} bytes of JSON; at most {MAX_METADATA_BYTES} are allowed"
        );
        return Err(Error::invalid("metadata", message));
    }
    refuse_secret("metadata", &json)
}

fn is_deeper(value: &Value, depth: usize) -> bool {
    match value {
        Value::Array(items) => depth == 0 || items.iter().any(|item| is_deeper(item, depth - 1)),
        Value::Object(fields) => {
            depth == 0 || fields.values().any(|field| is_deeper(field, depth - 1))
        }
        _ => false,
    }
}
