//! The ids of the costs that were reported afterwards.

use wardkey_core::{Clock, Digest, SystemClock};

use crate::db::{Query, Statement};

/// Notes a charge's id. Returns no row if that charge was made already.
pub(crate) fn claim(id: &Digest) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_charges (id, at) VALUES ($1, $2) ON CONFLICT DO NOTHING RETURNING at",
    );
    SQL.bind(id).bind(SystemClock::default().now())
}
