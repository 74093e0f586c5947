//! What stands behind a `Principal`, once its request has been admitted.
//!
//! A key that has only rate limits, its own and its owner's, stands there itself, so that its request
//! allocates nothing. Every other request gets a [`Bill`], and so does that one if code further in
//! changes its cost, service or outcome.

mod after_admission;
mod bill;
mod plain_key;
mod status;

pub(crate) use self::after_admission::AfterAdmission;
pub(crate) use self::bill::Bill;
