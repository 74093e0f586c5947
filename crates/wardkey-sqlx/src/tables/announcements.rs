//! The events that no change causes, and what keeps each from being written twice.

use std::time::Duration;

use serde_json::json;
use wardkey_core::store::{AuditRow, StoreError};
use wardkey_core::{KeyId, Level, Metadata, Timestamp};

use super::audit;
use super::unfinished::is_visible;
use crate::db::{Query, Row, Statement, json};

/// The actor of every announcement.
const ACTOR: &str = "wardkey";
const DAY: Duration = Duration::from_secs(86_400);

/// Selects up to `limit` keys whose expiry is due to be announced, for [`of_expiry`].
pub(crate) fn expiring_keys(now: Timestamp, limit: usize) -> Query {
    const SQL: Statement = Statement::Portable(concat!(
        "SELECT id, owner_id, agent_id, name, expires_at,
             CAST(CASE WHEN expires_at <= $2 THEN 1 ELSE 7 END AS BIGINT) AS days
         FROM wardkey_keys k
         WHERE expires_at > $1 AND expires_at <= $3 AND root_id IS NULL AND revoked_at IS NULL
             AND NOT EXISTS (
                 SELECT 1 FROM wardkey_announcements a
                 WHERE a.action = 'key.expiring' AND a.subject = k.id AND a.ends_at = k.expires_at
                     AND (a.days = 1 OR k.expires_at > $2))
             AND ",
        is_visible!("key", "k.id"),
        " ORDER BY expires_at LIMIT $4"
    ));
    SQL.bind(now)
        .bind(now.saturating_add(DAY))
        .bind(now.saturating_add(7 * DAY))
        .bind(limit)
}

pub(crate) fn of_expiry(key: &Row, now: Timestamp) -> Result<[Query; 2], StoreError> {
    const NOTE: Statement = Statement::Portable(
        "INSERT INTO wardkey_announcements (action, subject, ends_at, days)
         VALUES ('key.expiring', $1, $2, $3)
         ON CONFLICT (action, subject) DO UPDATE SET ends_at = $2, days = $3",
    );
    let id: String = key.get("id")?;
    let expires_at: Timestamp = key.get("expires_at")?;
    let days: i64 = key.get("days")?;
    let mut event = AuditRow::new(now, "key.expiring", ACTOR);
    event.owner = Some(key.parse("owner_id")?);
    event.target = Some(id.clone());
    event.detail = Metadata::from_iter([
        ("name".into(), json!(key.get::<String>("name")?)),
        ("agentId".into(), json!(key.maybe::<String>("agent_id")?)),
        ("expiresAt".into(), json!(expires_at)),
        ("withinDays".into(), json!(days)),
    ]);
    Ok([
        audit::insert(&event),
        NOTE.bind(id).bind(expires_at).bind(days),
    ])
}

/// Announces that the static key was used, unless that was done in the last day.
pub(crate) fn of_static_key(at: Timestamp) -> [Query; 2] {
    const ANNOUNCE: Statement = Statement::Portable(
        "INSERT INTO wardkey_audit (at, action, actor) SELECT $1, 'static_key.used', $2
         WHERE NOT EXISTS (
             SELECT 1 FROM wardkey_announcements
             WHERE action = 'static_key.used' AND ends_at > $1)",
    );
    const NOTE: Statement = Statement::Portable(
        "INSERT INTO wardkey_announcements AS a (action, subject, ends_at, days)
         VALUES ('static_key.used', '', $2, 0)
         ON CONFLICT (action, subject) DO UPDATE SET ends_at = $2 WHERE a.ends_at <= $1",
    );
    [
        ANNOUNCE.bind(at).bind(ACTOR),
        NOTE.bind(at).bind(at.saturating_add(DAY)),
    ]
}

/// Writes an event about the key, agent or owner whose quota has this counter.
pub(crate) fn of_quota(
    counter: &KeyId,
    action: &str,
    at: Timestamp,
    detail: &serde_json::Value,
) -> Query {
    macro_rules! announce {
        ($owner_and_target:literal) => {
            Statement::Portable(concat!(
                "INSERT INTO wardkey_audit (at, action, actor, detail, owner_id, target)
                 SELECT $2, $3, $4, $5, ",
                $owner_and_target
            ))
        };
    }
    let statement = match Level::of_counter(counter) {
        Level::Key => announce!("owner_id, id FROM wardkey_keys WHERE id = $1"),
        Level::Agent => announce!(
            "a.owner_id, a.id FROM wardkey_agents a
             JOIN wardkey_agent_limits l ON l.agent_id = a.id WHERE l.counter = $1"
        ),
        _ => announce!(
            "owner_id, NULL FROM wardkey_level_quotas WHERE key_id = $1 AND owner_id IS NOT NULL"
        ),
    };
    statement
        .bind(counter)
        .bind(at)
        .bind(action)
        .bind(ACTOR)
        .bind(json(detail))
}
