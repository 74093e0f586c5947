mod charge;
mod confinement;
mod delegate;
mod filter;
mod idempotency;
pub(crate) mod issue;
mod leak;
mod new;
mod patch;
mod refusals;
mod rotate;
mod rules;
mod stored;
pub(crate) mod strictness;
mod view;

use std::time::Duration;

use serde_json::{Value, json};
use wardkey_core::store::KeyRow;
use wardkey_core::{Level, LevelStatus, Principal};

pub use self::charge::Charged;
pub use self::delegate::Delegation;
pub use self::filter::KeyFilter;
use self::idempotency::Call;
pub use self::new::NewKey;
pub use self::patch::KeyPatch;
pub use self::refusals::Refusal;
pub(crate) use self::view::expose;
pub use self::view::{IssuedKey, Key};
use crate::agents::access;
use crate::context::Context;
use crate::edit::{Edit, difference};
use crate::policy::MAX_GRACE;
use crate::{Changed, Error, Page, PageRequest, Usage, UsageQuery, input, limits, usage};

/// Creates, reads, changes and ends keys. Get one from [`Manager::keys`](crate::Manager::keys).
///
/// # Examples
///
/// ```
/// use std::time::Duration;
///
/// use wardkey_manage::NewKey;
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// let keys = manager.keys();
/// let issued = keys.create(NewKey::new("ada", "laptop")).await?;
///
/// // The key gets a new secret and keeps its id. The old secret works for another hour.
/// let rotated = keys.rotate(issued.id(), Duration::from_secs(3600)).await?;
/// assert_eq!(rotated.id(), issued.id());
///
/// keys.revoke(issued.id()).await?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Keys {
    context: Context,
    idempotency_key: Option<String>,
}

impl Keys {
    pub(crate) fn new(context: Context) -> Self {
        Self {
            context,
            idempotency_key: None,
        }
    }

    /// Makes a [`create`](Self::create) or [`rotate`](Self::rotate) on the returned handle safe to
    /// repeat, as after a timeout. `key` is up to 255 bytes that the caller chooses anew for each
    /// request.
    ///
    /// For a day, the same call by the same caller makes no second key and no second rotation. It
    /// gives a new secret and ends the one that the first call gave, which may never have arrived.
    /// Using `key` for another request, or after the key has been rotated again, is a
    /// [`Conflict`](crate::ErrorKind::Conflict).
    ///
    /// ```
    /// use wardkey_manage::NewKey;
    ///
    /// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
    /// let keys = manager.keys().with_idempotency_key("order-1042");
    /// let first = keys.create(NewKey::new("ada", "laptop")).await?;
    /// let repeat = keys.create(NewKey::new("ada", "laptop")).await?;
    /// assert_eq!(first.id(), repeat.id());
    /// # Ok(())
    /// # }
    /// ```
    #[must_use]
    pub fn with_idempotency_key(self, key: impl Into<String>) -> Self {
        Self {
            idempotency_key: Some(key.into()),
            ..self
        }
    }

    /// Creates a key. Its secret is in the result, and can never be read again.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if a field or the idempotency key is not valid, no
    ///   owner is known, or the agent belongs to another owner than the key.
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the key would have more than the policy or
    ///   the caller's own rights allow, or the caller is a suspended owner.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if the key's agent does not exist, or the caller
    ///   may not see it.
    /// - [`Conflict`](crate::ErrorKind::Conflict) if the agent is retired, or an owner has a key of
    ///   that name or too many active keys. Also if the [idempotency
    ///   key](Self::with_idempotency_key) cannot be used again.
    /// - [`RateLimited`](crate::ErrorKind::RateLimited) if an owner has made too many changes in
    ///   the last minute.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    #[doc(alias = "issue")]
    pub async fn create(&self, new: NewKey) -> Result<IssuedKey, Error> {
        new.check()?;
        let call = self.call(|| new.as_request())?;
        let owner = issue::owner_of(&self.context, &new).await?;
        let mut edit = Edit::begin_addition(&self.context, &owner).await?;
        if let Some(call) = &call
            && call.earlier(&mut edit).await?.is_some()
        {
            drop(edit);
            return self.repeat_creation(call).await;
        }
        let agent = match &new.agent_id {
            Some(id) => Some(access::unretired_agent(&mut edit, id.as_str()).await?),
            None => None,
        };
        let issued = issue::issue_key(&mut edit, new, agent.as_ref()).await?;
        edit.count_toward_change_limit().await?;
        let key = issued.key();
        edit.set_audit_row(
            "key.create",
            Some(&key.owner),
            Some(key.id.as_str()),
            key.audit_detail(),
        );
        if let Some(call) = &call {
            call.record(&mut edit, &issued).await?;
        }
        edit.commit().await?;
        Ok(issued)
    }

    /// Reads one key by its public id, with its [`effective_limits`](Key::effective_limits).
    ///
    /// # Errors
    ///
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such key, or it is another
    ///   owner's.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn get(&self, id: impl AsRef<str>) -> Result<Key, Error> {
        let row = self.visible_row(id.as_ref()).await?;
        let mut levels = limits::levels_of(&self.context, &row).await?;
        let mut key = Key::from_row(row, self.context.now());
        let is_in_key = |level: &LevelStatus| {
            let is_own_or_root =
                key.id == *level.id || key.chain.first().is_some_and(|root| *root == *level.id);
            level.level == Level::Key && is_own_or_root
        };
        if levels.len() > 1 || !levels.iter().all(is_in_key) {
            limits::fill_in(&self.context, &mut levels).await?;
            key.effective_limits = Some(levels);
        }
        self.fill_in_from_roots(std::slice::from_mut(&mut key))
            .await?;
        Ok(key)
    }

    /// Lists a page of the keys that match, newest first.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if the filter, or the page's limit or cursor, is
    ///   not valid.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if an owner filters by another owner.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn list(&self, filter: KeyFilter, page: PageRequest) -> Result<Page<Key>, Error> {
        let query = filter.query(self.context.caller(), self.context.now())?;
        let paging = page.paging()?;
        let rows = self.context.store()?.keys(&query, paging).await?;
        let mut page = Page::from_rows(rows, paging, |row| Key::from_row(row, query.now));
        self.fill_in_from_roots(&mut page.items).await?;
        Ok(page)
    }

    /// Changes the key's settings that the patch names, and keeps the rest.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if a field of the patch is not valid.
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the change goes beyond the policy or the
    ///   caller's own rights, an owner loosens what an operator set, or the caller is a suspended
    ///   owner.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such key, or it is another
    ///   owner's.
    /// - [`Conflict`](crate::ErrorKind::Conflict) if the key is revoked or delegated, or an owner
    ///   would have two keys of one name or too many active keys.
    /// - [`RateLimited`](crate::ErrorKind::RateLimited) if an owner has made too many changes in
    ///   the last minute, unless the change only takes access away.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn update(
        &self,
        id: impl AsRef<str>,
        patch: KeyPatch,
    ) -> Result<Changed<Key>, Error> {
        patch.check()?;
        let mut edit = Edit::begin(&self.context).await?;
        let before = stored::undelegated_key(&mut edit, id.as_ref()).await?;
        if before.revoked_at.is_some() {
            return Err(Error::conflict(
                "the key is revoked, which cannot be undone",
            ));
        }
        let mut after = patch.apply(&before, edit.caller, edit.now)?;
        input::check_edited_settings(&before.settings, &after.settings)?;
        rules::check_edit(&mut edit, &before, &after).await?;
        confinement::of_caller(&mut edit)
            .await?
            .check_edit(&before.settings, &after.settings)?;
        if after != before {
            if strictness::only_takes_away(&before.settings, &after.settings) {
                edit.only_takes_away();
            } else {
                edit.count_toward_change_limit().await?;
            }
            edit.tx.update_key(&after).await?;
            stored::end_children_with(&mut edit, &before.settings, &after).await?;
            stored::carry_quota(&mut edit, &before.settings, &mut after).await?;
            let view = |row| Key::from_row(row, edit.now);
            let detail = difference(&view(before), &view(after.clone()));
            stored::record_change(&mut edit, "key.update", &mut after, detail);
        }
        let key = Key::from_row(after, edit.now);
        edit.commit_and_confirm(key).await
    }

    /// Gives the key a new secret and keeps all else, spent limits included. The old secret works
    /// for `grace`, or for the policy's `rotation_grace` if that is `None`. Any older secret ends
    /// now.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if `grace` is longer than 366 days, or the
    ///   idempotency key is longer than 255 bytes.
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if an owner asks for more grace than the policy
    ///   allows, the key has rights that the caller could not give, or the caller is a suspended
    ///   owner.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such key, or it is another
    ///   owner's.
    /// - [`Conflict`](crate::ErrorKind::Conflict) if the key is revoked, expired or delegated, or
    ///   the [idempotency key](Self::with_idempotency_key) cannot be used again.
    /// - [`RateLimited`](crate::ErrorKind::RateLimited) if an owner has made too many changes in
    ///   the last minute.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn rotate(
        &self,
        id: impl AsRef<str>,
        grace: impl Into<Option<Duration>>,
    ) -> Result<Changed<IssuedKey>, Error> {
        let id = id.as_ref();
        let grace = grace.into();
        let call = self.call(|| json!({ "rotate": id, "grace": grace }))?;
        let grace = grace.unwrap_or(self.context.policy().rotation_grace);
        if grace > MAX_GRACE {
            return Err(Error::invalid(
                "graceSeconds",
                "the grace period is at most 366 days",
            ));
        }
        let mut edit = Edit::begin(&self.context).await?;
        if let Some(call) = &call
            && let Some(earlier) = call.earlier(&mut edit).await?
        {
            return idempotency::repeat(edit, earlier).await;
        }
        let issued = rotate::rotate(&mut edit, id, grace).await?;
        if let Some(call) = &call {
            call.record(&mut edit, &issued).await?;
        }
        edit.commit_and_confirm(issued).await
    }

    /// Ends the key for good, and waits for every node to confirm. Revoking a key twice is no
    /// error.
    ///
    /// # Errors
    ///
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is a suspended owner.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such key, or it is another
    ///   owner's.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn revoke(&self, id: impl AsRef<str>) -> Result<Changed<Key>, Error> {
        let mut edit = Edit::begin(&self.context).await?;
        let mut row = stored::visible_key(&mut edit, id.as_ref()).await?;
        stored::revoke(&mut edit, &mut row).await?;
        let key = Key::from_row(row, edit.now);
        edit.commit_and_confirm(key).await
    }

    /// Starts the key's quota afresh. Only for operators.
    ///
    /// # Errors
    ///
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such key, or it is another
    ///   owner's.
    /// - [`Conflict`](crate::ErrorKind::Conflict) if the key is delegated.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    #[doc(alias = "reset_quota")]
    pub async fn refill(&self, id: impl AsRef<str>) -> Result<Changed<Key>, Error> {
        let mut edit = Edit::begin(&self.context).await?;
        let mut row = stored::undelegated_key(&mut edit, id.as_ref()).await?;
        edit.caller.require_operator("refill a quota")?;
        edit.tx.refill_quota(&row.id).await?;
        row.quota_spent = None;
        stored::record_change(&mut edit, "key.refill", &mut row, ());
        let key = Key::from_row(row, edit.now);
        edit.commit_and_confirm(key).await
    }

    /// Reads a key's requests by hour or day, and by outcome. Counts are kept for 90 days.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if the query's service is not a valid name.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such key, or it is another
    ///   owner's.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn usage(&self, id: impl AsRef<str>, query: UsageQuery) -> Result<Usage, Error> {
        let key = Key::from_row(self.visible_row(id.as_ref()).await?, self.context.now());
        let mut usage = usage::of_key(&self.context, &key.id, query).await?;
        usage.chain = key.chain;
        Ok(usage)
    }

    /// Lists a key's latest refusals with their real causes, newest first, on one page. Nodes
    /// report them with their usage, every few seconds.
    ///
    /// # Errors
    ///
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such key, or it is another
    ///   owner's.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn refusals(&self, id: impl AsRef<str>) -> Result<Page<Refusal>, Error> {
        let key = self.visible_row(id.as_ref()).await?;
        let rows = self.context.store()?.refusals(&key.id).await?;
        Ok(Page {
            items: rows.into_iter().map(Refusal::from_row).collect(),
            next_cursor: None,
        })
    }

    /// Adds `units` to what a key has spent at every level, for a request that was verified
    /// elsewhere. Only for operators. Inside a request, use [`Principal::charge`].
    ///
    /// This is never refused for a limit, so it can overdraw a quota. For a day, a repeat of
    /// `request_id` for the same key charges nothing.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if `units` is over 10^15, or `request_id` is empty
    ///   or longer than 255 bytes.
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is not an operator.
    /// - [`NotFound`](crate::ErrorKind::NotFound) if there is no such key.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn charge(
        &self,
        id: impl AsRef<str>,
        units: u64,
        request_id: &str,
    ) -> Result<Charged, Error> {
        self.context.caller().require_operator("charge a key")?;
        charge::check(units, request_id)?;
        let key = self.visible_row(id.as_ref()).await?;
        charge::charge(&self.context, &key, units, request_id).await
    }

    /// Mints a short-lived child of the key that `holder` presented, which needs
    /// `wardkey:delegate`.
    ///
    /// The child never has more rights than its parent has at the time. It spends from the parent's
    /// limits and quota, and ends when the parent does.
    ///
    /// # Errors
    ///
    /// - [`Invalid`](crate::ErrorKind::Invalid) if a field of `asked` is not valid.
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if `holder` is not a working key with
    ///   `wardkey:delegate`, asks for a scope or service that it cannot pass on, or is already four
    ///   keys below its root.
    /// - [`Conflict`](crate::ErrorKind::Conflict) if the parent, or the root of its chain, has too
    ///   many live delegated keys.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    pub async fn delegate(
        &self,
        holder: &Principal,
        asked: Delegation,
    ) -> Result<IssuedKey, Error> {
        delegate::mint(&self.context, holder, asked).await
    }

    /// Revokes the key that has this secret, whoever owns it: to know a secret is enough. A secret
    /// in its grace period ends only itself, so that an old leak cannot end the new secret.
    ///
    /// The answer is `None` if there is no such key, or the caller may not see it.
    ///
    /// # Errors
    ///
    /// - [`Forbidden`](crate::ErrorKind::Forbidden) if the caller is a suspended owner.
    /// - [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails, or this node has none.
    #[doc(alias = "leak")]
    pub async fn revoke_secret(&self, secret: &str) -> Result<Option<Changed<Key>>, Error> {
        leak::revoke_secret(&self.context, secret).await
    }

    async fn visible_row(&self, id: &str) -> Result<KeyRow, Error> {
        let row = self
            .context
            .store()?
            .key(&input::parse_id("key", id)?)
            .await?;
        row.filter(|row| self.context.caller().sees(&row.owner))
            .ok_or_else(|| Error::not_found("key", id))
    }

    fn call(&self, request: impl FnOnce() -> Value) -> Result<Option<Call>, Error> {
        Call::new(
            self.idempotency_key.as_deref(),
            self.context.caller(),
            request,
        )
    }

    /// A repeat ends a secret, so unlike the creation itself it is a change.
    async fn repeat_creation(&self, call: &Call) -> Result<IssuedKey, Error> {
        let mut edit = Edit::begin(&self.context).await?;
        let earlier = call.earlier(&mut edit).await?;
        let earlier = earlier.ok_or_else(|| Error::conflict("the key was removed meanwhile"))?;
        Ok(idempotency::repeat(edit, earlier).await?.into_inner())
    }

    /// Fills in what each delegated key shares with its root.
    async fn fill_in_from_roots(&self, keys: &mut [Key]) -> Result<(), Error> {
        // Neighbours in a list often have the same root, which is then read once.
        let mut last_root: Option<Key> = None;
        for key in keys {
            let Some(root_id) = key.chain.first() else {
                continue;
            };
            if last_root.as_ref().is_none_or(|root| root.id != *root_id) {
                let row = self.context.store()?.key(root_id).await?;
                last_root = row.map(|row| Key::from_row(row, self.context.now()));
            }
            if let Some(root) = &last_root {
                key.inherit_from(root);
            }
        }
        Ok(())
    }
}
