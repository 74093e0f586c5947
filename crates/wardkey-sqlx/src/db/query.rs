//! Statements and their values. Text can only be a literal from the source, and every value is a
//! bound parameter.

use sqlx::{AssertSqlSafe, SqlSafeStr, SqlStr};
use wardkey_core::store::Paging;

use super::value::{IntoValue, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(all(feature = "sqlite", feature = "postgres")), allow(dead_code))]
pub(crate) enum Dialect {
    Sqlite,
    Postgres,
}

/// Finished SQL, which is sent as it is written. Both databases take parameters as `$1`, `$2`, ….
///
/// Without parameters the text may hold several statements, and takes one round trip.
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
    List(String),
}

impl Query {
    /// Gives the next parameter its value.
    pub(crate) fn bind(mut self, value: impl IntoValue) -> Self {
        self.values.push(value.into_value());
        self
    }

    pub(super) fn has_values(&self) -> bool {
        !self.values.is_empty()
    }

    pub(super) fn into_parts(self, dialect: Dialect) -> (SqlStr, Vec<Value>) {
        let text = match self.text {
            Text::Constant(statement) => statement.text(dialect).into_sql_str(),
            // `ListQuery` takes only literals as text.
            Text::List(text) => AssertSqlSafe(text).into_sql_str(),
        };
        (text, self.values)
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

/// A `SELECT` with optional filters, which is the only SQL that is put together for each call.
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
            text: Text::List(list.text),
            values: list.values,
        }
    }
}
