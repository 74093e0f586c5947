use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::RwLock;

use super::config::ServiceConfig;

/// The configured services. Clones share one table, so [`replace`](Self::replace) reloads a running
/// server.
#[derive(Clone, Debug, Default)]
pub struct ServiceTable(Arc<RwLock<HashMap<String, Arc<ServiceConfig>>>>);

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
            .map(|it| (String::from(it.name()), Arc::new(it)))
            .collect();
        *self.0.write() = table;
    }

    pub(crate) fn get(&self, name: &str) -> Option<Arc<ServiceConfig>> {
        self.0.read().get(name).cloned()
    }
}
