use wardkey_core::store::WebhookRow;

use super::matches_event;
use crate::Error;
use crate::context::Context;

/// How many audit rows are looked at to count a backlog.
const MAX_COUNTED: u32 = 10_000;

/// A webhook, with the number of events that it has yet to be sent.
#[derive(Debug)]
#[non_exhaustive]
pub struct WebhookStatus {
    /// The webhook as it is stored.
    pub webhook: WebhookRow,
    /// How many events are waiting.
    pub backlog: u64,
    /// Whether more may be waiting than were counted.
    pub has_more: bool,
}

pub(crate) async fn of_each_webhook(context: &Context) -> Result<Vec<WebhookStatus>, Error> {
    context.caller().require_operator("see webhooks")?;
    let store = context.event_store()?;
    let mut statuses = Vec::new();
    for webhook in store.webhooks().await? {
        let counts = store
            .count_events_after(webhook.position, MAX_COUNTED)
            .await?;
        let is_wanted = |kind: &str| {
            webhook
                .events
                .iter()
                .any(|pattern| matches_event(pattern, kind))
        };
        let wanted = counts.iter().filter(|(kind, _)| is_wanted(kind));
        statuses.push(WebhookStatus {
            backlog: wanted.map(|(_, count)| count).sum(),
            has_more: counts.iter().map(|(_, count)| count).sum::<u64>() >= MAX_COUNTED.into(),
            webhook,
        });
    }
    Ok(statuses)
}
