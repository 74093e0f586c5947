//! One call of the script that keeps the rate limits, for one request or several.

use std::sync::LazyLock;
use std::time::Duration;

use bytes::Buf;
use redis::RedisResult;
use wardkey_core::store::{Charge, SharedLevel};
use wardkey_core::{KeyId, Level, OwnerId};

use crate::command::Script;
use crate::link::Link;

pub(crate) static CHARGE: LazyLock<Script> =
    LazyLock::new(|| Script::new(include_str!("charge.lua")));

/// The bytes of one reading in the script's reply.
const READING_SIZE: usize = 21;

/// Where a limit stands, with the position of its level in the request.
pub(crate) type Reading = (usize, Charge);

#[derive(Clone, Copy)]
pub(crate) enum Action {
    Charge,
    Refund,
    Read,
}

/// The kind of deployment that counters are named for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Naming {
    OneServer,
    Cluster,
}

#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub(crate) prefix: &'a str,
    pub(crate) owner: Option<&'a OwnerId>,
    pub(crate) levels: &'a [SharedLevel<'a>],
}

/// The script's keys and numbers.
#[derive(Default)]
pub(crate) struct Call {
    keys: Vec<String>,
    numbers: Vec<u64>,
}

impl Request<'_> {
    /// Whether the script has anything to answer.
    pub(crate) fn has_limit(&self) -> bool {
        self.levels.iter().any(|level| !level.limits.is_empty())
    }

    /// A script's keys must share a slot in a cluster, so they have the owner as their hash tag.
    /// Outside a cluster, a key's count keeps the plain name under which nodes of 0.1.0 share it.
    fn redis_key(&self, counter: &KeyId, naming: Naming) -> String {
        let needs_tag = naming == Naming::Cluster || Level::of_counter(counter) != Level::Key;
        match self.owner.filter(|_| needs_tag) {
            Some(owner) => {
                let tag = Level::Owner.counter(owner);
                [self.prefix, "limit:{", tag.as_str(), "}:", counter.as_str()].concat()
            }
            None => [self.prefix, "limit:", counter.as_str()].concat(),
        }
    }
}

impl Call {
    pub(crate) fn add(&mut self, request: Request<'_>, naming: Naming) {
        self.numbers.push(request.levels.len() as u64);
        for level in request.levels {
            self.keys.push(request.redis_key(level.counter, naming));
            self.numbers.push(level.limits.len() as u64);
            for limit in level.limits {
                self.numbers
                    .extend([limit.limit().into(), limit.window().as_secs()]);
            }
        }
    }

    pub(crate) async fn run(&self, action: Action, redis: Link) -> RedisResult<Vec<Reading>> {
        let mut command = CHARGE.call(&self.keys);
        command.words.arg(match action {
            Action::Charge => "charge",
            Action::Refund => "refund",
            Action::Read => "read",
        });
        let numbers = serde_json::to_vec(&self.numbers).map_err(std::io::Error::from)?;
        command.words.arg(numbers);
        let reply: Vec<u8> = redis.run(&command).await?;
        let (readings, _) = reply.as_chunks();
        Ok(readings.iter().map(read).collect())
    }
}

fn read(reading: &[u8; READING_SIZE]) -> Reading {
    let mut fields = &reading[..];
    let is_admitted = fields.get_u8() == 1;
    let position = fields.get_u32() as usize;
    let limit = fields.get_u32();
    let remaining = fields.get_u32();
    let wait = Duration::from_micros(fields.get_f64() as u64);
    let charge = if is_admitted {
        Charge::admitted(limit, remaining, wait)
    } else {
        Charge::refused(limit, wait)
    };
    (position, charge)
}
