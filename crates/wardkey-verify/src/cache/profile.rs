//! What many keys have in common, kept once.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use wardkey_core::{KeyRecord, RateLimit, ScopeSet};

use crate::time::Nanos;
use crate::verifier::Inner;

/// When there are more, sharing starts afresh. Entries keep the plans that they have.
const MAX_PLANS: usize = 1024;

#[derive(Debug)]
pub(crate) struct Plan {
    pub(crate) rate_limits: Box<[RateLimit]>,
    /// How long an entry is good for.
    pub(crate) lifetime: Nanos,
    pub(crate) scopes: ScopeSet,
    pub(crate) node: wardkey_core::NodeId,
    pub(crate) verifier: Weak<Inner>,
}

type Terms = (ScopeSet, Vec<RateLimit>);

#[derive(Debug, Default)]
pub(crate) struct Plans(Mutex<HashMap<Terms, Arc<Plan>>>);

impl Inner {
    pub(crate) fn plan(self: &Arc<Self>, record: &KeyRecord) -> Arc<Plan> {
        let mut plans = self.loader.plans.0.lock();
        if plans.len() >= MAX_PLANS {
            plans.clear();
        }
        let plan = plans
            .entry((record.scopes.clone(), record.rate_limits.clone()))
            .or_insert_with(|| {
                let (rate_limits, scopes) = (record.rate_limits[..].into(), record.scopes.clone());
                Arc::new(Plan {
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
