use serde::Serialize;
use wardkey_core::Timestamp;

use crate::context::Context;
use crate::{Error, Page};

/// A running verifier, or one that lately stopped without giving its lease back.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Node {
    /// A random id for this run of the process.
    pub id: String,
    /// The node's label: the host name and process id, unless it was given one.
    pub name: String,
    /// Whether the node's lease is running, so that changes wait for the node.
    pub live: bool,
    /// When the node's lease ends.
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub lease_until: Timestamp,
    /// The number of the last change that the node has applied.
    pub acknowledged: u64,
    /// How many changes the node has yet to apply.
    pub lag: u64,
    /// The release of Wardkey that the node runs, if the store knows.
    pub version: Option<String>,
}

pub(crate) async fn list(context: &Context) -> Result<Page<Node>, Error> {
    context.caller().require_operator("see the nodes")?;
    let nodes = context.store()?.nodes().await?.into_iter().map(|row| Node {
        id: row.id.to_string(),
        name: row.name,
        live: row.live,
        lease_until: row.lease_until,
        acknowledged: row.acknowledged,
        lag: row.lag,
        version: row.version,
    });
    Ok(Page {
        items: nodes.collect(),
        next_cursor: None,
    })
}
