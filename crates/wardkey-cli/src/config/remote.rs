//! `[remote]`: a Wardkey server to ask instead of a database.

use std::path::PathBuf;

use serde::Deserialize;
use toml::Spanned;
use wardkey::Remote;

use super::source::Source;
use crate::environment;
use crate::input::Misuse;

const KEY_VARIABLE: &str = "WARDKEY_REMOTE_KEY";

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Section {
    url: Option<String>,
    ca_file: Option<Spanned<PathBuf>>,
    danger_allow_plain_http: bool,
}

impl Section {
    /// The server that the flag names, or else the file.
    pub(super) fn build(
        &self,
        url_flag: Option<&str>,
        source: &Source,
    ) -> Result<Option<Remote>, Misuse> {
        let Some(url) = url_flag.or(self.url.as_deref()) else {
            return Ok(None);
        };
        let Some(key) = environment::variable(KEY_VARIABLE) else {
            return Err(Misuse(format!(
                "a remote node needs a key with wardkey:verify in {KEY_VARIABLE}"
            )));
        };
        let mut remote = Remote::new(url, key);
        if let Some(path) = &self.ca_file {
            remote = remote.ca_pem(source.read_file("remote.ca_file", path)?);
        }
        if self.danger_allow_plain_http {
            remote = remote.danger_allow_plain_http();
        }
        Ok(Some(remote))
    }
}
