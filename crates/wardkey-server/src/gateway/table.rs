//! The services by name, which can be replaced while the server runs.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, OnceLock};

use http::Request;
use parking_lot::RwLock;
use wardkey_core::InvalidValue;

use super::config::ServiceConfig;
use super::host;
use super::mount::requested_host;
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
pub struct ServiceTable(Arc<RwLock<Services>>);

#[derive(Debug, Default)]
struct Services {
    by_name: HashMap<String, Arc<ServiceEntry>>,
    by_host: HashMap<String, Arc<ServiceEntry>>,
}

impl ServiceTable {
    /// A table of these services. Agents can be granted one once it is also added to the store.
    pub fn new(services: impl IntoIterator<Item = ServiceConfig>) -> Self {
        let table = Self::default();
        table.replace(services);
        table
    }

    /// Replaces every service at once. Requests in progress keep the settings they began with.
    ///
    /// Of two services with the same name or host, the later one has it.
    pub fn replace(&self, services: impl IntoIterator<Item = ServiceConfig>) {
        let mut table = Services::default();
        for config in services {
            let entry = Arc::new(ServiceEntry::new(config));
            for host in entry.config.hosts() {
                table.by_host.insert(host.clone(), Arc::clone(&entry));
            }
            table.by_name.insert(entry.config.name().into(), entry);
        }
        let by_name = &table.by_name;
        table
            .by_host
            .retain(|_, entry| Arc::ptr_eq(entry, &by_name[entry.config.name().as_str()]));
        *self.0.write() = table;
    }

    pub(super) fn get(&self, name: &str) -> Option<Arc<ServiceEntry>> {
        self.0.read().by_name.get(name).cloned()
    }

    /// The service whose own host the request is for.
    pub(super) fn on_host_of<B>(&self, request: &Request<B>) -> Option<Arc<ServiceEntry>> {
        let by_host = &self.0.read().by_host;
        if by_host.is_empty() {
            return None;
        }
        let host = host::forms(requested_host(request)?)?;
        let on_port = host.with_port.and_then(|host| by_host.get(&host));
        on_port.or_else(|| by_host.get(&host.name)).cloned()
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
