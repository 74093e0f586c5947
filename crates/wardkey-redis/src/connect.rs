//! Opens a connection to a server, a cluster or the master that sentinels name.

use std::collections::HashMap;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClient;
use redis::sentinel::{SentinelClient, SentinelClientBuilder, SentinelServerType};
use redis::{AsyncConnectionConfig, Client, ConnectionAddr, RedisResult, TlsMode, Value};

use crate::link::Link;
use crate::target::Target;

/// The longest that one server may take to accept a connection, and to answer while it is set up.
const SERVER_TIMEOUT: Duration = Duration::from_secs(3);
/// Enough that some of them outlive any one failure.
const MAX_PEERS: usize = 8;
/// Room for a redirect to the slot's owner, one to the node that it moves to, and a reconnection.
const CLUSTER_RETRIES: u32 = 4;

/// Connects to a target again and again, and remembers what it has learnt of it.
pub(crate) struct Connector {
    target: Target,
    /// The cluster's other nodes or the other sentinels, for when the URL's is the one that fails.
    peers: Vec<ConnectionAddr>,
    sentinels: Option<SentinelClient>,
}

/// Which side of a Sentinel deployment gets the URL's user and password.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Credentials {
    Both,
    Master,
    Sentinels,
}

impl Connector {
    pub(crate) fn new(target: Target) -> Self {
        Self {
            target,
            peers: Vec::new(),
            sentinels: None,
        }
    }

    /// Opens a connection, or returns `None` if the sentinels still name `current`'s master.
    pub(crate) async fn connect(&mut self, current: Option<&Link>) -> RedisResult<Option<Link>> {
        let Some(name) = self.target.sentinel_master.clone() else {
            return self.connect_directly().await.map(Some);
        };
        let master = self.find_master(&name).await?;
        let address = master.get_connection_info().addr().clone();
        if matches!(current, Some(Link::Master(_, known)) if *known == address) {
            return Ok(None);
        }
        Ok(Some(Link::Master(open(&master).await?, address)))
    }

    async fn connect_directly(&mut self) -> RedisResult<Link> {
        let address = self.target.url.addr().clone();
        let mut server = match open(&self.target.client(address)?).await {
            Ok(server) => server,
            Err(error) if self.peers.is_empty() => return Err(error),
            Err(_) => return self.connect_to_cluster().await,
        };
        // A server that is no part of a cluster answers with an error.
        let slots = redis::cmd("CLUSTER").arg("SLOTS").clone();
        let Ok(ranges) = slots.query_async::<Vec<Vec<Value>>>(&mut server).await else {
            return Ok(Link::Server(server));
        };
        self.remember(ranges.iter().filter_map(|range| slot_owner(range)));
        match self.connect_to_cluster().await {
            // One shard has every key, so it serves even if its own address is out of reach.
            Err(_) if self.peers.len() == 1 => Ok(Link::Server(server)),
            result => result,
        }
    }

    async fn connect_to_cluster(&self) -> RedisResult<Link> {
        let url = &self.target.url;
        let nodes = self
            .addresses()
            .map(|address| url.clone().set_addr(address));
        let mut cluster = ClusterClient::builder(nodes)
            .connection_timeout(SERVER_TIMEOUT)
            .retries(CLUSTER_RETRIES)
            .min_retry_wait(5)
            .max_retry_wait(50);
        if let Some(certificates) = self.target.certificates() {
            cluster = cluster.certs(certificates);
        }
        Ok(Link::Cluster(
            cluster.build()?.get_async_connection().await?,
        ))
    }

    async fn find_master(&mut self, name: &str) -> RedisResult<Client> {
        if let Some(mut sentinels) = self.sentinels.take()
            && let Ok(master) = sentinels.async_get_client().await
        {
            self.sentinels = Some(sentinels);
            return Ok(master);
        }
        // Sentinels often have no password where their master has one, and sometimes the reverse.
        let mut found = self.ask_sentinels(name, Credentials::Both).await;
        if self.target.url.redis_settings().password().is_some() {
            for credentials in [Credentials::Master, Credentials::Sentinels] {
                if found.is_err()
                    && let Ok(master) = self.ask_sentinels(name, credentials).await
                {
                    found = Ok(master);
                }
            }
        }
        found
    }

    async fn ask_sentinels(&mut self, name: &str, credentials: Credentials) -> RedisResult<Client> {
        let mut sentinels = self.sentinel_client(name, credentials)?;
        let master = sentinels.async_get_client().await?;
        if let Ok(others) = other_sentinels(&mut sentinels, name).await {
            self.remember(others.iter().filter_map(|sentinel| {
                Some((
                    sentinel.get("ip")?.clone(),
                    sentinel.get("port")?.parse().ok()?,
                ))
            }));
        }
        self.sentinels = Some(self.sentinel_client(name, credentials)?);
        Ok(master)
    }

    fn sentinel_client(&self, name: &str, credentials: Credentials) -> RedisResult<SentinelClient> {
        let url = self.target.url.redis_settings();
        let mut builder =
            SentinelClientBuilder::new(self.addresses(), name, SentinelServerType::Master)?
                .set_client_to_redis_db(url.db());
        if credentials != Credentials::Sentinels {
            if let Some(user) = url.username() {
                builder = builder.set_client_to_redis_username(user);
            }
            if let Some(password) = url.password() {
                builder = builder.set_client_to_redis_password(password);
            }
        }
        if credentials != Credentials::Master {
            if let Some(user) = url.username() {
                builder = builder.set_client_to_sentinel_username(user);
            }
            if let Some(password) = url.password() {
                builder = builder.set_client_to_sentinel_password(password);
            }
        }
        if self.target.uses_tls() {
            builder = builder.set_client_to_redis_tls_mode(TlsMode::Secure);
        }
        if let Some(certificates) = self.target.certificates() {
            builder = builder
                .set_client_to_redis_certificates(certificates.clone())
                .set_client_to_sentinel_certificates(certificates);
        }
        builder.build()
    }

    /// The URL's address, and then those of the peers.
    fn addresses(&self) -> impl Iterator<Item = ConnectionAddr> {
        let first = self.target.url.addr();
        let others = self.peers.iter().filter(move |peer| *peer != first);
        [first].into_iter().chain(others).cloned()
    }

    fn remember(&mut self, peers: impl Iterator<Item = (String, u16)>) {
        self.peers.clear();
        for (host, port) in peers {
            let peer = self.target.peer(host, port);
            if self.peers.len() < MAX_PEERS && !self.peers.contains(&peer) {
                self.peers.push(peer);
            }
        }
    }
}

async fn open(client: &Client) -> RedisResult<MultiplexedConnection> {
    // The caller's time limit replaces the redis crate's own on answers.
    let config = AsyncConnectionConfig::new()
        .set_connection_timeout(Some(SERVER_TIMEOUT))
        .set_response_timeout(None);
    client
        .get_multiplexed_async_connection_with_config(&config)
        .await
}

async fn other_sentinels(
    sentinels: &mut SentinelClient,
    name: &str,
) -> RedisResult<Vec<HashMap<String, String>>> {
    let mut sentinel = open(&sentinels.async_get_sentinel_client().await?).await?;
    let list = redis::cmd("SENTINEL").arg("SENTINELS").arg(name).clone();
    list.query_async(&mut sentinel).await
}

/// The host and port in one range of `CLUSTER SLOTS`: its first slot, its last, and then its nodes.
fn slot_owner(range: &[Value]) -> Option<(String, u16)> {
    let [host, port, ..] = range.get(2)?.as_sequence()? else {
        return None;
    };
    let host = redis::from_redis_value_ref(host).ok()?;
    Some((host, redis::from_redis_value_ref(port).ok()?))
}
