use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use hmac::{Hmac, KeyInit, Mac};
use reqwest::Url;
use sha2::Sha256;
use wardkey_core::store::WebhookRow;
use wardkey_core::{Digest, InvalidValue, Timestamp};
use wardkey_manage::internal::{EVENT_TYPES, matches_event};

const MIN_KEY_BYTES: usize = 16;

/// A receiver of events: its URL, the secret that signs what it is sent, and the events it wants.
///
/// Events are sent in order and at least once. After a failure the same event is tried again, first
/// after five seconds and in the end every ten minutes, until the receiver answers 2xx.
///
/// ```
/// use wardkey_webhooks::Webhook;
///
/// # let secret = "whsec_dGhpcnR5LXR3byBieXRlcyBvZiBhbiBleGFtcGxlLi4=";
/// let billing = Webhook::new("https://hooks.example.com/wardkey", secret)?
///     .events(["key.revoke", "quota.*"])?;
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Webhook {
    url: Url,
    signer: Hmac<Sha256>,
    events: Vec<String>,
}

impl Webhook {
    /// Sends every event to `url`. `secret` is `whsec_` and then the key in base64.
    ///
    /// # Errors
    ///
    /// Fails if the URL is not HTTP or HTTPS, or the secret is malformed or has under 16 bytes.
    /// The error quotes neither.
    pub fn new(url: &str, secret: &str) -> Result<Self, InvalidValue> {
        Ok(Self {
            url: parse_url(url)?,
            signer: parse_secret(secret)?,
            events: vec!["*".into()],
        })
    }

    /// Sends only these types of event. A `*` at the end stands for any text, as in `key.*`.
    ///
    /// # Errors
    ///
    /// Fails if the list is empty, or an item matches no type of event.
    pub fn events(
        self,
        types: impl IntoIterator<Item: Into<String>>,
    ) -> Result<Self, InvalidValue> {
        let events: Vec<String> = types.into_iter().map(Into::into).collect();
        if events.is_empty() {
            let rule = "it is empty, so nothing would be sent";
            return Err(InvalidValue::unquoted("list of events", rule));
        }
        for pattern in &events {
            if !EVENT_TYPES.iter().any(|kind| matches_event(pattern, kind)) {
                let rule = "it matches no event; write a type such as key.revoke, or a group: \
                            key.*, agent.*, owner.*, plan.*, service.*, quota.* or static_key.*";
                return Err(InvalidValue::new("event type", pattern, rule));
            }
        }
        Ok(Self { events, ..self })
    }

    pub(crate) fn url(&self) -> &Url {
        &self.url
    }

    /// The receiver's scheme, host and port, for logs. The rest of its URL may be secret.
    pub(crate) fn origin(&self) -> String {
        self.url.origin().ascii_serialization()
    }

    pub(crate) fn id(&self) -> String {
        hex::encode(&Digest::of(self.url.as_str()).as_bytes()[..16])
    }

    pub(crate) fn to_row(&self, now: Timestamp) -> WebhookRow {
        let url = self.origin() + self.url.path();
        WebhookRow::new(self.id(), url, self.events.clone(), now)
    }

    pub(crate) fn wants(&self, kind: &str) -> bool {
        self.events
            .iter()
            .any(|pattern| matches_event(pattern, kind))
    }

    /// The value of `webhook-signature`.
    pub(crate) fn sign(&self, id: &str, seconds: i64, body: &[u8]) -> String {
        let mut signer = self.signer.clone();
        signer.update(format!("{id}.{seconds}.").as_bytes());
        signer.update(body);
        format!("v1,{}", STANDARD.encode(signer.finalize().into_bytes()))
    }
}

impl fmt::Debug for Webhook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Webhook")
            .field("origin", &self.origin())
            .field("events", &self.events)
            .finish_non_exhaustive()
    }
}

fn parse_url(text: &str) -> Result<Url, InvalidValue> {
    let url = Url::parse(text.trim()).ok();
    url.filter(|url| ["http", "https"].contains(&url.scheme()))
        .ok_or_else(|| InvalidValue::unquoted("webhook URL", "start it with https:// or http://"))
}

fn parse_secret(text: &str) -> Result<Hmac<Sha256>, InvalidValue> {
    let encoded = text.trim().strip_prefix("whsec_");
    let key = encoded.and_then(|text| STANDARD_NO_PAD.decode(text.trim_end_matches('=')).ok());
    key.filter(|key| key.len() >= MIN_KEY_BYTES)
        .and_then(|key| Hmac::new_from_slice(&key).ok())
        .ok_or_else(|| {
            let rule = "write whsec_ and then at least 16 bytes in base64, as from \
                        `openssl rand -base64 32`";
            InvalidValue::unquoted("webhook secret", rule)
        })
}
