//! The services by name, which can be replaced while the server runs.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, OnceLock};

use parking_lot::RwLock;
use wardkey_core::InvalidValue;

use super::config::ServiceConfig;
use super::pool::Pool;

/// The configured services. Clones share one table, so [`replace`](Self::replace) reloads a running
/// server.
///
/// ```
/// use wardkey_server::{ServiceConfig, ServiceTable};
///
/// let table = ServiceTable::new([ServiceConfig::new("billing".parse()?)]);
/// // Give `table.clone()` to `Routers::services`. Later, to reload:
/// table.replace([ServiceConfig::new("reports".parse()?)]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct ServiceTable(Arc<RwLock<HashMap<String, Arc<ServiceEntry>>>>);

impl ServiceTable {
    /// A table of these services. Agents can be granted one once it is also added to the store.
    pub fn new(services: impl IntoIterator<Item = ServiceConfig>) -> Self {
        let table = Self::default();
        table.replace(services);
        table
    }

    /// Replaces every service at once. Requests in progress keep the settings they began with.
    pub fn replace(&self, services: impl IntoIterator<Item = ServiceConfig>) {
        let table = services
            .into_iter()
            .map(|config| {
                (
                    String::from(config.name()),
                    Arc::new(ServiceEntry::new(config)),
                )
            })
            .collect();
        *self.0.write() = table;
    }

    pub(super) fn get(&self, name: &str) -> Option<Arc<ServiceEntry>> {
        self.0.read().get(name).cloned()
    }
}

/// A service in the table, with the connections that live for as long as it is there.
pub(super) struct ServiceEntry {
    config: ServiceConfig,
    /// Made on the first forwarded request, so a service that serves only forward-auth has none.
    pool: OnceLock<Result<Pool, InvalidValue>>,
}

impl ServiceEntry {
    fn new(config: ServiceConfig) -> Self {
        Self {
            config,
            pool: OnceLock::new(),
        }
    }

    pub(super) fn config(&self) -> &ServiceConfig {
        &self.config
    }

    pub(super) fn pool(&self) -> Result<&Pool, &InvalidValue> {
        self.pool
            .get_or_init(|| Pool::new(self.config.upstream()))
            .as_ref()
    }
}

impl fmt::Debug for ServiceEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.config.fmt(f)
    }
}
