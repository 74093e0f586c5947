//! Lends the store to nodes that have no database credentials.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::{Request, State};
use http::StatusCode;
use serde_json::{Value, json};
use wardkey_core::store::{Holding, Lease, Reservation, StoreError};
use wardkey_core::{Digest, Identity, NodeId, Quota, QuotaPeriod};
use wardkey_manage::internal::ManagerExt;
use wardkey_verify::internal::{StoreParts, VerifierExt};
use wardkey_wire::internal::{Call, Found, Page, Record};

use super::state::ApiState;
use crate::common::extract::{parse_json, read_body};
use crate::common::problem::Problem;

/// Room for a batch of usage.
const MAX_BODY: usize = 2 * 1024 * 1024;
const LONGEST_WAIT_MILLIS: u32 = 5000;
const MAX_CHANGES: u32 = 10_000;

pub(crate) async fn serve(
    State(state): State<Arc<ApiState>>,
    request: Request,
) -> Result<Json<Value>, Problem> {
    let (parts, body) = request.into_parts();
    let headers = parts.headers.clone();
    let who = state.require_verify_scope(parts).await?;
    let call = parse_json(&headers, &read_body(body, MAX_BODY).await?)?;
    let unavailable =
        |detail: &str| Problem::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", detail);
    let store = state
        .verifier()
        .store_parts()
        .ok_or_else(|| unavailable("this server has no change log to follow"))?;
    dispatch(call, &who, &store, &state)
        .await
        .map(Json)
        .map_err(|error| {
            tracing::error!(%error, "a remote node's call failed");
            unavailable("the store failed")
        })
}

async fn dispatch(
    call: Call,
    who: &Identity,
    store: &StoreParts,
    state: &ApiState,
) -> Result<Value, StoreError> {
    Ok(match call {
        Call::Find { digest } => {
            // Only a node of 0.1.0 makes this call.
            let found = store.source.find(&Digest::from_bytes(digest)).await?;
            json!(found.map(Record::of).map(Record::for_first_release))
        }
        Call::MaxBatch => json!(store.source.max_batch()),
        Call::FindMany { digests } => json!(find_many(store, digests).await?),
        Call::Upgrade { key } => json!(store.source.upgrade(&key).await?),
        Call::KeyFormats => json!(store.feed.key_formats().await?),
        Call::IsSuspended { owner } => json!(store.source.is_suspended(&owner).await?),
        Call::OwnerRecord { owner } => json!(store.source.owner_record(&owner).await?),
        Call::QuotaSpent { quotas } => {
            json!(
                store
                    .source
                    .quota_spent(&quotas, state.manager().now())
                    .await?
            )
        }
        Call::PlanLimits => json!(store.feed.plan_limits().await?),
        Call::Renew {
            node,
            name,
            lease_millis,
            version,
        } => {
            let duration = Duration::from_millis(lease_millis.into());
            let mut lease = Lease::new(node_of(who, node), label(&name), duration);
            lease.version = version.as_deref().map(label);
            json!(store.feed.renew(&lease).await?)
        }
        Call::Changes { after, limit } => {
            json!(Page::from(
                store.feed.changes(after, limit.min(MAX_CHANGES)).await?
            ))
        }
        Call::Wait { position, millis } => {
            let timeout = Duration::from_millis(millis.min(LONGEST_WAIT_MILLIS).into());
            json!(
                tokio::time::timeout(timeout, state.verifier().log_grown_past(position))
                    .await
                    .is_ok()
            )
        }
        Call::Acknowledge {
            node,
            position,
            tag,
        } => {
            let node = node_of(who, node);
            match tag {
                Some(tag) => json!(store.feed.acknowledge_tagged(node, position, tag).await?),
                None => json!(store.feed.acknowledge(node, position).await?),
            }
        }
        Call::Release { node } => json!(store.feed.release(node_of(who, node)).await?),
        Call::Reserve { reservation } => {
            let mut reservation = with_stored_quota(reservation, state).await?;
            reservation.borrower = Some(borrower(who));
            confine_holding(&mut reservation.holding, who);
            json!(store.sink.reserve(&reservation).await?)
        }
        Call::GiveBack { mut blocks } => {
            for block in &mut blocks {
                block.borrower = Some(borrower(who));
                confine_holding(&mut block.holding, who);
            }
            json!(store.sink.give_back(&blocks).await?)
        }
        Call::SaveWindows { windows } => json!(store.sink.save_windows(&windows).await?),
        Call::Record {
            node,
            number,
            rows,
            extras,
        } => {
            let batch = extras.into_batch(node_of(who, node), number, rows);
            json!(store.sink.record(&batch).await?)
        }
    })
}

async fn find_many(store: &StoreParts, digests: Vec<[u8; 32]>) -> Result<Vec<Found>, StoreError> {
    if digests.len() > store.source.max_batch().max(1) {
        return Err(StoreError::message("the batch has too many digests"));
    }
    let digests: Vec<Digest> = digests.into_iter().map(Digest::from_bytes).collect();
    let found = store.source.find_many(&digests).await?;
    for error in found.iter().filter_map(|found| found.as_ref().err()) {
        tracing::error!(%error, "a remote node asked for a key that cannot be read");
    }
    Ok(found.into_iter().map(Found::of).collect())
}

/// A caller's text, cut down to what is fit to show to an operator.
fn label(text: &str) -> String {
    text.chars().filter(|c| !c.is_control()).take(100).collect()
}

/// Replaces the time and the quota that a caller names with the server's own. A later time or a
/// shorter period would start the count afresh, and a higher limit would overspend it.
async fn with_stored_quota(
    mut reservation: Reservation,
    state: &ApiState,
) -> Result<Reservation, StoreError> {
    reservation.at = state.manager().now();
    // A server that is itself a remote node leaves the quota to the server behind it.
    let Ok(store) = state.manager().store() else {
        return Ok(reservation);
    };
    if let Some(key) = store.key(&reservation.key).await? {
        reservation.quota = match key.settings.quota {
            Some(quota) => quota,
            // The quota has just been removed, and the caller has yet to hear of it.
            None => Quota::new(reservation.quota.limit(), QuotaPeriod::Total)?,
        };
    }
    Ok(reservation)
}

/// Derives the holder from the caller, so that none can give back what another holds.
fn confine_holding(holding: &mut Option<Holding>, who: &Identity) {
    if let Some(holding) = holding {
        let holder = node_of(who, holding.holder.cast_signed());
        holding.holder = holder.as_i64().cast_unsigned();
    }
}

/// The quota calls of 0.1.0 name no holder, so all such nodes that share a key borrow as one.
fn borrower(who: &Identity) -> NodeId {
    node_of(who, 0)
}

/// Derived from the caller, so that none can acknowledge or release another's lease.
fn node_of(who: &Identity, claimed: i64) -> NodeId {
    let digest = Digest::of(format!("{claimed} {:?} {}", who.key_id(), who.owner()));
    let first = digest.as_bytes().first_chunk().copied().unwrap_or_default();
    NodeId::from_i64(i64::from_be_bytes(first) & i64::MAX)
}
