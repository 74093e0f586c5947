//! `[tls]`: the certificate with which every listener serves HTTPS.

use std::path::PathBuf;

use serde::Deserialize;
use toml::Spanned;
use wardkey::InvalidValue;

use super::source::Source;
use crate::input::Misuse;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TlsSection {
    cert_file: Spanned<PathBuf>,
    key_file: Spanned<PathBuf>,
}

impl TlsSection {
    /// Reads the chain and the key, and hands them to `accept`.
    pub(super) fn load<T>(
        &self,
        source: &Source,
        accept: impl FnOnce(String, String) -> Result<T, InvalidValue>,
    ) -> Result<T, Misuse> {
        let chain = source.read_file("tls.cert_file", &self.cert_file)?;
        let key = source.read_file("tls.key_file", &self.key_file)?;
        accept(chain, key).map_err(|error| source.error("tls", &self.cert_file, error))
    }
}
