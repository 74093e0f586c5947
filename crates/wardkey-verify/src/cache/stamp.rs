//! What the cache is told about the moment of a read.

use crate::epoch::Epoch;
use crate::time::Nanos;

/// Whether this node holds a lease. Without one it may be missing changes, so the cache answers
/// nothing from memory and lets no request share another's load.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LeaseState {
    Held,
    Lapsed,
}

/// When a load began. What the load returns is at least this new.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stamp {
    pub(super) epoch: Epoch,
    pub(super) at: Nanos,
}
