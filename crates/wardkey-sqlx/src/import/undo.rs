//! Takes out the rows of an import that failed or was abandoned.

use std::time::Duration;

use wardkey_core::Timestamp;
use wardkey_core::store::StoreError;

use super::statements::DROP_WORK;
use super::steps::{ImportLease, Leftovers, Phase};
use crate::db::{Connection, Db, Row, Statement, Workload};

/// How long after its lease has ended a suspended import can still go on, if no other has started.
const GRACE: Duration = Duration::from_secs(600);
/// The size of import that a lease to undo one allows for.
const ASSUMED_ROWS: u64 = 1_000_000;

const IS_HELD: Statement =
    Statement::Portable("SELECT holder IS NOT NULL AS is_held FROM wardkey_import");

macro_rules! list_rows {
    ($kind:literal) => {
        Statement::Portable(concat!(
            "CREATE TEMP TABLE wardkey_staged_work AS
             SELECT row_number() OVER (ORDER BY id) AS n, id FROM wardkey_import_rows
             WHERE kind = '",
            $kind,
            "'"
        ))
    };
}

macro_rules! in_step {
    () => {
        " WHERE id IN (SELECT id FROM wardkey_staged_work WHERE n > $1 AND n <= $2)"
    };
}

/// An owner who has been put to use meanwhile stays, also if that was by a node of 0.1.0, which
/// does not take them off the list.
macro_rules! delete_unused_owners {
    () => {
        concat!(
            "DELETE FROM wardkey_owners AS o",
            in_step!(),
            " AND NOT suspended
              AND EXISTS (SELECT 1 FROM wardkey_import_rows WHERE kind = 'owner' AND id = o.id)
              AND NOT EXISTS (SELECT 1 FROM wardkey_keys WHERE owner_id = o.id)
              AND NOT EXISTS (SELECT 1 FROM wardkey_agents WHERE owner_id = o.id)
              AND NOT EXISTS (SELECT 1 FROM wardkey_services WHERE owner_id = o.id)"
        )
    };
}

/// Secrets, usage and quotas go with their keys.
const PHASES: &[Phase] = &[
    Phase {
        list: Statement::Portable(
            "CREATE TEMP TABLE wardkey_staged_work AS
             SELECT row_number() OVER (ORDER BY mark) AS n, mark FROM wardkey_import_marks m
             WHERE EXISTS (SELECT 1 FROM wardkey_import_rows WHERE kind = 'key' AND id = m.key_id)",
        ),
        step: Statement::Portable(
            "DELETE FROM wardkey_import_marks
             WHERE mark IN (SELECT mark FROM wardkey_staged_work WHERE n > $1 AND n <= $2)",
        ),
    },
    Phase {
        list: list_rows!("key"),
        step: Statement::Portable(concat!("DELETE FROM wardkey_keys", in_step!())),
    },
    Phase {
        list: list_rows!("agent"),
        step: Statement::Portable(concat!("DELETE FROM wardkey_agents", in_step!())),
    },
    Phase {
        list: list_rows!("owner"),
        step: Statement::PerDialect {
            sqlite: delete_unused_owners!(),
            // Locked first, so that the delete sees each key that was being added to them.
            postgres: concat!(
                "SELECT 1 FROM wardkey_owners",
                in_step!(),
                " FOR UPDATE;",
                delete_unused_owners!()
            ),
        },
    },
];

/// Leaves `wardkey_import_rows` empty, and first deletes the rows that it lists if they were never
/// committed.
pub(super) async fn clear(
    connection: &mut Connection,
    lease: ImportLease,
    leftovers: Leftovers,
) -> Result<(), StoreError> {
    if leftovers == Leftovers::Uncommitted {
        for phase in PHASES {
            lease.run(connection, phase, Timestamp::MIN).await?;
        }
        connection.defer(DROP_WORK);
    }
    lease.forget_rows(connection).await
}

/// Clears up after the import that holds `lease`, whether it was committed or not, and releases
/// the lease. That import's connection may be broken, so this takes another.
pub(super) async fn end(db: &Db, lease: ImportLease) -> Result<(), StoreError> {
    let mut connection = db.connection(Workload::Bulk).await?;
    connection.pin_session();
    let leftovers = lease.leftovers(&mut connection).await?;
    clear(&mut connection, lease, leftovers).await?;
    lease.release(&mut connection).await?;
    connection.end_session().await
}

/// Clears up after an import whose process has ended, if there is one.
pub(crate) async fn clear_abandoned(db: &Db) -> Result<(), StoreError> {
    if !Row::only(&db.read(Workload::Other, IS_HELD).await?)?.get::<bool>("is_held")? {
        return Ok(());
    }
    let lease = ImportLease::new(ASSUMED_ROWS)?;
    let mut connection = db.connection(Workload::Bulk).await?;
    connection.pin_session();
    let claimed = lease.try_claim(&mut connection, GRACE).await?;
    connection.end_session().await?;
    match claimed {
        Some(_) => end(db, lease).await,
        None => Ok(()),
    }
}
