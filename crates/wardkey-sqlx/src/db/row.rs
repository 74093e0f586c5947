//! Reads columns from either driver's rows.

use std::fmt::Display;
use std::str::FromStr;

use serde::de::DeserializeOwned;
use sqlx::Row as _;
use wardkey_core::store::StoreError;
use wardkey_core::{Digest, Timestamp};

pub(crate) enum Row {
    #[cfg(feature = "sqlite")]
    Sqlite(sqlx::sqlite::SqliteRow),
    #[cfg(feature = "postgres-no-provider")]
    Postgres(sqlx::postgres::PgRow),
}

/// A function that turns a row into a record.
pub(crate) type ReadRow<T> = fn(&Row) -> Result<T, StoreError>;

/// A type that a column can be read as. A value that does not fit is an error, so a row that was
/// mangled by hand fails closed.
pub(crate) trait Column: Sized {
    fn read(row: &Row, name: &str) -> Result<Option<Self>, StoreError>;
}

impl Row {
    pub(crate) fn get<T: Column>(&self, name: &str) -> Result<T, StoreError> {
        required(name, self.maybe(name)?)
    }

    pub(crate) fn maybe<T: Column>(&self, name: &str) -> Result<Option<T>, StoreError> {
        T::read(self, name)
    }

    pub(crate) fn parse<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T, StoreError> {
        required(name, self.maybe_parse(name)?)
    }

    pub(crate) fn maybe_parse<T>(&self, name: &str) -> Result<Option<T>, StoreError>
    where
        T: FromStr<Err: Display>,
    {
        let text: Option<String> = self.maybe(name)?;
        text.map(|text| text.parse().map_err(|error| unreadable(name, error)))
            .transpose()
    }

    /// Reads a column of JSON, where SQL's NULL reads as JSON's.
    pub(crate) fn json<T: DeserializeOwned>(&self, name: &str) -> Result<T, StoreError> {
        let text: Option<String> = self.maybe(name)?;
        serde_json::from_str(text.as_deref().unwrap_or("null"))
            .map_err(|error| unreadable(name, error))
    }

    /// The one row that a statement always returns.
    pub(crate) fn only(rows: &[Self]) -> Result<&Self, StoreError> {
        rows.first()
            .ok_or_else(|| StoreError::message("a row that Wardkey needs is missing"))
    }
}

macro_rules! native_columns {
    ($($native:ty),+) => {$(
        impl Column for $native {
            fn read(row: &Row, name: &str) -> Result<Option<Self>, StoreError> {
                Ok(match row {
                    #[cfg(feature = "sqlite")]
                    Row::Sqlite(row) => row.try_get(name)?,
                    #[cfg(feature = "postgres-no-provider")]
                    Row::Postgres(row) => row.try_get(name)?,
                })
            }
        }
    )+};
}

native_columns!(i64, bool, String, Vec<u8>);

impl Column for u64 {
    fn read(row: &Row, name: &str) -> Result<Option<Self>, StoreError> {
        Ok(i64::read(row, name)?.map(|number| number.try_into().unwrap_or(0)))
    }
}

impl Column for Timestamp {
    fn read(row: &Row, name: &str) -> Result<Option<Self>, StoreError> {
        Ok(i64::read(row, name)?.map(Self::from_millis))
    }
}

impl Column for Digest {
    fn read(row: &Row, name: &str) -> Result<Option<Self>, StoreError> {
        let Some(bytes) = Vec::read(row, name)? else {
            return Ok(None);
        };
        let bytes = bytes
            .try_into()
            .map_err(|_| unreadable(name, "not 32 bytes"))?;
        Ok(Some(Self::from_bytes(bytes)))
    }
}

fn required<T>(name: &str, value: Option<T>) -> Result<T, StoreError> {
    value.ok_or_else(|| unreadable(name, "it is NULL"))
}

fn unreadable(name: &str, cause: impl Display) -> StoreError {
    StoreError::message(format!("cannot read the stored column `{name}`: {cause}"))
}
