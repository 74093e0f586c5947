use std::path::PathBuf;

use wardkey::server::{ServiceConfig, ServiceTable};
use wardkey::{ErrorKind, Manager};

use crate::config::Config;

/// The services, and where they came from.
pub(super) struct ServiceLoader {
    pub(super) table: ServiceTable,
    pub(super) file: Option<PathBuf>,
    pub(super) flags: Vec<String>,
    /// `None` on a remote node, whose server has the services.
    pub(super) manager: Option<Manager>,
}

impl ServiceLoader {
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

    pub(super) fn reload_on_hangup(self) -> std::io::Result<()> {
        #[cfg(unix)]
        {
            let mut hangups =
                tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())?;
            tokio::spawn(async move {
                while hangups.recv().await.is_some() {
                    match self.reload().await {
                        Ok(()) => tracing::info!("reloaded the services"),
                        Err(error) => {
                            let error = wardkey_core::redact(&format!("{error:#}"));
                            tracing::error!(error, "kept the old services");
                        }
                    }
                }
            });
        }
        Ok(())
    }

    #[cfg_attr(not(unix), allow(dead_code))]
    async fn reload(&self) -> anyhow::Result<()> {
        let config = Config::load(self.file.as_deref())?;
        self.apply(config.services(&self.flags)?).await
    }
}
