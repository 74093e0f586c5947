//! What several test files share.

pub(crate) mod console;
pub(crate) mod exports;
mod fixture;
mod log;
mod requests;
mod routes;
mod spy;
mod values;

pub(crate) use self::fixture::*;
pub(crate) use self::log::*;
pub(crate) use self::requests::*;
pub(crate) use self::routes::*;
pub(crate) use self::values::*;
