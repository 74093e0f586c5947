//! Nodes, their leases, and how far each has read the change log. Leases run on the database's
//! clock.

use std::time::Duration;

use wardkey_core::NodeId;
use wardkey_core::store::{Backlog, Lease, NodeRow, StoreError};

use crate::db::{Query, Row, Statement};

/// The only release whose nodes do not say which they are.
const FIRST_RELEASE: &str = "0.1.0";

pub(crate) const ALL: Statement = Statement::PerDialect {
    sqlite: "
        SELECT n.*, l.head - n.acknowledged AS lag,
            (SELECT version FROM wardkey_node_versions WHERE node_id = n.id) AS version,
            n.lease_until >= CAST(unixepoch('subsec') * 1000 AS BIGINT) AS live
        FROM wardkey_nodes n, wardkey_log l ORDER BY n.lease_until DESC LIMIT 10000",
    postgres: "
        SELECT n.*, l.head - n.acknowledged AS lag,
            (SELECT version FROM wardkey_node_versions WHERE node_id = n.id) AS version,
            n.lease_until >= CAST(extract(epoch FROM clock_timestamp()) * 1000 AS BIGINT) AS live
        FROM wardkey_nodes n, wardkey_log l ORDER BY n.lease_until DESC LIMIT 10000",
};

/// Starts or extends a lease. A renewal that was delayed must not shorten the one that overtook it.
/// The extra millisecond covers rounding.
pub(crate) fn renew(lease: &Lease) -> Result<Query, StoreError> {
    const SQL: Statement = Statement::PerDialect {
        sqlite: "
            INSERT INTO wardkey_nodes (id, name, lease_until)
            VALUES ($1, $2, CAST(unixepoch('subsec') * 1000 AS BIGINT) + $3 + 1)
            ON CONFLICT (id) DO UPDATE
            SET lease_until = max(wardkey_nodes.lease_until, excluded.lease_until);
            INSERT INTO wardkey_node_versions (node_id, version)
            SELECT $1, $4 WHERE $4 IS NOT NULL ON CONFLICT DO NOTHING",
        postgres: "
            INSERT INTO wardkey_nodes (id, name, lease_until)
            VALUES ($1, $2, CAST(extract(epoch FROM clock_timestamp()) * 1000 AS BIGINT) + $3 + 1)
            ON CONFLICT (id) DO UPDATE
            SET lease_until = greatest(wardkey_nodes.lease_until, excluded.lease_until);
            INSERT INTO wardkey_node_versions (node_id, version)
            SELECT $1, $4 WHERE $4 IS NOT NULL ON CONFLICT DO NOTHING",
    };
    let millis = u64::try_from(lease.duration.as_millis())?;
    Ok(SQL
        .bind(lease.node.as_i64())
        .bind(&lease.name)
        .bind(millis)
        .bind(lease.version.as_ref()))
}

/// Notes how far a node has read, unless the entry there has another tag than the node saw. Losing
/// that in a crash only makes a writer wait, so PostgreSQL need not wait for the disk.
pub(crate) fn acknowledge(node: NodeId, position: u64, tag: Option<u64>) -> Query {
    macro_rules! update {
        () => {
            "UPDATE wardkey_nodes SET acknowledged = $1
             WHERE id = $2 AND ($3 IS NULL
                 OR $3 = (SELECT coalesce(tag, at) FROM wardkey_changes WHERE number = $1))"
        };
    }
    const SQL: Statement = Statement::PerDialect {
        sqlite: update!(),
        postgres: concat!("SET LOCAL synchronous_commit = off;", update!()),
    };
    SQL.bind(position).bind(node.as_i64()).bind(tag)
}

pub(crate) fn delete(node: NodeId) -> Query {
    const SQL: Statement = Statement::Portable("DELETE FROM wardkey_nodes WHERE id = $1");
    SQL.bind(node.as_i64())
}

/// Counts the nodes that hold a lease and have not acknowledged `position`.
pub(crate) fn behind(position: u64) -> Query {
    const SQL: Statement = Statement::PerDialect {
        sqlite: "
            SELECT count(*) AS nodes,
                max(lease_until) - CAST(unixepoch('subsec') * 1000 AS BIGINT) AS longest
            FROM wardkey_nodes
            WHERE lease_until >= CAST(unixepoch('subsec') * 1000 AS BIGINT) AND acknowledged < $1",
        postgres: "
            SELECT count(*) AS nodes,
                max(lease_until) - CAST(extract(epoch FROM clock_timestamp()) * 1000 AS BIGINT)
                    AS longest
            FROM wardkey_nodes
            WHERE lease_until >= CAST(extract(epoch FROM clock_timestamp()) * 1000 AS BIGINT)
                AND acknowledged < $1",
    };
    SQL.bind(position)
}

pub(crate) fn read(row: &Row) -> Result<NodeRow, StoreError> {
    let id = NodeId::from_i64(row.get("id")?);
    let mut node = NodeRow::new(id, row.get("name")?, row.get("lease_until")?);
    node.live = row.get("live")?;
    node.acknowledged = row.get("acknowledged")?;
    node.lag = row.get("lag")?;
    node.version = Some(
        row.maybe("version")?
            .unwrap_or_else(|| FIRST_RELEASE.to_owned()),
    );
    Ok(node)
}

pub(crate) fn read_backlog(row: &Row) -> Result<Backlog, StoreError> {
    let longest = Duration::from_millis(row.maybe("longest")?.unwrap_or(0));
    Ok(Backlog::new(row.get::<u64>("nodes")?.try_into()?, longest))
}
