//! The audit trail as an outbox of events.

use std::collections::HashSet;
use std::time::Duration;

use wardkey_core::store::{AuditRow, EventStore, Positioned, StoreError, WebhookRow};
use wardkey_core::{NodeId, Timestamp, async_trait};

use crate::db::{Db, Dialect, Row, Workload};
use crate::locks;
use crate::store::SqlStore;
use crate::tables::{announcements, audit, webhooks};

/// How often, and how long apart, a read looks whether the transactions behind a gap have ended.
const GAP_CHECKS: u32 = 20;
const GAP_CHECK_INTERVAL: Duration = Duration::from_millis(25);
/// Few enough that a transaction holds up usage only briefly.
const EXPIRIES_PER_STEP: usize = 200;
const MAX_EXPIRY_STEPS: usize = 50;

#[async_trait]
impl EventStore for SqlStore {
    async fn last_position(&self) -> Result<u64, StoreError> {
        Row::only(
            &self
                .db()
                .read(Workload::Other, audit::LAST_POSITION)
                .await?,
        )?
        .get("seq")
    }

    /// On PostgreSQL, a gap in the positions is a transaction that has rolled back or has yet to
    /// commit. It began before the rows were read, so once every such transaction has ended, the
    /// rows up to the last one that was read are final.
    async fn events_after(
        &self,
        position: u64,
        limit: u32,
    ) -> Result<Vec<Positioned<AuditRow>>, StoreError> {
        let db = self.db();
        let mut events = read_events(db, position, u64::MAX, limit).await?;
        let is_next =
            |(before, (position, _)): &(u64, &Positioned<AuditRow>)| *position == before + 1;
        let gapless = (position..u64::MAX)
            .zip(&events)
            .take_while(is_next)
            .count();
        if db.dialect() == Dialect::Sqlite || gapless == events.len() {
            return Ok(events);
        }
        if let Some((last, _)) = events.last()
            && open_writers_end(db).await?
        {
            return read_events(db, position, *last, limit).await;
        }
        events.truncate(gapless);
        Ok(events)
    }

    async fn count_events_after(
        &self,
        position: u64,
        limit: u32,
    ) -> Result<Vec<(String, u64)>, StoreError> {
        let rows = self
            .db()
            .read(Workload::Other, audit::count_after(position, limit))
            .await?;
        rows.iter()
            .map(|row| Ok((row.get("action")?, row.get("events")?)))
            .collect()
    }

    async fn announce_expiring_keys(&self, now: Timestamp) -> Result<(), StoreError> {
        for _ in 0..MAX_EXPIRY_STEPS {
            // Read first, so that no lock is taken while there is nothing to announce.
            let due = announcements::expiring_keys(now, 1);
            if self.db().read(Workload::Other, due).await?.is_empty() {
                break;
            }
            let mut transaction = locks::begin_usage(self.db()).await?;
            locks::lock_summaries(&mut transaction);
            for key in transaction
                .run(announcements::expiring_keys(now, EXPIRIES_PER_STEP))
                .await?
            {
                transaction.defer_all(announcements::of_expiry(&key, now)?);
            }
            transaction.commit().await?;
        }
        Ok(())
    }

    async fn register_webhook(&self, webhook: &WebhookRow) -> Result<(), StoreError> {
        self.db()
            .write(Workload::Other, webhooks::register(webhook))
            .await?;
        Ok(())
    }

    async fn webhooks(&self) -> Result<Vec<WebhookRow>, StoreError> {
        let rows = self.db().read(Workload::Other, webhooks::ALL).await?;
        rows.iter().map(webhooks::read).collect()
    }

    async fn lease_webhook(
        &self,
        id: &str,
        node: NodeId,
        lease: Duration,
    ) -> Result<Option<WebhookRow>, StoreError> {
        let rows = self
            .db()
            .write(Workload::Other, webhooks::lease(id, node, lease))
            .await?;
        rows.first().map(webhooks::read).transpose()
    }

    async fn save_webhook(
        &self,
        webhook: &WebhookRow,
        node: NodeId,
        lease: Duration,
    ) -> Result<bool, StoreError> {
        let rows = self
            .db()
            .write(Workload::Other, webhooks::save(webhook, node, lease))
            .await?;
        Ok(!rows.is_empty())
    }
}

async fn read_events(
    db: &Db,
    position: u64,
    last: u64,
    limit: u32,
) -> Result<Vec<Positioned<AuditRow>>, StoreError> {
    let rows = db
        .read(Workload::Other, audit::between(position, last, limit))
        .await?;
    rows.iter()
        .map(|row| Ok((row.get("seq")?, audit::read(row)?)))
        .collect()
}

/// Whether the transactions that are writing to the audit trail now all end within a short wait.
async fn open_writers_end(db: &Db) -> Result<bool, StoreError> {
    let mut open = open_writers(db).await?;
    for _ in 0..GAP_CHECKS {
        if open.is_empty() {
            break;
        }
        tokio::time::sleep(GAP_CHECK_INTERVAL).await;
        open = &open & &open_writers(db).await?;
    }
    Ok(open.is_empty())
}

async fn open_writers(db: &Db) -> Result<HashSet<String>, StoreError> {
    // As a lookup, because only the primary knows its locks.
    let rows = db.read(Workload::Lookup, audit::OPEN_WRITERS).await?;
    rows.iter().map(|row| row.get("id")).collect()
}
