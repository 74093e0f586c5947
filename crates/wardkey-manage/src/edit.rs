//! One change: the edit, its audit row and its log entry, in one transaction.

use std::time::Duration;

use serde::Serialize;
use wardkey_core::store::{AuditRow, Change, KeyRow, OwnerRow, PlanRow, Transaction};
use wardkey_core::{Metadata, OwnerId, PlanName, Timestamp};

use crate::context::Context;
use crate::limits::{self, HasQuota};
use crate::propagation::{self, Changed};
use crate::{Caller, Error, ErrorKind, Policy, input};

const MINUTE: Duration = Duration::from_secs(60);

/// An open transaction, with the audit row and log entries that will be committed with it. Dropping
/// an edit changes nothing.
pub(crate) struct Edit<'a> {
    pub(crate) tx: Box<dyn Transaction>,
    pub(crate) caller: &'a Caller,
    pub(crate) policy: &'a Policy,
    pub(crate) now: Timestamp,
    context: &'a Context,
    audit: Option<AuditRow>,
    changes: Vec<Change>,
    metered: bool,
    takes_away: bool,
}

impl<'a> Edit<'a> {
    /// Opens a change. A suspended owner is refused here, so that no action can forget to.
    pub(crate) async fn begin(context: &'a Context) -> Result<Self, Error> {
        let tx = context.store()?.begin().await?;
        Self::new(context, tx).unless_suspended().await
    }

    /// Opens a transaction that adds a key or an agent of `owner`, and logs no change.
    pub(crate) async fn begin_addition(
        context: &'a Context,
        owner: &OwnerId,
    ) -> Result<Self, Error> {
        let tx = context.store()?.begin_addition(owner, None).await?;
        Self::new(context, tx).unless_suspended().await
    }

    /// Opens a transaction that delegates below `root`. The parent's record says whether its owner
    /// is suspended, which saves a round trip here.
    pub(crate) async fn begin_delegation(
        context: &'a Context,
        root: &KeyRow,
    ) -> Result<Self, Error> {
        let tx = context.store()?.begin_addition(&root.owner, Some(&root.id));
        Ok(Self::new(context, tx.await?))
    }

    async fn unless_suspended(mut self) -> Result<Self, Error> {
        if let Some(id) = self.caller.confined_to()
            && self
                .tx
                .owner(id)
                .await?
                .is_some_and(|owner| owner.suspended)
        {
            return Err(Error::forbidden("this owner is suspended"));
        }
        Ok(self)
    }

    fn new(context: &'a Context, tx: Box<dyn Transaction>) -> Self {
        Self {
            tx,
            caller: context.caller(),
            policy: context.policy(),
            now: context.now(),
            context,
            audit: None,
            changes: Vec::new(),
            metered: false,
            takes_away: false,
        }
    }

    /// Counts this change toward an owner's changes per minute. The audit trail is the counter, so
    /// the limit holds across nodes and restarts.
    pub(crate) async fn count_toward_change_limit(&mut self) -> Result<(), Error> {
        let Some(owner) = self.caller.confined_to() else {
            return Ok(());
        };
        self.metered = true;
        let Some(limit) = self.policy.changes_per_minute else {
            return Ok(());
        };
        let oldest = self.tx.nth_metered_change(owner, limit).await?;
        let wait = oldest.map_or(Duration::ZERO, |at| {
            at.saturating_add(MINUTE).since(self.now)
        });
        if wait.is_zero() && limit > 0 {
            return Ok(());
        }
        let message = format!("the policy allows {limit} changes a minute");
        Err(Error::new(ErrorKind::RateLimited, message).with_retry_after(wait))
    }

    /// Notes that this change gives nobody anything, so that a caller whose key has spent a limit
    /// may still make it.
    pub(crate) fn only_takes_away(&mut self) {
        self.takes_away = true;
    }

    /// The plan that applies to an owner.
    pub(crate) async fn plan_of(&mut self, owner: &OwnerId) -> Result<Option<PlanRow>, Error> {
        let given = self.tx.owner(owner).await?.and_then(|row| row.limits.plan);
        Ok(self.tx.plan(&given.unwrap_or(PlanName::DEFAULT)).await?)
    }

    /// Adds the owner on first use.
    pub(crate) async fn ensure_owner(&mut self, id: &OwnerId) -> Result<(), Error> {
        if self.tx.owner(id).await?.is_none() {
            input::refuse_secret("owner", id.as_str())?;
            let mut owner = OwnerRow::new(id.clone(), self.now);
            if self.caller.owner_id() == Some(id) {
                owner.email = self
                    .caller
                    .email()
                    .and_then(|email| input::email(email).ok());
            }
            self.tx.put_owner(&owner).await?;
        }
        Ok(())
    }

    /// Sets the audit row. `detail` must serialise as an object, and hold no secret.
    pub(crate) fn set_audit_row(
        &mut self,
        action: &'static str,
        owner: Option<&OwnerId>,
        target: Option<&str>,
        detail: impl Serialize,
    ) -> &mut AuditRow {
        let mut entry = self.caller.audit_row(action, self.now);
        entry.owner = owner.cloned();
        entry.target = target.map(Into::into);
        entry.detail = to_object(detail);
        entry.metered = self.metered;
        self.audit.insert(entry)
    }

    /// Tells every node that something they may have cached has changed.
    pub(crate) fn log_change(&mut self, change: Change) {
        self.changes.push(change);
    }

    /// Commits something new, which no node can have cached.
    pub(crate) async fn commit(self) -> Result<u64, Error> {
        self.caller.check_actor()?;
        let changes_nothing = self.audit.is_none() && self.changes.is_empty();
        if let Some(refusal) = self.caller.spent_limit()
            && !(self.takes_away || changes_nothing)
        {
            return Err(Error::limit_spent(refusal.clone()));
        }
        Ok(self.tx.commit(self.audit.as_ref(), &self.changes).await?)
    }

    /// Commits, and waits for the nodes. If nothing changed it waits for the log's head, so that
    /// repeating an unconfirmed change reports how that one stands now.
    pub(crate) async fn commit_and_confirm<T>(self, value: T) -> Result<Changed<T>, Error> {
        let context = self.context;
        let position = self.commit().await?;
        let propagation = propagation::wait(context.store()?, position, context.settings()).await;
        Ok(Changed::new(value, propagation))
    }

    /// Commits and waits, and then reads what is left of the quota that `view` has.
    pub(crate) async fn commit_and_show_left<T: HasQuota>(
        self,
        view: T,
    ) -> Result<Changed<T>, Error> {
        let context = self.context;
        let changed = self.commit_and_confirm(view).await?;
        let propagation = changed.propagation();
        let mut view = changed.into_inner();
        limits::show_left_after_change(context, &mut view).await;
        Ok(Changed::new(view, propagation))
    }
}

/// The fields of `after` that differ from `before`.
pub(crate) fn difference<T: Serialize>(before: &T, after: &T) -> Metadata {
    let before = to_object(before);
    let mut after = to_object(after);
    after.retain(|name, value| before.get(name) != Some(value));
    after
}

fn to_object(value: impl Serialize) -> Metadata {
    match serde_json::to_value(value) {
        Ok(serde_json::Value::Object(fields)) => fields,
        _ => Metadata::new(),
    }
}
