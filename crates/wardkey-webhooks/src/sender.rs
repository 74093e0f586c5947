//! One attempt to deliver one event.

use std::error::Error;
use std::time::Duration;

use reqwest::Client;
use reqwest::header::CONTENT_TYPE;
use reqwest::redirect::Policy;
use wardkey_core::Timestamp;
use wardkey_core::internal::is_loopback;
use wardkey_manage::Event;

use crate::webhook::Webhook;

pub(crate) const TIMEOUT: Duration = Duration::from_secs(10);
/// Shorter than common servers keep an idle connection, so that none closes one as it is reused.
const POOL_IDLE_TIMEOUT: Duration = Duration::from_secs(1);
const MAX_ERROR_CHARS: usize = 300;

pub(crate) struct Sender {
    webhook: Webhook,
    client: Client,
}

impl Sender {
    pub(crate) fn new(webhook: Webhook) -> Result<Self, String> {
        let mut builder = Client::builder()
            .user_agent("wardkey")
            .redirect(Policy::none())
            .timeout(TIMEOUT)
            .pool_idle_timeout(POOL_IDLE_TIMEOUT);
        let is_plain = webhook.url().scheme() == "http";
        if is_plain {
            // An empty list, so that plain HTTP does not depend on the system's certificates.
            builder = builder.tls_certs_only([]);
        }
        if is_plain || webhook.url().host_str().is_some_and(is_loopback) {
            builder = builder.no_proxy();
        }
        let client = builder.build().map_err(describe)?;
        Ok(Self { webhook, client })
    }

    pub(crate) fn webhook(&self) -> &Webhook {
        &self.webhook
    }

    /// Fails with the cause, in words for an operator. The answer's body is never read.
    pub(crate) async fn send(&self, event: &Event, now: Timestamp) -> Result<(), String> {
        let body = serde_json::to_vec(event).map_err(|error| error.to_string())?;
        let seconds = now.as_millis() / 1000;
        let request = self
            .client
            .post(self.webhook.url().clone())
            .header(CONTENT_TYPE, "application/json")
            .header("webhook-id", &event.id)
            .header("webhook-timestamp", seconds)
            .header(
                "webhook-signature",
                self.webhook.sign(&event.id, seconds, &body),
            );
        match request.body(body).send().await.map_err(describe)?.status() {
            status if status.is_success() => Ok(()),
            status if status.is_redirection() => Err(format!(
                "the receiver answered {status}, and redirects are not followed"
            )),
            status => Err(format!("the receiver answered {status}")),
        }
    }
}

/// The error's root cause. The URL is left out, as it may hold a password.
fn describe(error: reqwest::Error) -> String {
    if error.is_timeout() {
        return format!("no answer within {} s", TIMEOUT.as_secs());
    }
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source());
    let root = causes.last().map(ToString::to_string).unwrap_or_default();
    root.chars()
        .filter(|c| !c.is_control())
        .take(MAX_ERROR_CHARS)
        .collect()
}
