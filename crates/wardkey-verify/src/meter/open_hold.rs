use std::sync::Arc;

use smallvec::SmallVec;

use super::key_meter::Meter;

/// Units that a request holds for work that is not yet done. Until this is dropped, the store is
/// told that they are not spent, so they cross no threshold.
#[derive(Debug)]
pub(crate) struct OpenHold {
    units: u64,
    meters: SmallVec<[Arc<Meter>; 2]>,
}

impl OpenHold {
    /// Opens a hold on the quota of each of `meters`.
    pub(crate) fn new<'a>(units: u64, meters: impl Iterator<Item = &'a Arc<Meter>>) -> Self {
        let meters: SmallVec<[Arc<Meter>; 2]> = meters.cloned().collect();
        for meter in &meters {
            meter.lock().quota().open_hold(units);
        }
        Self { units, meters }
    }

    pub(crate) fn units(&self) -> u64 {
        self.units
    }
}

impl Drop for OpenHold {
    fn drop(&mut self) {
        for meter in &self.meters {
            meter.lock().quota().close_hold(self.units);
        }
    }
}
