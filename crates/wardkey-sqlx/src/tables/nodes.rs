use std::time::Duration;

use wardkey_core::NodeId;
use wardkey_core::store::{Backlog, NodeRow, StoreError};

use crate::db::{Row, Sql};

pub(crate) fn all() -> Sql {
    Sql::new(
        "SELECT n.*, n.lease_until >= {NOW} AS live, l.head - n.acknowledged AS lag
         FROM wardkey_nodes n, wardkey_log l ORDER BY n.lease_until DESC LIMIT 10000",
    )
}

pub(crate) fn behind(position: u64) -> Sql {
    Sql::new(
        "SELECT count(*) AS nodes, max(lease_until) - {NOW} AS longest FROM wardkey_nodes
         WHERE lease_until >= {NOW} AND acknowledged <",
    )
    .number(position)
}

pub(crate) fn read(row: &Row) -> Result<NodeRow, StoreError> {
    let id = NodeId::from_i64(row.get("id")?);
    let mut node = NodeRow::new(id, row.get("name")?, row.get("lease_until")?);
    node.live = row.get("live")?;
    node.acknowledged = row.get("acknowledged")?;
    node.lag = row.get("lag")?;
    Ok(node)
}

pub(crate) fn read_backlog(row: &Row) -> Result<Backlog, StoreError> {
    let longest = Duration::from_millis(row.maybe("longest")?.unwrap_or(0));
    Ok(Backlog::new(row.get::<u64>("nodes")?.try_into()?, longest))
}
