//! `[redis]`.

use serde::Deserialize;
use toml::Spanned;
use wardkey::{Builder, LimitOutage, RedisLimits};

use super::Config;
use super::value::BoundedDuration;
use crate::input::Misuse;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Section {
    url: Option<Spanned<String>>,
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

impl Config {
    /// The Redis that the flag names, or else the file.
    pub(crate) fn redis(&self, flag: Option<&str>) -> Result<Option<RedisLimits>, Misuse> {
        let section = &self.redis;
        let mut limits = match (flag, &section.url) {
            (Some(url), _) => {
                RedisLimits::new(url).map_err(|error| Misuse(format!("--redis: {error}")))?
            }
            (None, Some(url)) => RedisLimits::new(url.get_ref())
                .map_err(|error| self.error("redis.url", url, error))?,
            (None, None) => return Ok(None),
        };
        if let Some(BoundedDuration(timeout)) = section.timeout {
            limits = limits.timeout(timeout);
        }
        if let Some(prefix) = &section.prefix {
            limits = limits.prefix(prefix);
        }
        Ok(Some(limits))
    }

    pub(super) fn share_limits(
        &self,
        builder: Builder,
        flag: Option<&str>,
    ) -> Result<Builder, Misuse> {
        let Some(limits) = self.redis(flag)? else {
            return Ok(builder);
        };
        Ok(builder
            .shared_limits(limits)
            .limit_outage(match self.redis.outage {
                Outage::Local => LimitOutage::Local,
                Outage::Refuse => LimitOutage::Refuse,
            }))
    }
}
