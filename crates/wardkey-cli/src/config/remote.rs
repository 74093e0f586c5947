//! `[remote]`.

use std::path::PathBuf;

use serde::Deserialize;
use toml::Spanned;
use wardkey::Remote;

use super::Config;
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

impl Config {
    pub(crate) fn remote(&self, flag: Option<&String>) -> Result<Option<Remote>, Misuse> {
        let Some(url) = flag.or(self.remote.url.as_ref()) else {
            return Ok(None);
        };
        let missing = || {
            Misuse(format!(
                "a remote node needs a key with wardkey:verify in {KEY_VARIABLE}"
            ))
        };
        let mut remote = Remote::new(
            url,
            environment::variable(KEY_VARIABLE).ok_or_else(missing)?,
        );
        if let Some(path) = &self.remote.ca_file {
            remote = remote.ca_pem(self.file("remote.ca_file", path)?);
        }
        Ok(Some(if self.remote.danger_allow_plain_http {
            remote.danger_allow_plain_http()
        } else {
            remote
        }))
    }
}
