mod confinement;
mod delegate;
mod filter;
mod leak;
mod new;
mod patch;
mod rules;
mod strictness;
mod usage;
mod view;

use std::time::Duration;

use serde_json::json;
use wardkey_core::store::{AgentRow, Change, Imposed, KeyRow, KeySettings, KeyStatus, SecretRow};
use wardkey_core::{KeyId, KeyPrefix, Secret};

use self::confinement::Confinement;
pub use self::delegate::Delegation;
pub use self::filter::KeyFilter;
pub use self::new::NewKey;
pub use self::patch::KeyPatch;
pub use self::usage::{Granularity, Usage, UsageBucket, UsageQuery};
pub(crate) use self::view::expose;
pub use self::view::{IssuedKey, Key};
use crate::edit::{Edit, difference};
use crate::policy::LONGEST_GRACE;
use crate::{Changed, Error, Manager, Page, PageRequest, input};

/// Manages keys.
#[derive(Clone, Debug)]
pub struct Keys(pub(crate) Manager);

impl Keys {
    /// Creates a key. Its secret is in the result, and can never be read again.
    pub async fn create(&self, new: NewKey) -> Result<IssuedKey, Error> {
        new.check()?;
        let mut edit = self.0.edit().await?;
        let agent = match &new.agent_id {
            Some(id) => Some(edit.working_agent(id.as_str()).await?),
            None => None,
        };
        let issued = edit.issue_key(new, agent.as_ref()).await?;
        edit.meter().await?;
        let key = issued.key();
        edit.record(
            "key.create",
            Some(&key.owner),
            Some(key.id.as_str()),
            key.audited(),
        );
        edit.commit().await?;
        Ok(issued)
    }

    /// One key.
    pub async fn get(&self, id: impl AsRef<str>) -> Result<Key, Error> {
        let id = id.as_ref();
        let row = self.0.store()?.key(&input::id("key", id)?).await?;
        let row = row.filter(|row| self.0.caller.sees(&row.owner));
        let key = Key::of(
            row.ok_or_else(|| Error::not_found("key", id))?,
            self.0.now(),
        );
        self.with_shared(key, &mut None).await
    }

    /// A page of the keys that match, newest first.
    pub async fn list(&self, filter: KeyFilter, page: PageRequest) -> Result<Page<Key>, Error> {
        let (query, paging) = (filter.query(&self.0)?, page.paging()?);
        let rows = self.0.store()?.keys(&query, paging).await?;
        let (mut page, mut root) = (Page::of(rows, paging, |row| Key::of(row, query.now)), None);
        for key in std::mem::take(&mut page.items) {
            page.items.push(self.with_shared(key, &mut root).await?);
        }
        Ok(page)
    }

    /// Changes what the patch names, and keeps the rest.
    pub async fn update(
        &self,
        id: impl AsRef<str>,
        patch: KeyPatch,
    ) -> Result<Changed<Key>, Error> {
        patch.check()?;
        let mut edit = self.0.edit().await?;
        let before = edit.own_key(id.as_ref()).await?;
        if before.revoked_at.is_some() {
            return Err(Error::conflict(
                "the key is revoked, which cannot be undone",
            ));
        }
        let after = patch.apply(&before, edit.caller, edit.now)?;
        input::edited_settings(&before.settings, &after.settings)?;
        edit.check_edit(&before, &after).await?;
        edit.confinement()
            .await?
            .check_edit(&before.settings, &after.settings)?;
        let key = Key::of(after.clone(), edit.now);
        if after != before {
            if !strictness::only_takes_away(&before.settings, &after.settings) {
                edit.meter().await?;
            }
            edit.tx.update_key(&after).await?;
            edit.end_children_with(&before.settings, &after).await?;
            let detail = difference(&Key::of(before, edit.now), &key);
            edit.record_key("key.update", &after, detail);
        }
        edit.confirm(key).await
    }

    /// Gives the key a new secret and keeps all else, spent limits included. The old secret works
    /// for `grace`, by default the policy's; any older one ends now.
    pub async fn rotate(
        &self,
        id: impl AsRef<str>,
        grace: impl Into<Option<Duration>>,
    ) -> Result<Changed<IssuedKey>, Error> {
        let grace = grace.into().unwrap_or(self.0.policy().rotation_grace);
        if grace > LONGEST_GRACE {
            return Err(Error::invalid(
                "graceSeconds",
                "the grace period is at most 366 days",
            ));
        }
        let mut edit = self.0.edit().await?;
        let mut row = edit.own_key(id.as_ref()).await?;
        edit.check_rotation(&row, grace).await?;
        edit.confinement().await?.check(&row.settings)?;
        if let status @ (KeyStatus::Revoked | KeyStatus::Expired) = row.status(edit.now) {
            return Err(Error::conflict(format!(
                "the key is {status}, so it cannot be rotated"
            )));
        }
        edit.meter().await?;
        let secret = Secret::generate(&row.prefix)?;
        row.hint = secret.hint().to_owned();
        row.previous_secret_ends_at = (!grace.is_zero()).then(|| edit.now.saturating_add(grace));
        let stored = SecretRow::new(secret.digest(), row.id.clone(), edit.now);
        edit.tx
            .rotate_secret(&stored, row.previous_secret_ends_at)
            .await?;
        edit.tx.revoke_children(&row.id, edit.now, true).await?;
        if let Some(end) = row.previous_secret_ends_at {
            edit.tx.shorten_children(&row.id, end).await?;
        }
        edit.tx.update_key(&row).await?;
        edit.record_key(
            "key.rotate",
            &row,
            json!({ "graceSeconds": grace.as_secs() }),
        );
        let issued = IssuedKey::new(Key::of(row, edit.now), secret);
        edit.confirm(issued).await
    }

    /// Ends the key for good, and waits for every node to confirm. It can be repeated.
    pub async fn revoke(&self, id: impl AsRef<str>) -> Result<Changed<Key>, Error> {
        let mut edit = self.0.edit().await?;
        let mut row = edit.key(id.as_ref()).await?;
        edit.revoke(&mut row).await?;
        let key = Key::of(row, edit.now);
        edit.confirm(key).await
    }

    /// Starts the key's quota afresh. Only for operators.
    pub async fn refill(&self, id: impl AsRef<str>) -> Result<Changed<Key>, Error> {
        let mut edit = self.0.edit().await?;
        let mut row = edit.own_key(id.as_ref()).await?;
        edit.caller.require_operator("refill a quota")?;
        edit.tx.refill_quota(&row.id).await?;
        row.quota_spent = None;
        edit.record_key("key.refill", &row, ());
        let key = Key::of(row, edit.now);
        edit.confirm(key).await
    }

    /// Fills in what a delegated key shares with its root. `root` remembers the last one read.
    async fn with_shared(&self, key: Key, root: &mut Option<Key>) -> Result<Key, Error> {
        let Some(id) = key.chain.first() else {
            return Ok(key);
        };
        if root.as_ref().is_none_or(|root| root.id != *id) {
            *root = self
                .0
                .store()?
                .key(id)
                .await?
                .map(|row| Key::of(row, self.0.now()));
        }
        Ok(root.iter().fold(key, Key::sharing))
    }
}

impl Edit<'_> {
    /// Stores a new key, for `agent` if there is one.
    pub(crate) async fn issue_key(
        &mut self,
        new: NewKey,
        agent: Option<&AgentRow>,
    ) -> Result<IssuedKey, Error> {
        let agents_owner = agent.map(|agent| agent.owner.clone());
        let owner = self.caller.owner_for(new.owner.clone().or(agents_owner))?;
        if agent.is_some_and(|agent| agent.owner != owner) {
            return Err(Error::invalid(
                "agentId",
                "the agent belongs to another owner",
            ));
        }
        let usual = if agent.is_some() {
            KeyPrefix::AGENT
        } else {
            KeyPrefix::KEY
        };
        let prefix = new.prefix.clone().unwrap_or(usual);
        let secret = Secret::generate(&prefix)?;
        let policy = self.caller.confined_to().map(|_| self.policy);
        let confinement = self.confinement().await?;
        let settings = new.settings(policy, &confinement, self.now)?;
        confinement.check(&settings)?;
        let mut row = KeyRow::new(KeyId::generate()?, owner, settings, self.now);
        row.agent = agent.map(|agent| agent.id.clone());
        row.prefix = prefix;
        row.hint = secret.hint().to_owned();
        if self.caller.is_operator() {
            row.imposed = imposed_by_operator(&row.settings);
        }
        self.check_new(&row).await?;
        self.ensure_owner(&row.owner).await?;
        let stored = SecretRow::new(secret.digest(), row.id.clone(), self.now);
        self.tx.insert_key(&row, &stored).await?;
        Ok(IssuedKey::new(Key::of(row, self.now), secret))
    }

    /// The limits of the key that is managing, as they are stored now.
    async fn confinement(&mut self) -> Result<Confinement, Error> {
        let Some(id) = &self.caller.key else {
            return Ok(Confinement::default());
        };
        let stored = self.tx.key(id).await?;
        Ok(stored
            .map(|key| Confinement::of(key.settings))
            .unwrap_or_default())
    }

    async fn key(&mut self, id: &str) -> Result<KeyRow, Error> {
        let row = self.tx.key(&input::id("key", id)?).await?;
        row.filter(|row| self.caller.sees(&row.owner))
            .ok_or_else(|| Error::not_found("key", id))
    }

    /// A key that has settings and secrets of its own to change.
    async fn own_key(&mut self, id: &str) -> Result<KeyRow, Error> {
        let row = self.key(id).await?;
        if row.delegated.is_some() {
            return Err(Error::conflict(
                "a delegated key can only be revoked; change its parent instead",
            ));
        }
        Ok(row)
    }

    /// Ends an edited key's children when the key ends, for good. The settings from before the edit
    /// count too, because an import disables a key without touching its children.
    async fn end_children_with(&mut self, before: &KeySettings, key: &KeyRow) -> Result<(), Error> {
        let after = &key.settings;
        if !before.enabled || !after.enabled {
            self.tx.revoke_children(&key.id, self.now, false).await?;
        } else if after.expires_at != before.expires_at
            && let Some(end) = before.expires_at.into_iter().chain(after.expires_at).min()
        {
            self.tx.shorten_children(&key.id, end).await?;
        }
        Ok(())
    }

    /// One log entry covers the children too, since a node knows each one's chain.
    async fn revoke(&mut self, row: &mut KeyRow) -> Result<(), Error> {
        if row.revoked_at.is_none() {
            row.revoked_at = Some(self.now);
            self.tx.update_key(row).await?;
            self.tx.revoke_children(&row.id, self.now, false).await?;
            self.record_key(
                "key.revoke",
                row,
                row.delegated
                    .as_ref()
                    .map(|it| json!({ "chain": it.chain })),
            );
        }
        Ok(())
    }

    fn record_key(&mut self, action: &'static str, row: &KeyRow, detail: impl serde::Serialize) {
        self.record(action, Some(&row.owner), Some(row.id.as_str()), detail);
        self.announce(Change::Key(row.id.clone()));
    }
}

/// The restrictions of a key that an operator makes.
pub(crate) fn imposed_by_operator(settings: &KeySettings) -> Imposed {
    let mut imposed = Imposed::default();
    (imposed.rate_limits, imposed.allowed_ips) =
        (settings.rate_limits.clone(), settings.allowed_ips.clone());
    (imposed.expires_at, imposed.quota, imposed.disabled) =
        (settings.expires_at, settings.quota, !settings.enabled);
    imposed
}
