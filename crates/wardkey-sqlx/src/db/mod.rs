//! One way to run SQL on either database. The rest of the crate sees only this module.

mod connection;
mod connections;
mod database;
mod driver;
mod pool;
#[cfg(feature = "postgres-no-provider")]
mod postgres;
#[cfg(feature = "postgres-no-provider")]
mod postgres_url;
mod query;
mod row;
mod slots;
#[cfg(feature = "sqlite")]
pub(crate) mod sqlite;
mod value;
mod workload;

pub(crate) use self::connection::Connection;
pub(crate) use self::database::Db;
pub use self::pool::Pool;
pub(crate) use self::query::{Dialect, ListQuery, Query, Statement};
pub(crate) use self::row::{ReadRow, Row};
pub(crate) use self::value::json;
pub(crate) use self::workload::Workload;
