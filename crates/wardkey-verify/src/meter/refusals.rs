//! The latest refusals that have yet to be written, so few that a flood writes no more than a
//! trickle does.

use wardkey_core::store::RefusalRow;

#[derive(Debug, Default)]
pub(crate) struct LatestRefusals<const MAX: usize>(Vec<RefusalRow>);

impl<const MAX: usize> LatestRefusals<MAX> {
    /// Adds a refusal, in place of an earlier one that was the same. With no room, it replaces the
    /// oldest of its own cause if it can, so that a flood of one kind hides no other kind.
    pub(crate) fn add(&mut self, refusal: RefusalRow) {
        let has_same_cause =
            |earlier: &RefusalRow| (earlier.code, &earlier.cause) == (refusal.code, &refusal.cause);
        let is_same = |earlier: &RefusalRow| {
            has_same_cause(earlier)
                && earlier.service == refusal.service
                && earlier.address == refusal.address
                && earlier.unknown_secret == refusal.unknown_secret
        };
        let mut replaced = self.0.iter().position(is_same);
        if replaced.is_none() && self.0.len() >= MAX {
            replaced = Some(self.0.iter().position(has_same_cause).unwrap_or(0));
        }
        if let Some(position) = replaced {
            self.0.remove(position);
        }
        self.0.push(refusal);
    }

    pub(crate) fn take(&mut self) -> Vec<RefusalRow> {
        std::mem::take(&mut self.0)
    }
}
