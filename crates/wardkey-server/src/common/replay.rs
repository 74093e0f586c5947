use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use parking_lot::Mutex;
use wardkey_core::{Code, Digest, Timestamp};

const CAPACITY: usize = 1_000_000;

/// The ids of recent signed requests. A full cache refuses new ids, since forgetting an id early
/// would let that request be replayed.
#[derive(Default)]
pub(crate) struct ReplayCache(Mutex<Seen>);

#[derive(Default)]
struct Seen {
    ids: HashSet<Digest>,
    ends: VecDeque<(Timestamp, Digest)>,
}

impl ReplayCache {
    /// Whether `id` is new. A new id is then remembered for `keep`.
    pub(crate) fn is_first(
        &self,
        id: &Digest,
        now: Timestamp,
        keep: Duration,
    ) -> Result<bool, Code> {
        let Seen { ids, ends } = &mut *self.0.lock();
        while let Some((_, old)) = ends.pop_front_if(|(end, _)| *end <= now) {
            ids.remove(&old);
        }
        if ids.len() >= CAPACITY {
            tracing::warn!(
                "too many signed requests to remember their ids; refusing until some age out"
            );
            return Err(Code::Unavailable);
        }
        let is_first = ids.insert(*id);
        if is_first {
            ends.push_back((now.saturating_add(keep), *id));
        }
        Ok(is_first)
    }
}
