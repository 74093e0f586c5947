//! The cache of keys and owners, and the loads that fill it.
//!
//! Start with [`KeyCache::get`], which lists what must hold before a cached key is trusted.

mod freshness;
mod groups;
mod in_flight;
mod index;
mod key;
mod key_cache;
mod lookup;
mod lru;
mod owners;
mod plans;
mod profile;
mod recent;
mod source;
mod stamp;
mod tokens;

pub(crate) use self::key::CachedKey;
pub(crate) use self::key_cache::{CacheSettings, KeyCache};
pub(crate) use self::lookup::{KeyLookup, Lane, StoreLookup};
pub(crate) use self::owners::CachedOwner;
pub(crate) use self::plans::Plans;
pub(crate) use self::source::Source;
pub(crate) use self::stamp::LeaseState;
pub(crate) use self::tokens::TokenCache;
