//! Short-lived keys that a key's holder mints.

use std::fmt::Display;
use std::time::Duration;

use serde::Deserialize;
use serde_json::json;
use wardkey_core::internal::PrincipalExt;
use wardkey_core::store::{Delegated, KeyQuery, KeyRow, KeySettings, KeyStatus, SecretRow};
use wardkey_core::{
    Grants, KeyId, KeyRecord, Principal, Scope, ScopeSet, Secret, ServiceName, Standing,
};

use super::{IssuedKey, Key, stored};
use crate::context::Context;
use crate::edit::Edit;
use crate::input::{self, Mistake};
use crate::{Caller, Error};

const LONGEST_LIFE_SECONDS: u64 = 86_400;
const MAX_DEPTH: usize = 4;
/// All the keys below one root may number this many times the cap on one key's children.
const FAMILY_FACTOR: u64 = 10;

/// A key to delegate. Setters take values or their text; a mistake is reported by `delegate`.
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[must_use]
pub struct Delegation {
    /// How long it lives, unless its parent ends sooner.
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
    #[serde(skip)]
    mistake: Mistake,
}

impl Delegation {
    /// A key that lives from a second to 24 hours, with all its parent's services, and all its
    /// scopes but the `wardkey:` ones.
    pub fn new(life: Duration) -> Self {
        Self {
            ttl_seconds: life.as_secs(),
            ..Self::default()
        }
    }

    /// Sets a label for people.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self {
            name: Some(name.into()),
            ..self
        }
    }

    /// Gives it only these scopes. `wardkey:delegate` lets it delegate in turn.
    pub fn scopes(mut self, scopes: impl IntoIterator<Item: Display>) -> Self {
        self.scopes = Some(self.mistake.parse_all("scopes", scopes));
        self
    }

    /// Gives it only these services.
    pub fn services(mut self, names: impl IntoIterator<Item: Display>) -> Self {
        self.services = Some(self.mistake.parse_all("services", names));
        self
    }

    fn rights(&self, parent: &KeyRecord) -> Result<(ScopeSet, Grants), Error> {
        let usual = || {
            parent
                .scopes
                .iter()
                .filter(|scope| !scope.is_reserved())
                .cloned()
                .collect()
        };
        let scopes = self.scopes.clone().unwrap_or_else(usual);
        input::scopes(&scopes)?;
        let is_withheld = |scope: &&Scope| {
            !parent.scopes.covers(scope) || (scope.is_reserved() && **scope != Scope::DELEGATE)
        };
        if let Some(scope) = scopes.iter().find(is_withheld) {
            return Err(
                Error::forbidden(format!("this key cannot pass on the scope `{scope}`"))
                    .in_field("scopes"),
            );
        }
        let services = self
            .services
            .clone()
            .unwrap_or_else(|| parent.services.clone());
        if let Some(name) = services
            .iter()
            .find(|name: &&ServiceName| !parent.services.contains(name))
        {
            return Err(
                Error::forbidden(format!("this key has no grant for `{name}`"))
                    .in_field("services"),
            );
        }
        Ok((scopes, services))
    }
}

pub(super) async fn mint(
    context: &Context,
    holder: &Principal,
    asked: Delegation,
) -> Result<IssuedKey, Error> {
    asked.mistake.check()?;
    let lacking =
        || Error::forbidden("delegating needs a working key with the scope wardkey:delegate");
    let minted_by = holder
        .subject()
        .digest()
        .filter(|_| holder.scopes().covers(&Scope::DELEGATE))
        .ok_or_else(lacking)?;
    if !(1..=LONGEST_LIFE_SECONDS).contains(&asked.ttl_seconds) {
        return Err(Error::invalid(
            "ttlSeconds",
            "a delegated key lives from 1 to 86400 seconds",
        ));
    }
    let mut settings =
        KeySettings::named(input::name(asked.name.as_deref().unwrap_or("delegated"))?);

    let context =
        context.acting_as(Caller::holder(holder).with_address(context.caller().address()));
    let mut edit = Edit::begin(&context).await?;
    // The principal may be from before a change, so the store decides.
    let parent = edit.tx.find(&minted_by).await?.ok_or_else(lacking)?;
    let asked_end = edit
        .now
        .saturating_add(Duration::from_secs(asked.ttl_seconds));
    let end = [parent.expires_at, parent.secret_ends_at]
        .into_iter()
        .flatten()
        .fold(asked_end, Ord::min);
    if parent.standing != Standing::Active
        || end <= edit.now
        || !parent.scopes.covers(&Scope::DELEGATE)
    {
        return Err(lacking());
    }
    let chain: Vec<KeyId> = parent
        .ancestors
        .iter()
        .chain([&parent.id])
        .cloned()
        .collect();
    if chain.len() > MAX_DEPTH {
        return Err(Error::forbidden(format!(
            "delegation goes at most {MAX_DEPTH} keys deep"
        )));
    }
    let (scopes, services) = asked.rights(&parent)?;
    (settings.scopes, settings.expires_at) = (scopes, Some(end));
    check_children(&mut edit, &chain).await?;

    let root = stored::visible_key(&mut edit, chain[0].as_str()).await?;
    let secret = Secret::generate(&root.prefix)?;
    let mut row = KeyRow::new(KeyId::generate()?, parent.owner, settings, edit.now);
    (row.agent, row.prefix, row.hint) =
        (parent.agent, root.prefix.clone(), secret.hint().to_owned());
    let detail = json!({
        "name": row.settings.name, "scopes": row.settings.scopes, "services": services,
        "chain": chain, "expiresAt": end,
    });
    row.delegated = Some(Delegated::new(chain, minted_by, services));
    edit.tx
        .insert_key(
            &row,
            &SecretRow::new(secret.digest(), row.id.clone(), edit.now),
        )
        .await?;
    edit.record(
        "key.delegate",
        Some(&row.owner),
        Some(row.id.as_str()),
        detail,
    );
    let key = Key::of(row, edit.now).sharing(&Key::of(root, edit.now));
    edit.commit().await?;
    Ok(IssuedKey::new(key, secret))
}

async fn check_children(edit: &mut Edit<'_>, chain: &[KeyId]) -> Result<(), Error> {
    let cap = u64::from(edit.policy.max_children);
    for (parent, root, cap, whose) in [
        (chain.last(), None, cap, "this key"),
        (
            None,
            chain.first(),
            cap * FAMILY_FACTOR,
            "the key at the top of its chain",
        ),
    ] {
        let mut live = KeyQuery::at(edit.now);
        (live.parent, live.root) = (parent.cloned(), root.cloned());
        (live.with_delegated, live.status) = (true, Some(KeyStatus::Active));
        if edit.tx.count_keys(&live).await? >= cap {
            return Err(Error::conflict(format!(
                "{whose} has {cap} live delegated keys, which is the most allowed"
            )));
        }
    }
    Ok(())
}
