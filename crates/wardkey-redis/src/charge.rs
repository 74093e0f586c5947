//! One call of the script that keeps the rate limits.

use std::sync::LazyLock;
use std::time::Duration;

use redis::RedisResult;
use wardkey_core::store::{Charge, SharedLevel};
use wardkey_core::{KeyId, Level, OwnerId};

use crate::command::Script;
use crate::link::Link;

pub(crate) static CHARGE: LazyLock<Script> =
    LazyLock::new(|| Script::new(include_str!("charge.lua")));

#[derive(Clone, Copy)]
pub(crate) enum Action {
    Charge,
    Refund,
    Read,
}

#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    pub(crate) action: Action,
    pub(crate) prefix: &'a str,
    pub(crate) owner: Option<&'a OwnerId>,
    pub(crate) levels: &'a [SharedLevel<'a>],
}

impl Call<'_> {
    /// Returns the script's readings, each with the position of its level.
    pub(crate) async fn run(self, redis: Link) -> RedisResult<Vec<(usize, Charge)>> {
        let keys: Vec<String> = self
            .levels
            .iter()
            .map(|level| self.redis_key(level.counter, &redis))
            .collect();
        let mut command = CHARGE.call(&keys);
        let call = &mut command.words;
        call.arg(match self.action {
            Action::Charge => "charge",
            Action::Refund => "refund",
            Action::Read => "read",
        });
        for level in self.levels {
            call.arg(level.limits.len());
            for limit in level.limits {
                call.arg(limit.limit()).arg(limit.window().as_secs());
            }
        }
        let readings: Vec<(bool, usize, u32, u32, u64)> = redis.run(&command).await?;
        let mut charges = Vec::new();
        for (admitted, position, limit, remaining, micros) in readings {
            let time = Duration::from_micros(micros);
            let charge = if admitted {
                Charge::admitted(limit, remaining, time)
            } else {
                Charge::refused(limit, time)
            };
            charges.push((position, charge));
        }
        Ok(charges)
    }

    /// A script's keys must share a slot in a cluster, so they have the owner as their hash tag.
    /// Outside a cluster, a key's count keeps the plain name under which nodes of 0.1.0 share it.
    fn redis_key(&self, counter: &KeyId, redis: &Link) -> String {
        let prefix = self.prefix;
        let needs_tag =
            matches!(redis, Link::Cluster(_)) || Level::of_counter(counter) != Level::Key;
        match self.owner.filter(|_| needs_tag) {
            Some(owner) => format!(
                "{prefix}limit:{{{}}}:{counter}",
                Level::Owner.counter(owner)
            ),
            None => format!("{prefix}limit:{counter}"),
        }
    }
}
