//! What many cached keys have in common, stored once.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use wardkey_core::{Grants, KeyRecord, RateLimit, ScopeSet};

use super::plans::OwnerTerms;
use crate::link::VerifierLink;

/// With more profiles than this, sharing starts afresh. Cached keys keep the ones that they have.
const MAX_PROFILES: usize = 1024;

#[derive(Debug)]
pub(super) struct Profile {
    pub(super) scopes: ScopeSet,
    pub(super) services: Grants,
    pub(super) rate_limits: Box<[RateLimit]>,
    pub(super) owner_terms: OwnerTerms,
    pub(super) link: VerifierLink,
}

#[derive(Debug)]
pub(super) struct Profiles {
    by_content: Mutex<HashMap<Content, Arc<Profile>>>,
    link: VerifierLink,
}

type Content = (ScopeSet, Grants, Vec<RateLimit>, OwnerTerms);

impl Profiles {
    pub(super) fn new(link: VerifierLink) -> Self {
        Self {
            by_content: Mutex::default(),
            link,
        }
    }

    pub(super) fn intern(&self, record: &KeyRecord, owner_terms: OwnerTerms) -> Arc<Profile> {
        let mut profiles = self.by_content.lock();
        if profiles.len() >= MAX_PROFILES {
            profiles.clear();
        }
        let content = (
            record.scopes.clone(),
            record.services.clone(),
            record.rate_limits.clone(),
            owner_terms.clone(),
        );
        let profile = profiles.entry(content).or_insert_with(|| {
            Arc::new(Profile {
                scopes: record.scopes.clone(),
                services: record.services.clone(),
                rate_limits: record.rate_limits[..].into(),
                owner_terms,
                link: self.link.clone(),
            })
        });
        Arc::clone(profile)
    }
}
