//! Reads the configuration file again, for the settings that can change while the server runs.
#![cfg_attr(not(unix), allow(dead_code))]

use std::path::{Path, PathBuf};

use wardkey::server::TlsCertificate;

use super::services::ServiceLoader;
use crate::config::Config;

pub(super) struct Reloader {
    config_path: Option<PathBuf>,
    services: ServiceLoader,
    certificate: Option<TlsCertificate>,
}

impl Reloader {
    pub(super) fn new(
        config_path: Option<&Path>,
        services: ServiceLoader,
        certificate: Option<TlsCertificate>,
    ) -> Self {
        Self {
            config_path: config_path.map(Path::to_path_buf),
            services,
            certificate,
        }
    }

    /// Reloads the certificate and the services, each whether or not the other can be.
    pub(super) async fn reload(&self) {
        let config = match Config::load(self.config_path.as_deref()) {
            Ok(config) => config,
            Err(error) => return report("services and certificate", Err(error.into())),
        };
        if let Some(certificate) = &self.certificate {
            report("certificate", config.renew(certificate).map_err(Into::into));
        }
        report("services", self.services.reload(&config).await);
    }
}

fn report(what: &str, result: anyhow::Result<()>) {
    match result {
        Ok(()) => tracing::info!("reloaded the {what}"),
        Err(error) => {
            let error = wardkey_core::redact(&format!("{error:#}"));
            tracing::error!(error, "kept the old {what}");
        }
    }
}
