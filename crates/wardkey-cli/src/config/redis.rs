//! `[redis]`.

use serde::Deserialize;
use toml::Spanned;
use wardkey::{Builder, LimitOutage, RedisLimits};

use super::Config;
use super::value::Wait;
use crate::input::Misuse;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Section {
    url: Option<Spanned<String>>,
    timeout: Option<Wait>,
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

impl Config {
    pub(super) fn share_limits(
        &self,
        builder: Builder,
        flag: Option<&str>,
    ) -> Result<Builder, Misuse> {
        let section = &self.redis;
        let limits = match (flag, &section.url) {
            (Some(url), _) => {
                RedisLimits::new(url).map_err(|error| Misuse(format!("--redis: {error}")))?
            }
            (None, Some(url)) => RedisLimits::new(url.get_ref())
                .map_err(|error| self.error("redis.url", url, error))?,
            (None, None) => return Ok(builder),
        };
        let limits = section.timeout.iter().fold(limits, |limits, wait| limits.timeout(wait.0));
        let limits = section.prefix.iter().fold(limits, |limits, prefix| limits.prefix(prefix));
        Ok(builder.shared_limits(limits).limit_outage(match section.outage {
            Outage::Local => LimitOutage::Local,
            Outage::Refuse => LimitOutage::Refuse,
        }))
    }
}
