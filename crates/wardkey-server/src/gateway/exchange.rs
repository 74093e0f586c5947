//! A request that the upstream has begun to answer.

use std::time::Duration;

use wardkey_core::internal::Share;
use wardkey_core::{Code, Principal};

use super::activity::Activity;
use super::pool::Lease;

/// What a request holds until both its bodies have ended. Dropping it cancels the request.
pub(super) struct Exchange {
    pub(super) who: Principal,
    pub(super) lease: Lease,
    pub(super) _slot: Share,
    /// `None` until something has to be watched.
    pub(super) activity: Option<Activity>,
    pub(super) idle_timeout: Duration,
    /// The upstream has refused a request that has a body, and so will not read the rest.
    pub(super) is_upload_refused: bool,
}

impl Exchange {
    pub(super) fn activity(&mut self) -> &Activity {
        self.activity.get_or_insert_with(Activity::new)
    }

    /// Resolves when the caller's access ends, or nothing has moved for too long.
    pub(super) fn interrupted(&mut self) -> impl Future<Output = Code> + use<> {
        let activity = self.activity().clone();
        activity.touch();
        let idle = activity.idle_for(self.idle_timeout);
        let ended = self.who.ended();
        async move {
            tokio::select! {
                rejection = ended => rejection.code(),
                () = idle => Code::Unavailable,
            }
        }
    }

    /// Call this when the whole response has been read. An upload that the upstream still takes
    /// goes on in the background.
    pub(super) fn finish(mut self) {
        self.lease.note_response_ended();
        if self.lease.is_request_sent() || self.is_upload_refused {
            return;
        }
        let interrupted = self.interrupted();
        tokio::spawn(async move {
            tokio::select! {
                biased;
                () = self.lease.request_sent() => {}
                _ = interrupted => {}
            }
            drop(self);
        });
    }
}
