//! Statements and their values. A statement's text can only be a literal from the source.
//!
//! SQLite gets each value as a bound parameter. For PostgreSQL, sqlx would then need up to four
//! round trips a statement behind PgBouncer. So there a value is written into the text, in digits
//! alone: see [`Value::write_postgres_literal`].

use sqlx::{AssertSqlSafe, SqlSafeStr, SqlStr};
use wardkey_core::store::Paging;

use super::value::{IntoValue, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(
    not(all(feature = "sqlite", feature = "postgres-no-provider")),
    allow(dead_code)
)]
pub(crate) enum Dialect {
    Sqlite,
    Postgres,
}

/// Finished SQL, which is sent as it is written. Both databases take parameters as `$1`, `$2`, ….
/// The text may hold several statements, of which only the last may return rows.
#[derive(Clone, Copy)]
pub(crate) enum Statement {
    /// Text that does not depend on the database.
    Portable(&'static str),
    PerDialect {
        sqlite: &'static str,
        postgres: &'static str,
    },
}

impl Statement {
    pub(crate) fn text(self, dialect: Dialect) -> &'static str {
        match self {
            Self::Portable(text) => text,
            Self::PerDialect { sqlite, postgres } => match dialect {
                Dialect::Sqlite => sqlite,
                Dialect::Postgres => postgres,
            },
        }
    }

    /// Starts a query with the value of `$1`.
    pub(crate) fn bind(self, value: impl IntoValue) -> Query {
        Query::from(self).bind(value)
    }
}

/// SQL with the values of its parameters, ready to run.
pub(crate) struct Query {
    text: Text,
    values: Vec<Value>,
}

enum Text {
    Constant(Statement),
    /// Made of literals from the source.
    Built(String),
}

impl Query {
    /// Gives the next parameter its value.
    pub(crate) fn bind(mut self, value: impl IntoValue) -> Self {
        self.values.push(value.into_value());
        self
    }

    /// The queries as one text for PostgreSQL, with each parameter replaced by its value.
    #[cfg(feature = "postgres-no-provider")]
    pub(super) fn postgres_script(queries: Vec<Self>) -> SqlStr {
        let mut script = String::new();
        for query in queries {
            let (text, values) = query.into_parts(Dialect::Postgres);
            write_with_values(&mut script, text.as_str(), &values);
            script.push_str(";\n");
        }
        AssertSqlSafe(script).into_sql_str()
    }

    pub(super) fn into_parts(self, dialect: Dialect) -> (SqlStr, Vec<Value>) {
        let text = match self.text {
            Text::Constant(statement) => statement.text(dialect).into_sql_str(),
            Text::Built(text) => AssertSqlSafe(text).into_sql_str(),
        };
        (text, self.values)
    }
}

/// Appends `text` to `script`, with the values in place of `$1`, `$2`, ….
#[cfg(feature = "postgres-no-provider")]
fn write_with_values(script: &mut String, text: &str, values: &[Value]) {
    let mut pieces = text.split('$');
    script.push_str(pieces.next().unwrap_or_default());
    for piece in pieces {
        let rest = piece.trim_start_matches(|c: char| c.is_ascii_digit());
        let number: Option<usize> = piece[..piece.len() - rest.len()].parse().ok();
        match number.and_then(|number| values.get(number.checked_sub(1)?)) {
            Some(value) => {
                value.write_postgres_literal(script);
                script.push_str(rest);
            }
            None => {
                script.push('$');
                script.push_str(piece);
            }
        }
    }
}

impl From<Statement> for Query {
    fn from(statement: Statement) -> Self {
        Self {
            text: Text::Constant(statement),
            values: Vec::new(),
        }
    }
}

/// A `SELECT` with optional filters, which is put together for each call.
pub(crate) struct ListQuery {
    text: String,
    values: Vec<Value>,
}

impl ListQuery {
    /// Starts from a `SELECT` that has no `WHERE` of its own and no parameters.
    pub(crate) fn new(select: &'static str) -> Self {
        Self {
            text: format!("{select} WHERE TRUE"),
            values: Vec::new(),
        }
    }

    pub(crate) fn push(&mut self, sql: &'static str) -> &mut Self {
        self.text.push(' ');
        self.text.push_str(sql);
        self
    }

    /// Appends the next parameter, and binds `value` to it.
    pub(crate) fn push_bind(&mut self, value: impl IntoValue) -> &mut Self {
        self.values.push(value.into_value());
        self.text.push_str(" $");
        self.text.push_str(&self.values.len().to_string());
        self
    }

    /// Appends a condition such as `AND name =` and its parameter, if there is a value.
    pub(crate) fn filter(&mut self, condition: &'static str, value: Option<impl IntoValue>) {
        if let Some(value) = value {
            self.push(condition).push_bind(value);
        }
    }

    /// Selects one page of the rows, newest first.
    pub(crate) fn page(mut self, paging: Paging) -> Query {
        self.filter("AND seq <", paging.before);
        self.push("ORDER BY seq DESC LIMIT").push_bind(paging.limit);
        self.into()
    }
}

impl From<ListQuery> for Query {
    fn from(list: ListQuery) -> Self {
        Self {
            text: Text::Built(list.text),
            values: list.values,
        }
    }
}

#[cfg(all(test, feature = "postgres-no-provider"))]
mod tests {
    use super::*;

    fn script(query: Query) -> String {
        Query::postgres_script(vec![query]).as_str().to_owned()
    }

    #[test]
    fn a_negative_integer_does_not_start_a_comment() {
        let query = Statement::Portable("SELECT 3 -$1").bind(-2_i64);
        assert_eq!(script(query), "SELECT 3 -CAST(-2 AS BIGINT);\n");
    }

    #[test]
    fn text_is_written_only_as_hex_digits() {
        let query = Statement::Portable("SELECT $1, $2").bind("'$2").bind(true);
        let expected = "SELECT convert_from(decode('272432', 'hex'), 'UTF8'), TRUE;\n";
        assert_eq!(script(query), expected);
    }

    #[test]
    fn a_dollar_that_is_no_parameter_is_kept() {
        let query = Statement::Portable("DO $$ BEGIN END $$").into();
        assert_eq!(script(query), "DO $$ BEGIN END $$;\n");
    }
}
