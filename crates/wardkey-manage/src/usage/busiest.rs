//! The keys and agents that made the most requests.

use std::cmp::Reverse;

use wardkey_core::store::{AgentRow, KeyRow, UsageGroup};

use super::{Usage, UsageQuery, of_group, of_key};
use crate::Error;
use crate::context::Context;

/// The busiest keys and agents, each with their exact usage, the busiest first.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Ranking {
    /// Keys that are not delegated.
    pub keys: Vec<(KeyRow, Usage)>,
    /// Agents.
    pub agents: Vec<(AgentRow, Usage)>,
}

pub(crate) async fn rank(
    context: &Context,
    query: UsageQuery,
    limit: u32,
) -> Result<Ranking, Error> {
    context.caller().require_operator("see all traffic")?;
    let store = context.store()?;
    // The store's order is an estimate, so it is asked for more than are shown.
    let candidates = store.busiest(query.start(), limit * 2).await?;
    let mut ranking = Ranking::default();
    for id in &candidates.keys {
        if let Some(key) = store.key(id).await? {
            ranking.keys.push((key, of_key(context, id, query).await?));
        }
    }
    for id in &candidates.agents {
        if let Some(agent) = store.agent(id).await? {
            let usage = of_group(context, UsageGroup::Agent(id), query).await?;
            ranking.agents.push((agent, usage));
        }
    }
    keep_busiest(&mut ranking.keys, limit);
    keep_busiest(&mut ranking.agents, limit);
    Ok(ranking)
}

fn keep_busiest<T>(ranked: &mut Vec<(T, Usage)>, limit: u32) {
    ranked.sort_by_key(|(_, usage)| Reverse(usage.totals.values().sum::<u64>()));
    ranked.truncate(limit as usize);
}
