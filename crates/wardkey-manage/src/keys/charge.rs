//! A cost that is reported after a key's request, by whoever served it.

use serde::Serialize;
use wardkey_core::store::{Change, KeyRow};
use wardkey_core::{Digest, Level, LevelStatus};

use crate::context::Context;
use crate::edit::Edit;
use crate::{Error, limits};

/// The largest quota.
const MAX_UNITS: u64 = 1_000_000_000_000_000;
const MAX_REQUEST_ID_BYTES: usize = 255;

/// The result of [`Keys::charge`](crate::Keys::charge).
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Charged {
    /// Whether this call charged the request. It is false if the request had been charged before.
    pub charged: bool,
    /// Each level that limits the key, with what is now left of its quota.
    #[cfg_attr(feature = "openapi", schema(value_type = Vec<crate::schema::LevelStatus>))]
    pub levels: Vec<LevelStatus>,
}

pub(super) fn check(units: u64, request_id: &str) -> Result<(), Error> {
    if units > MAX_UNITS {
        return Err(Error::invalid("units", "a charge is at most 10^15 units"));
    }
    if !(1..=MAX_REQUEST_ID_BYTES).contains(&request_id.len()) {
        let message = format!("a request's id has 1 to {MAX_REQUEST_ID_BYTES} bytes");
        return Err(Error::invalid("requestId", message));
    }
    Ok(())
}

pub(super) async fn charge(
    context: &Context,
    key: &KeyRow,
    units: u64,
    request_id: &str,
) -> Result<Charged, Error> {
    let mut levels = limits::levels_of(context, key).await?;
    let id = Digest::of(format!("{} {request_id}", key.id));
    let quotas = limits::quotas_of(&levels);
    let charged = context
        .store()?
        .charge(&id, key, &quotas, units, context.now())
        .await?;
    limits::fill_in(context, &mut levels).await?;
    if charged {
        tell_nodes_of_overdrafts(context, key, &levels, units).await?;
    }
    Ok(Charged { charged, levels })
}

/// Nodes would go on spending the blocks that they hold. So the one charge that overdraws a quota
/// is logged as a change, which makes them ask the store again.
async fn tell_nodes_of_overdrafts(
    context: &Context,
    key: &KeyRow,
    levels: &[LevelStatus],
    units: u64,
) -> Result<(), Error> {
    let mut changes = Vec::new();
    for level in levels {
        if level
            .quota_overdraft
            .is_some_and(|debt| (1..=units).contains(&debt))
        {
            changes.push(match level.level {
                Level::Owner => Change::Owner(key.owner.clone()),
                Level::Agent => Change::Agent(level.id.parse()?),
                _ => Change::Key(level.id.parse()?),
            });
        }
    }
    if changes.is_empty() {
        return Ok(());
    }
    let mut edit = Edit::begin(context).await?;
    for change in changes {
        edit.log_change(change);
    }
    edit.commit_and_confirm(()).await?;
    Ok(())
}
