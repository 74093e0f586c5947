//! A Redis Cluster: which shard has each slot, and following a slot as it moves.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use redis::cluster_routing::Slot;
use redis::{
    ConnectionAddr, ErrorKind, FromRedisValue, RedisError, RedisResult, ServerErrorKind, Value,
};

use crate::command::Command;
use crate::server::{Server, within_timeout};
use crate::target::Target;

/// Room for a redirect to the slot's owner, one to the node that it moves to, and a reconnection.
const RETRIES: u32 = 4;
/// The wait while only some of a command's keys have moved.
const MOVE_WAIT: Duration = Duration::from_millis(20);

pub(crate) struct Cluster {
    target: Target,
    owners: Mutex<HashMap<Slot, Arc<Shard>>>,
    shards: Mutex<Vec<Arc<Shard>>>,
}

struct Shard {
    address: ConnectionAddr,
    /// `None` until it is first needed, and after it has failed.
    server: tokio::sync::Mutex<Option<Server>>,
}

impl Cluster {
    /// The cluster that the server at `address` is part of. `None` if it is part of none.
    /// A server that does not answer as a single Redis does is noted as one that may shard.
    pub(crate) async fn of(
        target: &Target,
        address: &ConnectionAddr,
        server: &Server,
    ) -> RedisResult<Option<Self>> {
        let slots = redis::cmd("CLUSTER").arg("SLOTS").clone();
        let ranges: Vec<Vec<Value>> = match within_timeout(server.query(&slots)).await {
            Ok(ranges) => ranges,
            Err(error) if error.is_io_error() => return Err(error),
            Err(error) if is_from_single_redis(&error) => return Ok(None),
            Err(_) => {
                server.note_may_shard();
                return Ok(None);
            }
        };
        server.note_may_shard();
        let cluster = Self {
            target: target.clone(),
            owners: Mutex::default(),
            shards: Mutex::default(),
        };
        for (first, last, host, port) in ranges.iter().filter_map(|range| read_range(range)) {
            let shard = cluster.shard_at(&host, port, address);
            let slots = (first..=last).filter_map(Slot::new);
            cluster
                .owners
                .lock()
                .extend(slots.map(|slot| (slot, Arc::clone(&shard))));
        }
        Ok(Some(cluster))
    }

    pub(crate) fn addresses(&self) -> Vec<ConnectionAddr> {
        self.shards
            .lock()
            .iter()
            .map(|shard| shard.address.clone())
            .collect()
    }

    /// Connects to every shard, and returns those that answer. It fails if none does.
    pub(crate) async fn servers(&self) -> RedisResult<Vec<Server>> {
        let shards = self.shards.lock().clone();
        let opened = join_all(shards.iter().map(|shard| shard.server(&self.target))).await;
        if opened.iter().any(Result::is_ok) {
            return Ok(opened.into_iter().flatten().collect());
        }
        let first_error = opened.into_iter().find_map(Result::err);
        Err(first_error.unwrap_or_else(no_owner))
    }

    pub(crate) async fn run<T: FromRedisValue>(&self, command: &Command) -> RedisResult<T> {
        let slot = Slot::for_key(&command.key);
        let owner = || self.owners.lock().get(&slot).cloned().ok_or_else(no_owner);
        let mut shard = owner()?;
        let mut is_asking = false;
        let mut retries = 0;
        loop {
            let server = shard.server(&self.target).await?;
            let error = match server.run(command, std::mem::take(&mut is_asking)).await {
                Err(error) if retries < RETRIES => error,
                result => return result,
            };
            retries += 1;
            if let Some((host, port)) = redirect_in(&error) {
                shard = self.shard_at(host, port, &shard.address);
                is_asking = error.kind() == ErrorKind::Server(ServerErrorKind::Ask);
                if !is_asking {
                    self.owners.lock().insert(slot, Arc::clone(&shard));
                }
            } else if error.kind() == ErrorKind::Server(ServerErrorKind::TryAgain) {
                tokio::time::sleep(MOVE_WAIT).await;
                shard = owner()?;
            } else {
                // The caller repeats a call whose connection had gone stale.
                if error.is_io_error() {
                    *shard.server.lock().await = None;
                }
                return Err(error);
            }
        }
    }

    /// The shard that the server at `asked` has named. An empty host is that server's own.
    fn shard_at(&self, host: &str, port: u16, asked: &ConnectionAddr) -> Arc<Shard> {
        let host = match asked {
            ConnectionAddr::Tcp(own, _) | ConnectionAddr::TcpTls { host: own, .. }
                if host.is_empty() =>
            {
                own
            }
            _ => host,
        };
        let address = self.target.peer(host.to_owned(), port);
        let mut shards = self.shards.lock();
        if let Some(known) = shards.iter().find(|shard| shard.address == address) {
            return Arc::clone(known);
        }
        let shard = Arc::new(Shard {
            address,
            server: None.into(),
        });
        shards.push(Arc::clone(&shard));
        shard
    }
}

impl Shard {
    async fn server(&self, target: &Target) -> RedisResult<Server> {
        let mut server = self.server.lock().await;
        if let Some(open) = &*server {
            return Ok(open.clone());
        }
        let open = Server::open(target, &self.address, target.url.redis_settings()).await?;
        Ok(server.insert(open).clone())
    }
}

/// Whether Redis itself gives this answer to `CLUSTER SLOTS`. A proxy does not know the command.
fn is_from_single_redis(error: &RedisError) -> bool {
    let detail = error.detail().unwrap_or_default();
    detail.contains("cluster support disabled") || error.code() == Some("NOPERM")
}

/// One range of `CLUSTER SLOTS`: its first slot, its last, and its owner's host and port.
fn read_range(range: &[Value]) -> Option<(u16, u16, String, u16)> {
    let [first, last, owner, ..] = range else {
        return None;
    };
    let [host, port, ..] = owner.as_sequence()? else {
        return None;
    };
    let number = |value| redis::from_redis_value_ref(value).ok();
    let host = redis::from_redis_value_ref(host).unwrap_or_default();
    Some((number(first)?, number(last)?, host, number(port)?))
}

/// The host and port in a `MOVED` or an `ASK`.
fn redirect_in(error: &RedisError) -> Option<(&str, u16)> {
    let (address, _slot) = error.redirect_node()?;
    let (host, port) = address.rsplit_once(':')?;
    Some((host.trim_matches(['[', ']']), port.parse().ok()?))
}

fn no_owner() -> RedisError {
    let kind = ErrorKind::Server(ServerErrorKind::ClusterDown);
    (kind, "no shard of the cluster has the slot").into()
}
