//! A command, with what is needed to route it and to run its script.

use redis::Cmd;

/// A Lua script. Its hash is worked out once.
pub(crate) struct Script {
    source: &'static str,
    hash: String,
}

pub(crate) struct Command {
    /// One of the command's keys. In a cluster, it decides the shard.
    pub(crate) key: Vec<u8>,
    pub(crate) words: Cmd,
    /// The script that the command runs, which a server may have to be sent first.
    pub(crate) script: Option<&'static Script>,
}

impl Script {
    pub(crate) fn new(source: &'static str) -> Self {
        Self {
            source,
            hash: redis::Script::new(source).get_hash().to_owned(),
        }
    }

    /// A call with these keys. Its arguments are added to [`Command::words`].
    pub(crate) fn call(&'static self, keys: &[String]) -> Command {
        let mut words = redis::cmd("EVALSHA");
        words.arg(&self.hash).arg(keys.len()).arg(keys);
        Command {
            key: keys.first().cloned().unwrap_or_default().into_bytes(),
            words,
            script: Some(self),
        }
    }

    pub(crate) fn load(&self) -> Cmd {
        redis::cmd("SCRIPT").arg("LOAD").arg(self.source).clone()
    }
}
