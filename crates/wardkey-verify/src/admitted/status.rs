//! What is left of a caller's limits.

use std::time::Duration;

use wardkey_core::internal::LevelStatusExt;
use wardkey_core::store::Block;
use wardkey_core::{Code, KeyId, Level, LevelStatus, Limits, Quota, Rejection};

use super::after_admission::AfterAdmission;
use crate::caller::Caller;
use crate::levels::LevelLimits;

/// Bounds a store that has no timeout of its own.
const TIMEOUT: Duration = Duration::from_secs(10);

pub(super) async fn of_each_level(caller: Caller) -> Result<Vec<LevelStatus>, Rejection> {
    let verifier = AfterAdmission::of(&caller)?;
    let levels = verifier.current_levels(&caller).await?;
    let mut spent = read_spent(&verifier, &levels).await?.into_iter();
    let rates = verifier.rate.read(caller.identity().owner(), &levels).await;
    let mut rates = rates.map_err(|cause| cause.code)?.into_iter();

    let mut statuses = Vec::new();
    for level in &levels {
        let mut status = describe(&caller, level);
        for (limit, rate) in status.rate_limits.iter_mut().zip(&mut rates) {
            limit.remaining = Some(rate.remaining);
            limit.resets_at = Some(rate.resets_at);
        }
        if level.quota.is_some() {
            let stored = spent.next().ok_or(Code::Unavailable)?;
            let now = verifier.time.wall();
            status.set_spent(level.meter.lock().quota().correct(&stored, now), now);
        }
        statuses.push(status);
    }
    Ok(statuses)
}

/// What the store counts as spent, for each level that has a quota.
async fn read_spent(verifier: &AfterAdmission, levels: &[LevelLimits]) -> Result<Vec<Block>, Code> {
    let quotas: Vec<(KeyId, Quota)> = levels
        .iter()
        .filter_map(|level| Some((level.meter.key().clone(), level.quota?)))
        .collect();
    if quotas.is_empty() {
        return Ok(Vec::new());
    }
    let read = verifier.source.quota_spent(&quotas, verifier.time.wall());
    let answer = tokio::time::timeout(TIMEOUT, read).await;
    answer
        .unwrap_or_else(|late| Err(late.into()))
        .map_err(|error| {
            tracing::error!(%error, "could not read what is left of a quota");
            Code::Unavailable
        })
}

fn describe(caller: &Caller, level: &LevelLimits) -> LevelStatus {
    let identity = caller.identity();
    let id = match (level.level, identity.agent_id()) {
        (Level::Owner, _) => identity.owner().as_str(),
        (Level::Agent, Some(agent)) => agent.as_str(),
        _ => level.meter.key().as_str(),
    };
    let limits = Limits::new(level.rate_limits.to_vec(), level.quota);
    let mut status = LevelStatus::new(level.level, id, &limits);
    if level.level == Level::Owner {
        status.plan = caller.plan().cloned();
    }
    status
}
