//! Lends the store to nodes that have no database credentials.

use std::time::Duration;

use axum::Json;
use axum::extract::{Request, State};
use http::StatusCode;
use serde_json::{Value, json};
use wardkey_core::store::wire::{Call, Count, Page, Record};
use wardkey_core::store::{Lease, StoreError, UsageBatch};
use wardkey_core::{Digest, Identity, NodeId};
use wardkey_verify::{Parts, Verifier};

use crate::extract::{parse_json, read_body};
use crate::problem::Problem;
use crate::routers::Shared;

/// Room for a batch of usage.
const MAX_BODY: usize = 1024 * 1024;
const LONGEST_WAIT_MILLIS: u32 = 5000;
const MAX_CHANGES: u32 = 10_000;

pub(crate) async fn serve(
    State(shared): State<Shared>,
    request: Request,
) -> Result<Json<Value>, Problem> {
    let (parts, body) = request.into_parts();
    let headers = parts.headers.clone();
    let who = shared.require_verifier(parts).await?;
    let call = parse_json(&headers, &read_body(body, MAX_BODY).await?)?;
    let unavailable =
        |detail: &str| Problem::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", detail);
    let store = shared
        .verifier
        .parts()
        .ok_or_else(|| unavailable("this server has no change log to follow"))?;
    answer(call, &who, &store, &shared.verifier).await.map(Json).map_err(|error| {
        tracing::error!(%error, "a remote node's call failed");
        unavailable("the store failed")
    })
}

async fn answer(
    call: Call,
    who: &Identity,
    store: &Parts,
    verifier: &Verifier,
) -> Result<Value, StoreError> {
    Ok(match call {
        Call::Find { digest } => {
            json!(store.source.find(&Digest::from_bytes(digest)).await?.map(Record::of))
        }
        Call::Upgrade { key } => json!(store.source.upgrade(&key).await?),
        Call::KeyFormats => json!(store.feed.key_formats().await?),
        Call::IsSuspended { owner } => json!(store.source.is_suspended(&owner).await?),
        Call::Renew { node, name, lease_millis } => {
            let name: String = name.chars().filter(|c| !c.is_control()).take(100).collect();
            let duration = Duration::from_millis(lease_millis.into());
            json!(store.feed.renew(&Lease::new(node_of(who, node), name, duration)).await?)
        }
        Call::Changes { after, limit } => {
            json!(Page::from(store.feed.changes(after, limit.min(MAX_CHANGES)).await?))
        }
        Call::Wait { position, millis } => {
            let patience = Duration::from_millis(millis.min(LONGEST_WAIT_MILLIS).into());
            json!(tokio::time::timeout(patience, verifier.grown_past(position)).await.is_ok())
        }
        Call::Acknowledge { node, position } => {
            json!(store.feed.acknowledge(node_of(who, node), position).await?)
        }
        Call::Release { node } => json!(store.feed.release(node_of(who, node)).await?),
        Call::Reserve { reservation } => json!(store.sink.reserve(&reservation).await?),
        Call::GiveBack { blocks } => json!(store.sink.give_back(&blocks).await?),
        Call::Record { node, number, rows } => {
            let rows = rows.into_iter().filter_map(Count::into_row).collect();
            json!(store.sink.record(&UsageBatch::new(node_of(who, node), number, rows)).await?)
        }
    })
}

/// Derived from the caller, so that none can acknowledge or release another's lease.
fn node_of(who: &Identity, claimed: i64) -> NodeId {
    let digest = Digest::of(format!("{claimed} {:?} {}", who.key_id(), who.owner()));
    let first = digest.as_bytes().first_chunk().copied().unwrap_or_default();
    NodeId::from_i64(i64::from_be_bytes(first) & i64::MAX)
}
