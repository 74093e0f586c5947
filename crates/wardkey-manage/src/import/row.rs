//! A row's values, as databases and spreadsheets spell them.

use std::fmt::Display;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::Value;
use wardkey_core::store::OldHash;
use wardkey_core::{Digest, InvalidValue, Network, OwnerId, Timestamp};

use super::credential::{check_digest, check_old_hash};
use super::header::Header;
use super::options::Import;
use super::record::Record;
use super::report::RowProblem;
use super::spelling;
use super::time::TimeValue;
use crate::input;

/// Bounds the work of comparing two IP lists.
const MAX_NETWORKS: usize = 64;

const PLACEHOLDER_TIME: &str = "the time is a placeholder, which could mean unset or that the key \
    has ended; leave it empty, or write the real time";

pub(super) type RowResult<T> = Result<T, RowProblem>;

/// One row of a table, whose values are read by column.
///
/// Each method takes a column's name, or alternatives separated by `|`. A column that is not there
/// reads as empty.
pub(super) struct Row<'a> {
    pub(super) header: &'a Header,
    pub(super) options: &'a Import,
    pub(super) line: u64,
    pub(super) may_be_prose: bool,
    fields: Vec<String>,
}

impl<'a> Row<'a> {
    pub(super) fn new(record: Record, header: &'a Header, options: &'a Import) -> Self {
        let Record {
            line,
            fields,
            may_be_prose,
        } = record;
        Self {
            header,
            options,
            line,
            may_be_prose,
            fields,
        }
    }

    pub(super) fn text(&self, column: &str) -> Option<&str> {
        self.cell(column).map(|(_, text)| text)
    }

    pub(super) fn required(&self, column: &str) -> RowResult<&str> {
        self.text(column)
            .ok_or_else(|| self.problem(column, "it is empty"))
    }

    pub(super) fn problem(&self, column: &str, message: impl Display) -> RowProblem {
        let position = match self.cell(column) {
            Some((position, _)) => Some(position),
            None => column
                .split('|')
                .find_map(|name| self.header.position(name)),
        };
        let name = position.map_or(column, |position| &self.header.columns[position].written);
        RowProblem::new(self.line, Some(name), message)
    }

    pub(super) fn parse_with<T, E: Display>(
        &self,
        column: &str,
        read: impl FnOnce(&str) -> Result<T, E>,
    ) -> RowResult<Option<T>> {
        let Some(text) = self.text(column) else {
            return Ok(None);
        };
        read(text)
            .map(Some)
            .map_err(|error| self.problem(column, error))
    }

    /// The id of a row, an owner or the like.
    pub(super) fn id(&self, column: &str) -> RowResult<Option<&str>> {
        let Some(text) = self.text(column) else {
            return Ok(None);
        };
        spelling::id(text)
            .map(Some)
            .map_err(|rule| self.problem(column, rule))
    }

    pub(super) fn required_id(&self, column: &str) -> RowResult<&str> {
        self.id(column)?
            .ok_or_else(|| self.problem(column, "it is empty"))
    }

    pub(super) fn owner(&self, column: &str) -> RowResult<Option<OwnerId>> {
        let Some(id) = self.id(column)? else {
            return Ok(None);
        };
        if id.starts_with("{\"") || id.starts_with("[\"") {
            return Err(self.problem(column, "it is JSON, not an id; name another with --column"));
        }
        id.parse()
            .map(Some)
            .map_err(|error| self.problem(column, error))
    }

    pub(super) fn flag(&self, column: &str) -> RowResult<Option<bool>> {
        self.parse_with(column, |text| {
            flag(text).ok_or_else(|| InvalidValue::new("boolean", text, "write true or false"))
        })
    }

    pub(super) fn required_flag(&self, column: &str) -> RowResult<bool> {
        self.flag(column)?
            .ok_or_else(|| self.problem(column, "it is empty"))
    }

    pub(super) fn number(&self, column: &str) -> RowResult<Option<u64>> {
        let rule =
            "write a whole number with digits only; a separator could be for thousands or decimals";
        self.parse_with(column, |text| {
            let digits = text
                .strip_suffix(".0")
                .or_else(|| text.strip_suffix(".00"))
                .unwrap_or(text);
            digits
                .parse()
                .ok()
                .filter(|number| *number < 1 << 62)
                .ok_or_else(|| InvalidValue::new("number", text, rule))
        })
    }

    fn time_value(&self, column: &str) -> RowResult<Option<TimeValue>> {
        self.parse_with(column, |text| super::time::parse(text, self.options))
    }

    /// The time at which a key expires.
    pub(super) fn expiry(&self, column: &str) -> RowResult<Option<Timestamp>> {
        match self.time_value(column)? {
            None | Some(TimeValue::Zero) => Ok(None),
            Some(TimeValue::At(time) | TimeValue::Distant(time)) => Ok(Some(time)),
            Some(TimeValue::Epoch) => Err(self.problem(column, PLACEHOLDER_TIME)),
        }
    }

    /// The time at which a key was revoked.
    pub(super) fn revocation(&self, column: &str) -> RowResult<Option<Timestamp>> {
        match self.time_value(column)? {
            None | Some(TimeValue::Zero) => Ok(None),
            Some(TimeValue::At(time)) => Ok(Some(time)),
            Some(TimeValue::Epoch | TimeValue::Distant(_)) => {
                Err(self.problem(column, PLACEHOLDER_TIME))
            }
        }
    }

    /// A time that restricts nothing, such as that of a key's last use. A placeholder is empty.
    pub(super) fn time(&self, column: &str) -> RowResult<Option<Timestamp>> {
        match self.time_value(column)? {
            Some(TimeValue::At(time)) => Ok(Some(time)),
            _ => Ok(None),
        }
    }

    /// JSON, also when it was encoded twice. `null` is empty.
    pub(super) fn json(&self, column: &str) -> RowResult<Option<Value>> {
        let value = self.parse_with(column, |text| {
            serde_json::from_str::<Value>(text).map_err(|error| format!("it is not JSON: {error}"))
        })?;
        let inner = value
            .as_ref()
            .and_then(Value::as_str)
            .and_then(|text| serde_json::from_str(text).ok());
        Ok(inner.or(value).filter(|value| !value.is_null()))
    }

    pub(super) fn list(&self, column: &str) -> RowResult<Option<Vec<String>>> {
        self.parse_with(column, spelling::list)
    }

    pub(super) fn networks(&self, column: &str) -> RowResult<Option<Vec<Network>>> {
        let Some(listed) = self.list(column)? else {
            return Ok(None);
        };
        input::at_most("allowedIps", listed.len(), MAX_NETWORKS)
            .map_err(|error| self.problem(column, error))?;
        let networks: Result<Vec<Network>, _> = listed.iter().map(|entry| entry.parse()).collect();
        networks
            .map(Some)
            .map_err(|error| self.problem(column, error))
    }

    /// A SHA-256 in hex or either base64.
    pub(super) fn digest(&self, column: &str) -> RowResult<Digest> {
        let digest = digest(self.required(column)?)
            .ok_or_else(|| self.problem(column, "it is not a SHA-256 in hex or base64"))?;
        check_digest(&digest).map_err(|rule| self.problem(column, rule))?;
        Ok(digest)
    }

    /// A hash in an old scheme. `scheme` is put before a value that does not name its own.
    pub(super) fn old_hash(&self, column: &str, scheme: &str) -> RowResult<OldHash> {
        let text = format!("{scheme}{}", self.required(column)?);
        let hash: OldHash = text.parse().map_err(|error| self.problem(column, error))?;
        check_old_hash(&hash).map_err(|rule| self.problem(column, rule))?;
        Ok(hash)
    }

    fn cell(&self, column: &str) -> Option<(usize, &str)> {
        column
            .split('|')
            .filter_map(|name| self.header.position(name))
            .map(|position| (position, self.fields[position].trim()))
            .find(|(_, text)| !spelling::is_missing(text))
    }
}

pub(super) fn flag(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "t" | "true" | "1" | "1.0" | "yes" | "y" => Some(true),
        "f" | "false" | "0" | "0.0" | "no" | "n" => Some(false),
        _ => None,
    }
}

pub(super) fn digest(text: &str) -> Option<Digest> {
    let text = text.strip_prefix("\\x").unwrap_or(text);
    let bytes = if text.len() == 64 {
        hex::decode(text).ok()?
    } else {
        let url_safe = text
            .trim_end_matches('=')
            .replace('+', "-")
            .replace('/', "_");
        URL_SAFE_NO_PAD.decode(url_safe).ok()?
    };
    Some(Digest::from_bytes(bytes.try_into().ok()?))
}
