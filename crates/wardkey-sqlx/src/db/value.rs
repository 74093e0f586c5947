//! What can be bound to a parameter.

use serde::Serialize;
use wardkey_core::{AgentId, Digest, KeyId, OwnerId, PlanName, ServiceName, Timestamp};

/// A parameter's value. A NULL has a type too, since PostgreSQL checks it against the column's.
pub(crate) enum Value {
    Int(Option<i64>),
    Text(Option<String>),
    Bytes(Option<Vec<u8>>),
    Bool(bool),
}

#[cfg(feature = "postgres-no-provider")]
impl Value {
    /// Appends a PostgreSQL expression for this value. Text and bytes are written as hex digits, so
    /// no character of a value is ever read as SQL, whatever the server's settings.
    pub(super) fn write_postgres_literal(&self, sql: &mut String) {
        let decoded = |bytes: &[u8]| format!("decode('{}', 'hex')", hex::encode(bytes));
        let literal = match self {
            Self::Int(Some(number)) => format!("CAST({number} AS BIGINT)"),
            Self::Int(None) => "CAST(NULL AS BIGINT)".to_owned(),
            Self::Text(Some(text)) => format!("convert_from({}, 'UTF8')", decoded(text.as_bytes())),
            Self::Text(None) => "CAST(NULL AS TEXT)".to_owned(),
            Self::Bytes(Some(bytes)) => decoded(bytes),
            Self::Bytes(None) => "CAST(NULL AS BYTEA)".to_owned(),
            Self::Bool(true) => "TRUE".to_owned(),
            Self::Bool(false) => "FALSE".to_owned(),
        };
        sql.push_str(&literal);
    }
}

pub(crate) trait IntoValue {
    /// What `None` of this type is bound as.
    const NULL: Value;

    fn into_value(self) -> Value;
}

/// The JSON of a value that has only string keys, which cannot fail to serialise.
pub(crate) fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

macro_rules! into_value {
    ($($source:ty),+ => $variant:ident, |$name:ident| $convert:expr) => {$(
        impl IntoValue for $source {
            const NULL: Value = Value::$variant(None);

            fn into_value(self) -> Value {
                let $name = self;
                Value::$variant(Some($convert))
            }
        }
    )+};
}

into_value!(i64 => Int, |number| number);
into_value!(u32 => Int, |number| number.into());
into_value!(u64, usize => Int, |number| number.try_into().unwrap_or(i64::MAX));
into_value!(Timestamp => Int, |time| time.as_millis());
into_value!(String => Text, |text| text);
into_value!(&String, &str, &KeyId, &AgentId, &OwnerId, &PlanName, &ServiceName => Text, |text| text.into());
into_value!(&Digest => Bytes, |digest| digest.as_bytes().to_vec());

impl IntoValue for bool {
    const NULL: Value = Value::Bool(false);

    fn into_value(self) -> Value {
        Value::Bool(self)
    }
}

impl<T: IntoValue> IntoValue for Option<T> {
    const NULL: Value = T::NULL;

    fn into_value(self) -> Value {
        self.map_or(T::NULL, T::into_value)
    }
}
