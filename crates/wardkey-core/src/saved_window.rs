use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{KeyId, Timestamp};

/// A window with more groups than this has its oldest ones joined.
const MAX_GROUPS: usize = 64;

/// The requests that one rate limit was counting when a node shut down.
///
/// ```
/// use wardkey_core::store::SavedWindow;
///
/// // 40 requests against an hourly limit, the last of them at noon.
/// let window = SavedWindow::new("key_1".parse()?, 3600, vec![("2030-01-01 12:00".parse()?, 40)]);
///
/// // A store can delete the window after this time.
/// assert_eq!(window.ends_at(), "2030-01-01 13:00".parse()?);
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SavedWindow {
    /// The [counter](crate::Level::counter) of the key, agent or owner that has the limit.
    pub key: KeyId,
    /// The length of the limit's window.
    pub seconds: u32,
    /// Groups of requests, oldest first: the time of each group's last request, and its size.
    pub requests: Vec<(Timestamp, u32)>,
}

impl SavedWindow {
    /// A window of `seconds` that counts these requests.
    pub fn new(key: KeyId, seconds: u32, requests: Vec<(Timestamp, u32)>) -> Self {
        Self {
            key,
            seconds,
            requests,
        }
    }

    /// When the last request leaves the window.
    pub fn ends_at(&self) -> Timestamp {
        let last = self.requests.iter().map(|(at, _)| *at).max();
        let length = Duration::from_secs(self.seconds.into());
        last.unwrap_or(Timestamp::MIN).saturating_add(length)
    }

    /// A window that at every moment counts as many requests as the fuller of `self` and the other
    /// window. The two are not added up, because one may have been started from the other.
    #[must_use]
    pub fn merged_with(&self, other: &Self) -> Self {
        let own = self.requests.iter().map(|(at, count)| (*at, *count, 0));
        let others = other.requests.iter().map(|(at, count)| (*at, 0, *count));
        let mut newest_first: Vec<(Timestamp, u32, u32)> = own.chain(others).collect();
        newest_first.sort_unstable_by(|a, b| b.cmp(a));
        let length = Duration::from_secs(self.seconds.into());
        let newest = newest_first.first().map_or(Timestamp::MIN, |(at, ..)| *at);
        newest_first.retain(|(at, ..)| newest.since(*at) < length);

        let mut requests: Vec<(Timestamp, u32)> = Vec::new();
        let mut own_total = 0_u32;
        let mut other_total = 0_u32;
        for (at, own, other) in newest_first {
            let before = own_total.max(other_total);
            own_total = own_total.saturating_add(own);
            other_total = other_total.saturating_add(other);
            let added = own_total.max(other_total) - before;
            if requests.len() == MAX_GROUPS {
                requests[MAX_GROUPS - 1].1 += added;
            } else if added > 0 {
                requests.push((at, added));
            }
        }
        requests.reverse();
        Self::new(self.key.clone(), self.seconds, requests)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn window(requests: &[(i64, u32)]) -> SavedWindow {
        let group = |(second, count): &(i64, u32)| (Timestamp::from_millis(second * 1000), *count);
        SavedWindow::new(
            "k".parse().unwrap(),
            100,
            requests.iter().map(group).collect(),
        )
    }

    #[test]
    fn a_window_that_was_started_from_another_is_not_added_to_it() {
        let later = window(&[(10, 3), (20, 2)]);
        assert_eq!(later.merged_with(&window(&[(10, 3)])), later);
    }

    #[test]
    fn a_merged_window_is_as_full_as_the_fuller_at_every_moment() {
        let merged = window(&[(10, 5)]).merged_with(&window(&[(90, 4)]));
        assert_eq!(merged, window(&[(10, 1), (90, 4)]));
    }

    #[test]
    fn requests_that_have_left_the_window_are_dropped() {
        let later = window(&[(110, 1)]);
        assert_eq!(window(&[(10, 5)]).merged_with(&later), later);
    }
}
