use std::fmt;
use std::sync::Arc;

use crate::subject::Subject;

/// Units of quota that a request has paid in advance. [`Principal::hold`](crate::Principal::hold)
/// makes one.
///
/// A hold that is dropped keeps its full amount, so a client who hangs up still pays.
///
/// ```
/// use wardkey_core::{Principal, Rejection};
///
/// # async fn search(_limit: u64) -> Vec<String> { Vec::new() }
/// async fn find_reports(who: Principal) -> Result<Vec<String>, Rejection> {
///     // Pay for the most rows that the search can return, and then for those that it did.
///     let hold = who.hold(100).await?;
///     let rows = search(100).await;
///     hold.settle(rows.len() as u64);
///     Ok(rows)
/// }
/// ```
#[must_use = "a hold that is not settled keeps its full amount"]
pub struct Hold {
    subject: Arc<dyn Subject>,
    units: u64,
}

impl Hold {
    pub(crate) fn new(subject: Arc<dyn Subject>, units: u64) -> Self {
        Self { subject, units }
    }

    /// Replaces the held amount with the real cost. This is never refused, so a cost above the
    /// hold can overdraw a quota.
    pub fn settle(mut self, units: u64) {
        self.subject.settle(std::mem::take(&mut self.units), units);
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        if self.units > 0 {
            self.subject.keep_hold(self.units);
        }
    }
}

impl fmt::Debug for Hold {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hold")
            .field("units", &self.units)
            .finish_non_exhaustive()
    }
}
