//! The limits of owners, agents and plans: checking them, and showing what is left.

use wardkey_core::internal::LevelStatusExt;
use wardkey_core::store::{KeyRow, OwnerRow};
use wardkey_core::{
    KeyId, Level, LevelStatus, Limits, OwnerId, PlanName, Quota, RateLimit, Timestamp,
};

use crate::context::Context;
use crate::keys::strictness::{is_within_quota, obeys_all};
use crate::{Error, input};

/// Limits after a patch, in which an absent field is kept and null clears.
pub(crate) fn patched(
    before: &Limits,
    rate_limits: Option<&Option<Vec<RateLimit>>>,
    quota: Option<Option<Quota>>,
) -> Result<Limits, Error> {
    let mut after = before.clone();
    if let Some(rate_limits) = rate_limits {
        after.rate_limits = rate_limits.clone().unwrap_or_default();
        input::check_rate_limits(&after.rate_limits)?;
    }
    after.quota = quota.unwrap_or(after.quota);
    Ok(after)
}

/// The field in which `limits` allow more than `ceiling`, if there is one.
pub(crate) fn looser_field(limits: &Limits, ceiling: &Limits) -> Option<&'static str> {
    if !obeys_all(&limits.rate_limits, &ceiling.rate_limits) {
        Some("rateLimits")
    } else if !is_within_quota(limits.quota, ceiling.quota) {
        Some("quota")
    } else {
        None
    }
}

/// An owner who is not stored, with the limits of the default plan.
pub(crate) async fn unstored_owner(
    context: &Context,
    id: &OwnerId,
    created_at: Timestamp,
) -> Result<OwnerRow, Error> {
    let mut owner = OwnerRow::new(id.clone(), created_at);
    if let Some(plan) = context.store()?.plan(&PlanName::DEFAULT).await? {
        owner.limits.of_plan = plan.limits;
    }
    Ok(owner)
}

/// The levels that limit a key, from itself up to its owner, without what is left of them.
pub(crate) async fn levels_of(context: &Context, key: &KeyRow) -> Result<Vec<LevelStatus>, Error> {
    let store = context.store()?;
    let of_key = |key: &KeyRow| {
        let limits = Limits::new(key.settings.rate_limits.clone(), key.settings.quota);
        LevelStatus::new(Level::Key, key.id.as_str(), &limits)
    };
    let mut levels = vec![of_key(key)];
    let chain = key.delegated.iter().flat_map(|delegated| &delegated.chain);
    for above in chain.rev() {
        levels.extend(store.key(above).await?.as_ref().map(of_key));
    }
    if let Some(id) = &key.agent
        && let Some(agent) = store.agent(id).await?
    {
        levels.push(LevelStatus::new(Level::Agent, id.as_str(), &agent.limits));
    }
    if let Some(owner) = store.owner(&key.owner).await? {
        let mut level =
            LevelStatus::new(Level::Owner, owner.id.as_str(), &owner.limits.effective());
        level.plan = owner.limits.plan;
        levels.push(level);
    }
    levels.retain(|level| !level.rate_limits.is_empty() || level.quota.is_some());
    Ok(levels)
}

/// The counter and the quota of each level that has one.
pub(crate) fn quotas_of(levels: &[LevelStatus]) -> Vec<(KeyId, Quota)> {
    let quota_of = |level: &LevelStatus| Some((level.level.counter(&level.id), level.quota?));
    levels.iter().filter_map(quota_of).collect()
}

/// Fills in what is left of each level's quota, with one read of the store.
pub(crate) async fn fill_in(context: &Context, levels: &mut [LevelStatus]) -> Result<(), Error> {
    let quotas = quotas_of(levels);
    if quotas.is_empty() {
        return Ok(());
    }
    let now = context.now();
    let spent = context.store()?.quota_spent(&quotas, now).await?;
    let with_quota = levels.iter_mut().filter(|level| level.quota.is_some());
    for (level, spent) in with_quota.zip(spent) {
        level.set_spent(spent.units, now);
    }
    Ok(())
}

/// An owner or an agent, whose view shows what is left of its quota.
pub(crate) trait HasQuota {
    fn level(&self) -> LevelStatus;

    fn show_left(&mut self, level: &LevelStatus);
}

/// Fills in what is left of each one's quota.
pub(crate) async fn show_left<T: HasQuota>(
    context: &Context,
    views: &mut [T],
) -> Result<(), Error> {
    let mut levels: Vec<LevelStatus> = views.iter().map(T::level).collect();
    fill_in(context, &mut levels).await?;
    for (view, level) in views.iter_mut().zip(&levels) {
        view.show_left(level);
    }
    Ok(())
}

/// The same for the result of a change. That is committed, so a failure only leaves the figures out.
pub(crate) async fn show_left_after_change<T: HasQuota>(context: &Context, view: &mut T) {
    if let Err(error) = show_left(context, std::slice::from_mut(view)).await {
        tracing::warn!(?error, "could not read what is left of a quota");
    }
}
