//! An open connection, to one server or to a cluster.

use redis::aio::{ConnectionLike, MultiplexedConnection};
use redis::cluster_async::ClusterConnection;
use redis::{Cmd, ConnectionAddr, Pipeline, RedisFuture, Value};

#[derive(Clone)]
pub(crate) enum Link {
    Server(MultiplexedConnection),
    /// To the server that the sentinels named as the master, which is at this address.
    Master(MultiplexedConnection, ConnectionAddr),
    /// The redis crate follows the slots as they move, and replaces each shard's connection.
    Cluster(ClusterConnection),
}

impl ConnectionLike for Link {
    fn req_packed_command<'a>(&'a mut self, command: &'a Cmd) -> RedisFuture<'a, Value> {
        match self {
            Self::Server(server) | Self::Master(server, _) => server.req_packed_command(command),
            Self::Cluster(cluster) => cluster.req_packed_command(command),
        }
    }

    fn req_packed_commands<'a>(
        &'a mut self,
        commands: &'a Pipeline,
        offset: usize,
        count: usize,
    ) -> RedisFuture<'a, Vec<Value>> {
        match self {
            Self::Server(server) | Self::Master(server, _) => {
                server.req_packed_commands(commands, offset, count)
            }
            Self::Cluster(cluster) => cluster.req_packed_commands(commands, offset, count),
        }
    }

    fn get_db(&self) -> i64 {
        match self {
            Self::Server(server) | Self::Master(server, _) => server.get_db(),
            Self::Cluster(cluster) => cluster.get_db(),
        }
    }
}
