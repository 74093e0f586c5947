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
    /// Its label: the host name and process id, unless it was given one.
    pub name: String,
    /// Whether its lease is running, so that changes wait for it.
    pub live: bool,
    /// When its lease ends.
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub lease_until: Timestamp,
    /// The number of the last change it has applied.
    pub acknowledged: u64,
    /// How many changes it has yet to apply.
    pub lag: u64,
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
    });
    Ok(Page {
        items: nodes.collect(),
        next_cursor: None,
    })
}
