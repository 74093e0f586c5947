//! Reading usage. Whoever calls these has checked that the caller may see the key or the group.

pub(crate) mod busiest;
mod query;
mod view;

use wardkey_core::KeyId;
use wardkey_core::store::UsageGroup;

pub use self::query::{Granularity, UsageQuery};
pub use self::view::{ServiceUsage, Usage, UsageBucket};
use crate::Error;
use crate::context::Context;

pub(crate) async fn of_key(
    context: &Context,
    key: &KeyId,
    query: UsageQuery,
) -> Result<Usage, Error> {
    let only = query.only_service()?;
    let rows = context.store()?.usage(key, query.start()).await?;
    Ok(Usage::from_rows(&rows, query.granularity(), only.as_ref()))
}

pub(crate) async fn of_group(
    context: &Context,
    group: UsageGroup<'_>,
    query: UsageQuery,
) -> Result<Usage, Error> {
    let only = query.only_service()?;
    let rows = context.store()?.group_usage(group, query.start()).await?;
    Ok(Usage::from_rows(&rows, query.granularity(), only.as_ref()))
}

pub(crate) async fn traffic(context: &Context, query: UsageQuery) -> Result<Usage, Error> {
    context.caller().require_operator("see all traffic")?;
    if let Some(service) = query.only_service()? {
        return of_group(context, UsageGroup::Service(&service), query).await;
    }
    let rows = context.store()?.traffic(query.start()).await?;
    Ok(Usage::from_rows(&rows, query.granularity(), None))
}
