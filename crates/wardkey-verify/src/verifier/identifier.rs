//! A credential that the cache does not vouch for.

use std::sync::Arc;

use wardkey_core::{Code, Digest, KeyFormat, Rejection, is_well_formed};

use crate::attempt::{Attempt, Candidate};
use crate::lanes::Lane;
use crate::loader::Lookup;
use crate::telemetry::Cause;
use crate::verdict::Verdict;
use crate::verifier::Parts;

const MALFORMED: Cause = Cause::new(Code::InvalidKey, "malformed");

impl Parts {
    /// `digest` is `None` for a credential that is too long to be a key.
    pub(crate) fn miss(
        self: &Arc<Self>,
        attempt: Attempt<'_>,
        digest: Option<Digest>,
    ) -> Verdict<Candidate> {
        if let Some(verdict) = self.authenticate(&attempt) {
            return verdict;
        }
        let (terms, address) = (attempt.terms, attempt.find_address());
        let key = attempt.credential;
        let digest = digest
            .filter(|_| !key.is_empty() && self.lookup_for(key).is_none_or(|it| it.is_some()));
        let Some(digest) = digest else {
            return Verdict::known(Err(self.fail(MALFORMED, None, || address)));
        };
        let (this, key) = (Arc::clone(self), key.to_vec());
        Verdict::later(async move {
            let refuse = |cause: Cause| -> Rejection { this.fail(cause, None, || address) };
            this.wait_for_start().await;
            let lookup = this
                .lookup_for(&key)
                .ok_or_else(|| refuse(Cause::new(Code::Unavailable, "formats_unknown")))?;
            let lookup = lookup.ok_or_else(|| refuse(MALFORMED))?;
            this.telemetry.misses.increment(1);
            let lane = match &this.throttle {
                _ if this.cache.knows(&digest) => Lane::Known,
                Some(throttle) if throttle.is_blocked(address, this.time.monotonic()) => {
                    Lane::Throttled
                }
                _ => Lane::Unknown(address),
            };
            let entry = this.fetch(digest, lookup, lane).await.map_err(refuse)?;
            this.check(entry, terms, || address)
        })
    }

    /// How to look the key up, if it has a known format. The outer `None` is a node that has not
    /// yet read the registered formats, and so cannot tell.
    fn lookup_for(&self, key: &[u8]) -> Option<Option<Lookup>> {
        if is_well_formed(key) {
            return Some(Some(Lookup::Key));
        }
        let registered = self
            .background
            .follower
            .as_ref()
            .map(|follower| follower.formats.read());
        let is_unread = registered.as_ref().is_some_and(|formats| formats.is_none());
        let all = self.formats.iter().chain(
            registered
                .iter()
                .flat_map(|formats| formats.iter().flatten()),
        );
        match all
            .filter(|format| format.fits(key))
            .map(KeyFormat::has_old_hashes)
            .max()
        {
            Some(true) => Some(Some(
                String::from_utf8(key.to_vec()).map_or(Lookup::Key, Lookup::Imported),
            )),
            Some(false) => Some(Some(Lookup::Key)),
            None => (!is_unread).then_some(None),
        }
    }
}
