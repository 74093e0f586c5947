//! The kinds of work that share a pool, and how long a statement of each may run.

use std::time::Duration;

use super::query::Statement;

/// What a connection is used for. That decides its share of the pool and its timeout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Workload {
    /// Finding a key or an owner for a request.
    Lookup,
    /// Leases, acknowledgements and reading the change log.
    Feed,
    /// A change that nodes must hear of.
    Change,
    /// A new key, agent or delegated key.
    Addition,
    /// Usage and quotas.
    Usage,
    /// Lists, sessions and pruning.
    Other,
    /// Imports and migrations, whose statements may take many minutes.
    Bulk,
}

/// How long a statement may run, and the SQL that tells PostgreSQL so.
pub(super) struct StatementTimeout {
    pub(super) duration: Duration,
    /// The settings last until the transaction ends, so they reach neither an application that
    /// shares the pool nor another client of PgBouncer.
    pub(super) postgres_settings: Statement,
}

// Answers come as text, in which sqlx can read bytes only as hex. Compiling a plan takes 100 ms, and
// PostgreSQL would do so for a query of 1 ms if it overrates a table that it has never analysed.
macro_rules! seconds {
    ($seconds:literal) => {
        StatementTimeout {
            duration: Duration::from_secs($seconds),
            postgres_settings: Statement::Portable(concat!(
                "SET TRANSACTION ISOLATION LEVEL READ COMMITTED;\n",
                "SET LOCAL bytea_output = hex;\n",
                "SET LOCAL jit = off;\n",
                "SET LOCAL statement_timeout = '",
                $seconds,
                "s'"
            )),
        }
    };
}

impl Workload {
    pub(super) fn statement_timeout(self) -> StatementTimeout {
        match self {
            Self::Lookup | Self::Feed => seconds!(5),
            Self::Usage => seconds!(10),
            // Long enough to outlast a writer that has stalled with a lock.
            Self::Change | Self::Addition | Self::Other => seconds!(30),
            Self::Bulk => seconds!(3600),
        }
    }

    /// Whether a read decides if a request is admitted, and so must not come from a standby.
    pub(super) fn needs_primary(self) -> bool {
        matches!(self, Self::Lookup | Self::Feed)
    }
}
