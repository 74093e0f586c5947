//! What an owner may do to their own keys. None of it binds an operator.

use std::time::Duration;

use wardkey_core::store::{KeyQuery, KeyRow, KeyStatus};
use wardkey_core::{Network, Scope, ScopeSet};

use super::strictness::{is_later, is_within_quota, obeys_all};
use crate::agents::access;
use crate::edit::Edit;
use crate::input::ORIGIN;
use crate::input::is_operators_scope;
use crate::{Error, ErrorKind};

pub(super) async fn check_new(edit: &mut Edit<'_>, key: &KeyRow) -> Result<(), Error> {
    if edit.caller.is_operator() {
        return Ok(());
    }
    if key.settings.metadata.contains_key(ORIGIN) {
        return Err(
            Error::forbidden(format!("only an import sets `{ORIGIN}` in metadata"))
                .in_field("metadata"),
        );
    }
    check_rights(edit, key).await?;
    check_rate(edit, key)?;
    check_lifetime(edit, key)?;
    check_name(edit, key).await?;
    check_cap(edit, key).await
}

/// Checks an owner's edit of a key. A limit is checked only if it changes, so a key that an
/// operator made, or that is older than the policy, can still be renamed.
pub(super) async fn check_edit(
    edit: &mut Edit<'_>,
    before: &KeyRow,
    after: &KeyRow,
) -> Result<(), Error> {
    if edit.caller.is_operator() {
        return Ok(());
    }
    check_rights(edit, before).await?;
    check_scopes(edit, after).await?;
    check_imposed(after)?;
    let old = &before.settings;
    let new = &after.settings;
    if !obeys_all(&new.rate_limits, &old.rate_limits) {
        check_rate(edit, after)?;
    }
    if is_later(new.expires_at, old.expires_at) {
        check_lifetime(edit, after)?;
    }
    let old_status = before.status(edit.now);
    let new_status = after.status(edit.now);
    if new_status != KeyStatus::Expired
        && (old_status == KeyStatus::Expired || new.name != old.name)
    {
        check_name(edit, after).await?;
    }
    if new_status == KeyStatus::Active && old_status != KeyStatus::Active {
        check_cap(edit, after).await?;
    }
    Ok(())
}

pub(super) async fn check_rotation(
    edit: &mut Edit<'_>,
    key: &KeyRow,
    grace: Duration,
) -> Result<(), Error> {
    if edit.caller.is_operator() {
        return Ok(());
    }
    let longest = edit.policy.rotation_grace;
    if grace > longest {
        let message = format!(
            "the policy allows a grace period of {} seconds",
            longest.as_secs()
        );
        return Err(Error::forbidden(message).in_field("graceSeconds"));
    }
    check_rights(edit, key).await
}

/// Whether the caller could have given the key its scopes and its agent's services. Without
/// this, rotating a stronger key would hand the caller its secret.
async fn check_rights(edit: &mut Edit<'_>, key: &KeyRow) -> Result<(), Error> {
    check_scopes(edit, key).await?;
    let Some(agent) = &key.agent else {
        return Ok(());
    };
    let agent = access::visible_agent(edit, agent.as_str()).await?;
    for service in agent.services.iter() {
        match access::check_grantable(edit, service).await {
            Err(error) if error.kind() == ErrorKind::Forbidden => {
                return Err(Error::forbidden(format!(
                    "an operator granted this agent the service `{service}`, so only an operator \
                     may create, edit or rotate its keys"
                )));
            }
            other => other?,
        }
    }
    Ok(())
}

async fn check_scopes(edit: &mut Edit<'_>, key: &KeyRow) -> Result<(), Error> {
    let offers =
        |offered: &ScopeSet, scope: &Scope| !is_operators_scope(scope) && offered.covers(scope);
    let mut lacking: Vec<&Scope> = key.settings.scopes.iter().collect();
    lacking
        .retain(|scope| !edit.caller.scopes().covers(scope) && !offers(&edit.policy.scopes, scope));
    if !lacking.is_empty()
        && let Some(plan) = edit.plan_of(&key.owner).await?
    {
        lacking.retain(|scope| !offers(&plan.scopes, scope));
    }
    match lacking.first() {
        None => Ok(()),
        Some(scope) => Err(Error::forbidden(format!(
            "you do not hold the scope `{scope}`, and the policy does not offer it"
        ))
        .in_field("scopes")),
    }
}

fn check_rate(edit: &Edit<'_>, key: &KeyRow) -> Result<(), Error> {
    if let Some(ceiling) = edit.policy.rate_limit
        && !obeys_all(&key.settings.rate_limits, &[ceiling])
    {
        let message =
            format!("the policy allows at most {ceiling}; include that limit or a tighter one");
        return Err(Error::forbidden(message).in_field("rateLimits"));
    }
    Ok(())
}

fn check_lifetime(edit: &Edit<'_>, key: &KeyRow) -> Result<(), Error> {
    let Some(life) = edit.policy.max_lifetime else {
        return Ok(());
    };
    let latest = key.created_at.saturating_add(life);
    if is_later(key.settings.expires_at, Some(latest)) {
        let message = format!("the policy's longest lifetime lets this key live until {latest}");
        return Err(Error::forbidden(message).in_field("expiresAt"));
    }
    Ok(())
}

async fn check_name(edit: &mut Edit<'_>, key: &KeyRow) -> Result<(), Error> {
    for status in [KeyStatus::Active, KeyStatus::Disabled] {
        let mut query = owners_keys(edit, key, status);
        query.name = Some(key.settings.name.clone());
        if edit.tx.count_keys(&query).await? > 0 {
            let message = format!("you already have a key named {:?}", key.settings.name);
            return Err(Error::conflict(message).in_field("name"));
        }
    }
    Ok(())
}

async fn check_cap(edit: &mut Edit<'_>, key: &KeyRow) -> Result<(), Error> {
    let of_plan = edit
        .plan_of(&key.owner)
        .await?
        .and_then(|plan| plan.max_active_keys);
    let (cap, whose) = match (of_plan, edit.policy.max_active_keys) {
        (Some(cap), _) => (cap, "your plan"),
        (None, Some(cap)) => (cap, "the policy"),
        (None, None) => return Ok(()),
    };
    let query = owners_keys(edit, key, KeyStatus::Active);
    if edit.tx.count_keys(&query).await? < cap.into() {
        return Ok(());
    }
    Err(Error::conflict(format!(
        "{whose} allows {cap} active keys; revoke one first"
    )))
}

fn owners_keys(edit: &Edit<'_>, key: &KeyRow, status: KeyStatus) -> KeyQuery {
    let mut query = KeyQuery::at(edit.now);
    query.owner = Some(key.owner.clone());
    query.status = Some(status);
    query
}

fn check_imposed(key: &KeyRow) -> Result<(), Error> {
    let settings = &key.settings;
    let imposed = &key.imposed;
    let (field, what) = if imposed.disabled && settings.enabled {
        ("enabled", "disabled this key")
    } else if !obeys_all(&settings.rate_limits, &imposed.rate_limits) {
        ("rateLimits", "set this key's rate limit")
    } else if !is_within_quota(settings.quota, imposed.quota) {
        ("quota", "set this key's quota")
    } else if is_later(settings.expires_at, imposed.expires_at) {
        ("expiresAt", "set this key's expiry")
    } else if !Network::all_within(
        settings.allowed_ips.as_deref(),
        imposed.allowed_ips.as_deref(),
    ) {
        ("allowedIps", "set this key's networks")
    } else {
        return Ok(());
    };
    Err(Error::forbidden(format!(
        "an operator {what}, and only an operator may loosen that"
    ))
    .in_field(field))
}
