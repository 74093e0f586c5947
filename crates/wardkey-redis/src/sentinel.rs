//! Asks a sentinel where the master is.

use std::collections::HashMap;

use redis::{ConnectionAddr, ErrorKind, RedisConnectionInfo, RedisError, RedisResult, Value};

use crate::server::{Server, within_timeout};
use crate::target::Target;

pub(crate) struct Sentinel(Server);

impl Sentinel {
    pub(crate) async fn open(target: &Target, address: &ConnectionAddr) -> RedisResult<Self> {
        // A sentinel has no databases.
        let settings = target.url.redis_settings().clone().set_db(0);
        open_with_any_password(target, address, &settings)
            .await
            .map(Self)
    }

    pub(crate) async fn master(&self, target: &Target, name: &str) -> RedisResult<ConnectionAddr> {
        let ask = redis::cmd("SENTINEL")
            .arg("GET-MASTER-ADDR-BY-NAME")
            .arg(name)
            .clone();
        let found: Option<(String, u16)> = within_timeout(self.0.query(&ask)).await?;
        let (host, port) =
            found.ok_or_else(|| unusable("the sentinel has no master with that name"))?;
        Ok(target.peer(host, port))
    }

    /// The other sentinels that watch this master.
    pub(crate) async fn others(
        &self,
        target: &Target,
        name: &str,
    ) -> RedisResult<Vec<ConnectionAddr>> {
        let ask = redis::cmd("SENTINEL").arg("SENTINELS").arg(name).clone();
        let others: Vec<HashMap<String, String>> = within_timeout(self.0.query(&ask)).await?;
        let address = |other: &HashMap<String, String>| {
            Some(target.peer(other.get("ip")?.clone(), other.get("port")?.parse().ok()?))
        };
        Ok(others.iter().filter_map(address).collect())
    }
}

/// Connects to the server that a sentinel has named, and checks that it is the master by now.
pub(crate) async fn open_master(target: &Target, address: &ConnectionAddr) -> RedisResult<Server> {
    let server = open_with_any_password(target, address, target.url.redis_settings()).await?;
    let role: Vec<Value> = within_timeout(server.query(&redis::cmd("ROLE"))).await?;
    let role = role.first().map(redis::from_redis_value_ref::<String>);
    if !matches!(role, Some(Ok(role)) if role == "master") {
        return Err(unusable(
            "the server that the sentinel names is not the master",
        ));
    }
    Ok(server)
}

/// Sentinels often have no password where their master has one, and sometimes the reverse.
async fn open_with_any_password(
    target: &Target,
    address: &ConnectionAddr,
    settings: &RedisConnectionInfo,
) -> RedisResult<Server> {
    let refused = match Server::open(target, address, settings).await {
        Err(error) if settings.password().is_some() && !error.is_io_error() => error,
        result => return result,
    };
    let anonymous = RedisConnectionInfo::default().set_db(settings.db());
    let without_password = async {
        let server = Server::open(target, address, &anonymous).await?;
        within_timeout(server.query::<Value>(&redis::cmd("ROLE"))).await?;
        Ok(server)
    };
    without_password.await.map_err(|_: RedisError| refused)
}

fn unusable(cause: &'static str) -> RedisError {
    (ErrorKind::Client, cause).into()
}
