//! Short-lived keys that a key's holder mints.

use std::fmt::Display;
use std::time::Duration;

use serde::Deserialize;
use serde_json::json;
use wardkey_core::internal::PrincipalExt;
use wardkey_core::store::{Delegated, KeyQuery, KeyRow, KeySettings, KeyStatus, SecretRow};
use wardkey_core::{
    Grants, KeyId, KeyRecord, Principal, Quota, RateLimit, Scope, ScopeSet, Secret, Standing,
    Timestamp,
};

use super::strictness::earlier;
use super::{IssuedKey, Key};
use crate::context::Context;
use crate::edit::Edit;
use crate::input::{self, Mistake};
use crate::{Caller, Error};

const MAX_TTL_SECONDS: u64 = 86_400;
const MAX_DEPTH: usize = 4;
/// All the keys below one root may number this many times the cap on one key's children.
const DESCENDANTS_FACTOR: u64 = 10;

/// A short-lived key to mint from another key. Setters take typed values or their text. Text that
/// does not parse is reported by `delegate`.
///
/// # Examples
///
/// ```
/// use std::time::Duration;
///
/// use wardkey_manage::Delegation;
///
/// # async fn example(manager: wardkey_manage::Manager, holder: &wardkey_core::Principal)
/// # -> Result<(), wardkey_manage::Error> {
/// // `holder` is the principal of a key with `wardkey:delegate` and `reports:*`.
/// let asked = Delegation::new(Duration::from_secs(600))
///     .scopes(["reports:read"])
///     .quota("50/total");
/// let child = manager.keys().delegate(holder, asked).await?;
/// assert_eq!(child.key().parent_id.as_ref(), holder.key_id());
/// # Ok(())
/// # }
/// ```
#[doc(alias = "child_key", alias = "attenuate")]
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[must_use]
pub struct Delegation {
    /// How long the delegated key lives, unless its parent ends sooner.
    #[cfg_attr(feature = "openapi", schema(minimum = 1, maximum = 86_400))]
    ttl_seconds: u64,
    /// A label for people.
    #[cfg_attr(feature = "openapi", schema(min_length = 1, max_length = 100))]
    name: Option<String>,
    /// Some of the parent's scopes; all but the `wardkey:` ones unless given.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<String>>, max_items = 64))]
    scopes: Option<ScopeSet>,
    /// Some of the parent's services; all unless given.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<String>>))]
    services: Option<Grants>,
    /// Rate limits of the key's own. Those above it hold too.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Vec<crate::schema::RateLimit>>, max_items = 8))]
    rate_limits: Option<Vec<RateLimit>>,
    /// A budget of the key's own: a ceiling within those above it, and no share set aside.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<crate::schema::Quota>))]
    quota: Option<Quota>,
    #[serde(skip)]
    mistake: Mistake,
}

impl Delegation {
    /// A delegated key that lives for `life`, which is from a second to 24 hours. By default the
    /// key has all its parent's services, and all its parent's scopes but the `wardkey:` ones.
    pub fn new(life: Duration) -> Self {
        Self {
            ttl_seconds: life.as_secs(),
            ..Self::default()
        }
    }

    /// Sets the delegated key's label, for people.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self {
            name: Some(name.into()),
            ..self
        }
    }

    /// Gives the delegated key only these scopes. `wardkey:delegate` lets it delegate in turn.
    pub fn scopes(mut self, scopes: impl IntoIterator<Item: Display>) -> Self {
        self.scopes = Some(self.mistake.parse_all("scopes", scopes));
        self
    }

    /// Gives the delegated key only these services.
    pub fn services(mut self, names: impl IntoIterator<Item: Display>) -> Self {
        self.services = Some(self.mistake.parse_all("services", names));
        self
    }

    /// Adds a rate limit that holds besides those above the key, such as `"600/min"`.
    pub fn rate_limit(mut self, limit: impl Display) -> Self {
        let limit: Option<RateLimit> = self.mistake.parse("rateLimits", limit);
        self.rate_limits.get_or_insert_default().extend(limit);
        self
    }

    /// Sets a quota that holds besides those above the key, such as `"10000/month"`.
    pub fn quota(mut self, quota: impl Display) -> Self {
        self.quota = self.mistake.parse("quota", quota);
        self
    }

    fn scopes_under(&self, parent: &KeyRecord) -> Result<ScopeSet, Error> {
        let scopes = match &self.scopes {
            Some(scopes) => scopes.clone(),
            None => {
                let unreserved = parent.scopes.iter().filter(|scope| !scope.is_reserved());
                unreserved.cloned().collect()
            }
        };
        input::check_scopes(&scopes)?;
        for scope in scopes.iter() {
            if !parent.scopes.covers(scope) || (scope.is_reserved() && *scope != Scope::DELEGATE) {
                let message = format!("this key cannot pass on the scope `{scope}`");
                return Err(Error::forbidden(message).in_field("scopes"));
            }
        }
        Ok(scopes)
    }

    fn services_under(&self, parent: &KeyRecord) -> Result<Grants, Error> {
        let services = self.services.as_ref().unwrap_or(&parent.services);
        for name in services.iter() {
            if !parent.services.contains(name) {
                let message = format!("this key has no grant for `{name}`");
                return Err(Error::forbidden(message).in_field("services"));
            }
        }
        Ok(services.clone())
    }
}

pub(super) async fn mint(
    context: &Context,
    holder: &Principal,
    asked: Delegation,
) -> Result<IssuedKey, Error> {
    asked.mistake.check()?;
    let minted_by = holder
        .subject()
        .digest()
        .filter(|_| holder.scopes().covers(&Scope::DELEGATE))
        .ok_or_else(cannot_delegate)?;
    if !(1..=MAX_TTL_SECONDS).contains(&asked.ttl_seconds) {
        return Err(Error::invalid(
            "ttlSeconds",
            "a delegated key lives from 1 to 86400 seconds",
        ));
    }
    let name = input::name(asked.name.as_deref().unwrap_or("delegated"))?;

    let caller = Caller::holder(holder).with_address(context.caller().address());
    let context = context.acting_as(caller);
    // Read before the lock, since the child takes only the root's prefix, which never changes.
    let root_id = holder.subject().root_key().ok_or_else(cannot_delegate)?;
    let root = context.store()?.key(root_id).await?;
    let root = root.ok_or_else(cannot_delegate)?;
    let mut edit = Edit::begin_delegation(&context, &root).await?;
    // The principal may be from before a change, so the store decides.
    let parent = edit
        .tx
        .find(&minted_by)
        .await?
        .ok_or_else(cannot_delegate)?;
    let end = child_expiry(&parent, Duration::from_secs(asked.ttl_seconds), edit.now);
    if parent.standing != Standing::Active
        || end <= edit.now
        || !parent.scopes.covers(&Scope::DELEGATE)
    {
        return Err(cannot_delegate());
    }
    let chain = child_chain(&parent)?;
    let mut settings = KeySettings::named(name);
    settings.scopes = asked.scopes_under(&parent)?;
    settings.expires_at = Some(end);
    settings.rate_limits = asked.rate_limits.clone().unwrap_or_default();
    input::check_rate_limits(&settings.rate_limits)?;
    settings.quota = asked.quota;
    let services = asked.services_under(&parent)?;
    check_children(&mut edit, &chain).await?;

    let secret = Secret::generate(&root.prefix)?;
    let mut row = KeyRow::new(KeyId::generate()?, parent.owner, settings, edit.now);
    row.agent = parent.agent;
    row.prefix = root.prefix.clone();
    row.hint = secret.hint().to_owned();
    let detail = json!({
        "name": row.settings.name,
        "scopes": row.settings.scopes,
        "services": services,
        "rateLimits": row.settings.rate_limits,
        "quota": row.settings.quota,
        "chain": chain,
        "expiresAt": end,
    });
    row.delegated = Some(Delegated::new(chain, minted_by, services));
    let secret_row = SecretRow::new(secret.digest(), row.id.clone(), edit.now);
    edit.tx.insert_key(&row, &secret_row).await?;
    edit.set_audit_row(
        "key.delegate",
        Some(&row.owner),
        Some(row.id.as_str()),
        detail,
    );
    let mut key = Key::from_row(row, edit.now);
    key.inherit_from(&Key::from_row(root, edit.now));
    edit.commit().await?;
    Ok(IssuedKey::new(key, secret))
}

fn cannot_delegate() -> Error {
    Error::forbidden("delegating needs a working key with the scope wardkey:delegate")
}

/// A child outlives neither its parent nor the secret that minted it.
fn child_expiry(parent: &KeyRecord, life: Duration, now: Timestamp) -> Timestamp {
    let asked = now.saturating_add(life);
    match earlier(parent.expires_at, parent.secret_ends_at) {
        Some(latest) => asked.min(latest),
        None => asked,
    }
}

/// The keys above a new child of `parent`, root first.
fn child_chain(parent: &KeyRecord) -> Result<Vec<KeyId>, Error> {
    let mut chain = parent.ancestors.to_vec();
    chain.push(parent.id.clone());
    if chain.len() > MAX_DEPTH {
        return Err(Error::forbidden(format!(
            "delegation goes at most {MAX_DEPTH} keys deep"
        )));
    }
    Ok(chain)
}

/// Checks that both the parent and the root of `chain` have room for another key.
async fn check_children(edit: &mut Edit<'_>, chain: &[KeyId]) -> Result<(), Error> {
    let cap = u64::from(edit.policy.max_children);
    let mut descendants = live_keys(edit.now);
    descendants.root = chain.first().cloned();
    let descendants = edit.tx.count_keys(&descendants).await?;
    // The parent's children are among them, so most delegations need no second count.
    if descendants < cap {
        return Ok(());
    }
    let mut children = live_keys(edit.now);
    children.parent = chain.last().cloned();
    check_cap(edit.tx.count_keys(&children).await?, cap, "this key")?;
    let whose = "the key at the top of its chain";
    check_cap(descendants, cap * DESCENDANTS_FACTOR, whose)
}

fn live_keys(now: Timestamp) -> KeyQuery {
    let mut query = KeyQuery::at(now);
    query.with_delegated = true;
    query.status = Some(KeyStatus::Active);
    query
}

fn check_cap(count: u64, cap: u64, whose: &str) -> Result<(), Error> {
    if count >= cap {
        return Err(Error::conflict(format!(
            "{whose} has {cap} live delegated keys, which is the most allowed"
        )));
    }
    Ok(())
}
