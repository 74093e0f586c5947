//! Opens a connection to a server, a cluster or the master that sentinels name.

use std::sync::Arc;

use redis::{ConnectionAddr, RedisResult};

use crate::cluster::Cluster;
use crate::command::Script;
use crate::link::{Link, preload};
use crate::sentinel::{self, Sentinel};
use crate::server::Server;
use crate::target::Target;

/// Enough that some of them outlive any one failure.
const MAX_PEERS: usize = 8;

/// Connects to a target again and again, and remembers what it has learnt of it.
pub(crate) struct Connector {
    target: Target,
    /// Loaded into each new connection's servers, so that no request waits for that.
    script: &'static Script,
    /// The cluster's other nodes or the other sentinels, for when the URL's is the one that fails.
    peers: Vec<ConnectionAddr>,
    sentinel: Option<Sentinel>,
    /// How many times a server has failed. Each failure moves the next one to the front.
    failures: usize,
}

impl Connector {
    pub(crate) fn new(target: Target, script: &'static Script) -> Self {
        Self {
            target,
            script,
            peers: Vec::new(),
            sentinel: None,
            failures: 0,
        }
    }

    /// Opens a connection, or returns `None` if the sentinels still name `current`'s master.
    pub(crate) async fn connect(&mut self, current: Option<&Link>) -> RedisResult<Option<Link>> {
        let mut untried = self.peers.len();
        loop {
            let address = self.next_address();
            // Counted first, as the whole attempt may run out of time on this server.
            self.failures += 1;
            let result = match self.target.sentinel_master.clone() {
                Some(name) => self.connect_to_master(&address, &name, current).await,
                None => self.connect_directly(&address).await.map(Some),
            };
            if result.is_ok() {
                self.failures -= 1;
            }
            if result.is_ok() || untried == 0 {
                return result;
            }
            untried -= 1;
        }
    }

    async fn connect_directly(&mut self, address: &ConnectionAddr) -> RedisResult<Link> {
        let target = &self.target;
        let server = Server::open(target, address, target.url.redis_settings()).await?;
        if let Some(cluster) = Cluster::of(target, address, &server).await? {
            let shards = cluster.addresses();
            match cluster.servers().await {
                Ok(servers) => {
                    self.remember(shards);
                    preload(&servers, self.script).await;
                    return Ok(Link::Cluster(Arc::new(cluster)));
                }
                // One shard has every key, so it serves even if its own address is out of reach.
                Err(_) if shards.len() == 1 => {}
                Err(error) => return Err(error),
            }
        }
        preload(std::slice::from_ref(&server), self.script).await;
        Ok(Link::Server(server))
    }

    async fn connect_to_master(
        &mut self,
        sentinel: &ConnectionAddr,
        name: &str,
        current: Option<&Link>,
    ) -> RedisResult<Option<Link>> {
        let address = self.find_master(sentinel, name).await?;
        if matches!(current, Some(Link::Master(_, known)) if *known == address) {
            return Ok(None);
        }
        let opened = sentinel::open_master(&self.target, &address).await;
        // This sentinel may be behind the others.
        let server = opened.inspect_err(|_| self.sentinel = None)?;
        preload(std::slice::from_ref(&server), self.script).await;
        Ok(Some(Link::Master(server, address)))
    }

    /// Asks the sentinel that answered last, or else the one at `address`.
    async fn find_master(
        &mut self,
        address: &ConnectionAddr,
        name: &str,
    ) -> RedisResult<ConnectionAddr> {
        if let Some(sentinel) = self.sentinel.take()
            && let Ok(master) = sentinel.master(&self.target, name).await
        {
            self.sentinel = Some(sentinel);
            return Ok(master);
        }
        let sentinel = Sentinel::open(&self.target, address).await?;
        let master = sentinel.master(&self.target, name).await?;
        if let Ok(mut others) = sentinel.others(&self.target, name).await {
            others.insert(0, address.clone());
            self.remember(others);
        }
        self.sentinel = Some(sentinel);
        Ok(master)
    }

    /// The URL's address, or after failures each peer's in turn.
    fn next_address(&self) -> ConnectionAddr {
        match self.failures % (self.peers.len() + 1) {
            0 => self.target.url.addr().clone(),
            turn => self.peers[turn - 1].clone(),
        }
    }

    fn remember(&mut self, mut peers: Vec<ConnectionAddr>) {
        peers.retain(|peer| peer != self.target.url.addr());
        peers.truncate(MAX_PEERS);
        self.peers = peers;
    }
}
