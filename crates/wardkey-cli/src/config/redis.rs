//! `[redis]`: rate limits that are shared between nodes.

use std::path::PathBuf;

use serde::Deserialize;
use toml::Spanned;
use wardkey::{LimitOutage, RedisLimits};

use super::source::Source;
use super::value::BoundedDuration;
use crate::input::Misuse;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Section {
    url: Option<Spanned<String>>,
    sentinel_master: Option<Spanned<String>>,
    ca_file: Option<Spanned<PathBuf>>,
    timeout: Option<BoundedDuration>,
    prefix: Option<String>,
    outage: Outage,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Outage {
    #[default]
    Local,
    Refuse,
}

impl Section {
    /// The Redis that the flag names, or else the file.
    pub(super) fn build(
        &self,
        url_flag: Option<&str>,
        source: &Source,
    ) -> Result<Option<RedisLimits>, Misuse> {
        let mut limits = match (url_flag, &self.url) {
            (Some(url), _) => {
                RedisLimits::new(url).map_err(|error| Misuse(format!("--redis: {error}")))?
            }
            (None, Some(url)) => RedisLimits::new(url.get_ref())
                .map_err(|error| source.error("redis.url", url, error))?,
            (None, None) => return Ok(None),
        };
        if let Some(name) = &self.sentinel_master {
            if name.get_ref().is_empty() || name.get_ref().contains(char::is_whitespace) {
                let rule = "give the name that the sentinels know the master by";
                return Err(source.error("redis.sentinel_master", name, rule));
            }
            limits = limits.sentinel_master(name.get_ref());
        }
        if let Some(path) = &self.ca_file {
            limits = limits
                .ca_pem(source.read_file("redis.ca_file", path)?)
                .map_err(|error| source.error("redis.ca_file", path, error))?;
        }
        if let Some(BoundedDuration(timeout)) = self.timeout {
            limits = limits.timeout(timeout);
        }
        if let Some(prefix) = &self.prefix {
            limits = limits.prefix(prefix);
        }
        Ok(Some(limits))
    }

    pub(super) fn outage(&self) -> LimitOutage {
        match self.outage {
            Outage::Local => LimitOutage::Local,
            Outage::Refuse => LimitOutage::Refuse,
        }
    }
}
