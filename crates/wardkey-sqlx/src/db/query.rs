//! Statements and their values. Text can only be a literal from the source, and every value but
//! an integer is always a bound parameter.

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
    /// Made of literals from the source, and of integers.
    Built(String),
}

impl Query {
    /// Gives the next parameter its value.
    pub(crate) fn bind(mut self, value: impl IntoValue) -> Self {
        self.values.push(value.into_value());
        self
    }

    /// One PostgreSQL statement that makes all of `writes`, or `None` if there are none. They run on
    /// one snapshot, so none may read or write the rows of another.
    pub(crate) fn merged_for_postgres(writes: Vec<Self>) -> Option<Self> {
        let mut clauses: Vec<String> = Vec::new();
        let mut values: Vec<Value> = Vec::new();
        for (position, write) in writes.into_iter().enumerate() {
            let (text, own_values) = write.into_parts(Dialect::Postgres);
            let text = shift_parameters(text.as_str(), values.len());
            clauses.push(format!("write_{position} AS ({text})"));
            values.extend(own_values);
        }
        if clauses.is_empty() {
            return None;
        }
        let text = Text::Built(format!("WITH {} SELECT", clauses.join(", ")));
        Some(Self { text, values })
    }

    pub(super) fn has_values(&self) -> bool {
        !self.values.is_empty()
    }

    /// The query with its values written into its text, if it is a constant whose values are all
    /// integers. Without parameters, PostgreSQL needs one round trip in place of four.
    pub(super) fn with_integers_inlined(&self, dialect: Dialect) -> Option<Self> {
        let Text::Constant(statement) = self.text else {
            return None;
        };
        let mut text = statement.text(dialect).to_owned();
        // From the last, since `$1` is also the start of `$10`.
        for (index, value) in self.values.iter().enumerate().rev() {
            let Value::Int(Some(integer)) = value else {
                return None;
            };
            // The parentheses keep a minus sign from making `--`, which starts a comment.
            text = text.replace(&format!("${}", index + 1), &format!("({integer})"));
        }
        Some(Self {
            text: Text::Built(text),
            values: Vec::new(),
        })
    }

    pub(super) fn into_parts(self, dialect: Dialect) -> (SqlStr, Vec<Value>) {
        let text = match self.text {
            Text::Constant(statement) => statement.text(dialect).into_sql_str(),
            Text::Built(text) => AssertSqlSafe(text).into_sql_str(),
        };
        (text, self.values)
    }
}

/// `text` with `by` added to the number of each parameter.
fn shift_parameters(text: &str, by: usize) -> String {
    let mut pieces = text.split('$');
    let mut shifted = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let rest = piece.trim_start_matches(|c: char| c.is_ascii_digit());
        shifted.push('$');
        if let Ok(number) = piece[..piece.len() - rest.len()].parse::<usize>() {
            shifted.push_str(&(number + by).to_string());
        }
        shifted.push_str(rest);
    }
    shifted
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

#[cfg(test)]
mod tests {
    use super::*;

    const SQL: Statement = Statement::Portable("SELECT $1, 3 -$2");

    #[test]
    fn a_negative_integer_is_inlined_without_starting_a_comment() {
        let inlined = SQL
            .bind(7_i64)
            .bind(-2_i64)
            .with_integers_inlined(Dialect::Postgres);
        let (text, values) = inlined.unwrap().into_parts(Dialect::Postgres);
        assert_eq!((text.as_str(), values.len()), ("SELECT (7), 3 -(-2)", 0));
    }

    #[test]
    fn merged_writes_number_their_parameters_on() {
        let writes = vec![SQL.bind("a").bind("b"), SQL.bind("c").bind("d")];
        let (text, values) = Query::merged_for_postgres(writes)
            .unwrap()
            .into_parts(Dialect::Postgres);
        let expected = "WITH write_0 AS (SELECT $1, 3 -$2), write_1 AS (SELECT $3, 3 -$4) SELECT";
        assert_eq!((text.as_str(), values.len()), (expected, 4));
    }

    #[test]
    fn text_is_never_inlined() {
        let query = SQL.bind(7_i64).bind("'; --");
        assert!(query.with_integers_inlined(Dialect::Postgres).is_none());
    }
}
