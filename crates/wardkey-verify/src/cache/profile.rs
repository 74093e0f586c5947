//! What many keys have in common, kept once.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use wardkey_core::{KeyRecord, RateLimit, ScopeSet};

use crate::time::Nanos;
use crate::verifier::Parts;

/// When there are more, sharing starts afresh. Entries keep the profiles that they have.
const MAX_PROFILES: usize = 1024;

#[derive(Debug)]
pub(crate) struct Profile {
    pub(crate) rate_limits: Box<[RateLimit]>,
    /// How long an entry is good for.
    pub(crate) lifetime: Nanos,
    pub(crate) scopes: ScopeSet,
    pub(crate) node: wardkey_core::NodeId,
    pub(crate) verifier: Weak<Parts>,
}

type ProfileKey = (ScopeSet, Vec<RateLimit>);

#[derive(Debug, Default)]
pub(crate) struct Profiles(Mutex<HashMap<ProfileKey, Arc<Profile>>>);

impl Parts {
    pub(crate) fn plan(self: &Arc<Self>, record: &KeyRecord) -> Arc<Profile> {
        let mut profiles = self.loader.profiles.0.lock();
        if profiles.len() >= MAX_PROFILES {
            profiles.clear();
        }
        let plan = profiles
            .entry((record.scopes.clone(), record.rate_limits.clone()))
            .or_insert_with(|| {
                let (rate_limits, scopes) = (record.rate_limits[..].into(), record.scopes.clone());
                Arc::new(Profile {
                    rate_limits,
                    lifetime: self.loader.lifetime,
                    scopes,
                    node: self.background.flusher.node,
                    verifier: Arc::downgrade(self),
                })
            });
        Arc::clone(plan)
    }
}
