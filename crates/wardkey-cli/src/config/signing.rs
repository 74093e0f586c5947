//! `[signing]`: the clients that sign their requests.

use std::collections::BTreeMap;

use serde::Deserialize;
use toml::Spanned;
use wardkey::server::Signing;

use super::source::Source;
use crate::input::Misuse;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct SigningSection {
    clients: BTreeMap<String, SigningClient>,
    all_routes: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SigningClient {
    secret_env: Spanned<String>,
}

impl SigningSection {
    pub(super) fn check(&self, source: &Source) -> Result<(), Misuse> {
        if self.all_routes && self.clients.is_empty() {
            let message = "no request could be signed; add a client to [signing.clients]";
            return Err(source.error_in(&["signing", "all_routes"], message));
        }
        Ok(())
    }

    /// Reads the clients' secrets. With no client, signing is off.
    pub(super) fn build(&self, source: &Source) -> Result<Option<Signing>, Misuse> {
        if self.clients.is_empty() {
            return Ok(None);
        }
        let mut signing = Signing::default();
        for (name, client) in &self.clients {
            let setting = format!("signing.clients.{name}.secret_env");
            let secret = source.read_variable(&setting, &client.secret_env)?;
            signing = signing
                .client(name, secret)
                .map_err(|error| source.error(&setting, &client.secret_env, error))?;
        }
        Ok(Some(signing.all_routes(self.all_routes)))
    }
}
