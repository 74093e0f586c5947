//! Keeps the gateway's services in step with the configuration file.

use wardkey::server::{ServiceConfig, ServiceTable};
use wardkey::{ErrorKind, Manager};

use crate::config::Config;

/// The table of services, and what is needed to fill it again.
pub(super) struct ServiceLoader {
    table: ServiceTable,
    upstream_flags: Vec<String>,
    /// `None` on a remote node, whose server has the services.
    manager: Option<Manager>,
}

impl ServiceLoader {
    pub(super) fn new(upstream_flags: &[String], manager: Option<Manager>) -> Self {
        Self {
            table: ServiceTable::default(),
            upstream_flags: upstream_flags.to_vec(),
            manager,
        }
    }

    /// A handle on the table, which shows each reload.
    pub(super) fn table(&self) -> ServiceTable {
        self.table.clone()
    }

    /// Adds the services that the store lacks, so that they can be granted, and starts using them.
    pub(super) async fn apply(&self, services: Vec<ServiceConfig>) -> anyhow::Result<()> {
        if let Some(manager) = &self.manager {
            for service in &services {
                match manager.services().create(service.name().as_str()).await {
                    Err(error) if error.kind() != ErrorKind::Conflict => return Err(error.into()),
                    _ => {}
                }
            }
        }
        self.table.replace(services);
        Ok(())
    }

    #[cfg_attr(not(unix), allow(dead_code))]
    pub(super) async fn reload(&self, config: &Config) -> anyhow::Result<()> {
        self.apply(config.services(&self.upstream_flags)?).await
    }
}
