//! An open connection, to one server or to a cluster.

use std::sync::Arc;

use futures_util::future::join_all;
use redis::{ConnectionAddr, FromRedisValue, RedisResult};

use crate::charge::Naming;
use crate::cluster::Cluster;
use crate::command::{Command, Script};
use crate::server::{Server, within_timeout};

#[derive(Clone)]
pub(crate) enum Link {
    Server(Server),
    /// To the server that the sentinels named as the master, which is at this address.
    Master(Server, ConnectionAddr),
    Cluster(Arc<Cluster>),
}

impl Link {
    pub(crate) fn naming(&self) -> Naming {
        match self {
            Self::Server(_) | Self::Master(..) => Naming::OneServer,
            Self::Cluster(_) => Naming::Cluster,
        }
    }

    /// Whether one script call may have the keys of different owners.
    pub(crate) fn takes_batches(&self) -> bool {
        match self {
            Self::Server(server) | Self::Master(server, _) => !server.may_shard(),
            Self::Cluster(_) => false,
        }
    }

    pub(crate) fn refuse_batches(&self) {
        if let Self::Server(server) | Self::Master(server, _) = self {
            server.note_may_shard();
        }
    }

    pub(crate) async fn run<T: FromRedisValue>(&self, command: &Command) -> RedisResult<T> {
        match self {
            Self::Server(server) | Self::Master(server, _) => server.run(command, false).await,
            Self::Cluster(cluster) => cluster.run(command).await,
        }
    }
}

/// Sends a script to each server ahead of its first call. If that fails, so does the call, which
/// then says why.
pub(crate) async fn preload(servers: &[Server], script: &Script) {
    let load = script.load();
    join_all(
        servers
            .iter()
            .map(|server| within_timeout(server.query::<()>(&load))),
    )
    .await;
}
