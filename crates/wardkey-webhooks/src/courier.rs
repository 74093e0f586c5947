//! Delivers one webhook's events, in order.
//!
//! Every node watches the webhook's row. The one that gets its lease sends what is waiting, and
//! saves its place after each event. If that node dies, another goes on from there once the lease
//! has run out, so the receiver may get that one event twice.

use std::time::Duration;

use wardkey_core::NodeId;
use wardkey_core::store::{StoreError, WebhookRow};
use wardkey_manage::internal::{ManagerExt, event_at};
use wardkey_manage::{Error, Manager};

use crate::sender::{self, Sender};

/// Outlasts an attempt, so that no other node starts one meanwhile.
const LEASE: Duration = sender::TIMEOUT.saturating_add(Duration::from_secs(5));
const FIRST_RETRY: Duration = Duration::from_secs(5);
const LONGEST_RETRY: Duration = Duration::from_secs(600);
/// How often the store is told that the webhook is still configured.
const REGISTER_EVERY: Duration = Duration::from_secs(60);
const PAGE_SIZE: u32 = 100;

pub(crate) struct Courier {
    manager: Manager,
    node: NodeId,
    sender: Sender,
    id: String,
}

/// Whether more events may be waiting that can be sent at once.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Backlog {
    More,
    NoneDue,
}

impl Courier {
    pub(crate) fn new(manager: Manager, node: NodeId, sender: Sender) -> Self {
        Self {
            id: sender.webhook().id(),
            manager,
            node,
            sender,
        }
    }

    pub(crate) fn origin(&self) -> String {
        self.sender.webhook().origin()
    }

    pub(crate) async fn register(&self) -> Result<(), Error> {
        let row = self.sender.webhook().to_row(self.manager.now());
        Ok(self.manager.event_store()?.register_webhook(&row).await?)
    }

    /// Sends a page of events, if any are due and no other node is sending them.
    pub(crate) async fn deliver_if_due(&self) -> Result<Backlog, Error> {
        let store = self.manager.event_store()?;
        let rows = store.webhooks().await?;
        let row = rows.iter().find(|row| row.id == self.id);
        let now = self.manager.now();
        if row.is_none_or(|row| now.since(row.configured_at) >= REGISTER_EVERY) {
            self.register().await?;
        }
        let Some(row) = row.filter(|row| self.is_due(row)) else {
            return Ok(Backlog::NoneDue);
        };
        if store.last_position().await? <= row.position {
            return Ok(Backlog::NoneDue);
        }
        let Some(mut row) = store.lease_webhook(&self.id, self.node, LEASE).await? else {
            return Ok(Backlog::NoneDue);
        };
        let delivered = self.deliver_page(&mut row).await;
        store.save_webhook(&row, self.node, Duration::ZERO).await?;
        delivered
    }

    /// Ends this node's lease, if it has one, so that another node need not wait for it.
    pub(crate) async fn hand_over(&self) -> Result<(), Error> {
        let store = self.manager.event_store()?;
        store
            .lease_webhook(&self.id, self.node, Duration::ZERO)
            .await?;
        Ok(())
    }

    fn is_due(&self, row: &WebhookRow) -> bool {
        // A time that is too far ahead was written by a node whose clock is wrong.
        let wait = row.retry_at.map(|at| at.since(self.manager.now()));
        wait.is_none_or(|wait| wait.is_zero() || wait > 2 * LONGEST_RETRY)
    }

    async fn deliver_page(&self, row: &mut WebhookRow) -> Result<Backlog, Error> {
        // Another node may have failed between this one's look at the row and its lease.
        if !self.is_due(row) {
            return Ok(Backlog::NoneDue);
        }
        let store = self.manager.event_store()?;
        let page = store.events_after(row.position, PAGE_SIZE).await?;
        let is_full = page.len() == PAGE_SIZE as usize;
        for (position, entry) in page {
            if self.sender.webhook().wants(&entry.action) {
                // This saves the last event's delivery, and renews the lease for the next.
                if !store.save_webhook(row, self.node, LEASE).await? {
                    return Err(StoreError::message("another node has taken over").into());
                }
                let event = event_at(position, entry);
                if let Err(cause) = self.sender.send(&event, self.manager.now()).await {
                    self.note_failure(row, &event.id, cause);
                    return Ok(Backlog::NoneDue);
                }
                row.last_success_at = Some(self.manager.now());
            }
            row.position = position;
            row.failures = 0;
            row.retry_at = None;
        }
        Ok(if is_full {
            Backlog::More
        } else {
            Backlog::NoneDue
        })
    }

    fn note_failure(&self, row: &mut WebhookRow, event: &str, cause: String) {
        let now = self.manager.now();
        let factor = 2_u32.saturating_pow(row.failures);
        let wait = FIRST_RETRY.saturating_mul(factor).min(LONGEST_RETRY);
        tracing::warn!(
            receiver = self.origin(),
            event,
            cause,
            ?wait,
            "a webhook failed, and will be tried again"
        );
        row.failures = row.failures.saturating_add(1);
        row.retry_at = Some(now.saturating_add(wait));
        row.last_error = Some((now, cause));
    }
}
