//! `[[webhooks]]`: the receivers of events.

use axum::http::Uri;
use serde::Deserialize;
use toml::Spanned;
use wardkey::Webhook;

use super::source::Source;
use super::value::OneOrMore;
use crate::input::Misuse;

/// Stands in for a receiver's secret while only the file is checked.
const ANY_SECRET: &str = "whsec_AAAAAAAAAAAAAAAAAAAAAAAA";

#[derive(Default, Deserialize)]
#[serde(transparent)]
pub(super) struct Webhooks(OneOrMore<WebhookSection>);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WebhookSection {
    url: Spanned<String>,
    secret_env: Spanned<String>,
    events: Option<Spanned<Vec<String>>>,
}

impl Webhooks {
    pub(super) fn is_empty(&self) -> bool {
        self.0.items.is_empty()
    }

    pub(super) fn check(&self, source: &Source) -> Result<(), Misuse> {
        for (number, section) in self.0.items.iter().enumerate() {
            let setting = format!("webhooks[{number}].url");
            let webhook = Webhook::new(section.url.get_ref(), ANY_SECRET)
                .map_err(|error| source.error(&setting, &section.url, error))?;
            drop(section.with_events(webhook, number, source)?);
            if self.0.items[..number]
                .iter()
                .any(|earlier| earlier.has_url_of(section))
            {
                let message = "another webhook has this URL; give one of them all the events";
                return Err(source.error(&setting, &section.url, message));
            }
        }
        Ok(())
    }

    /// Reads the receivers' secrets.
    pub(super) fn build(&self, source: &Source) -> Result<Vec<Webhook>, Misuse> {
        let mut webhooks = Vec::new();
        for (number, section) in self.0.items.iter().enumerate() {
            let setting = format!("webhooks[{number}].secret_env");
            let secret = source.read_variable(&setting, &section.secret_env)?;
            let webhook = Webhook::new(section.url.get_ref(), &secret)
                .map_err(|error| source.error(&setting, &section.secret_env, error))?;
            webhooks.push(section.with_events(webhook, number, source)?);
        }
        Ok(webhooks)
    }
}

impl WebhookSection {
    fn has_url_of(&self, other: &Self) -> bool {
        let parse = |section: &Self| section.url.get_ref().trim().parse::<Uri>().ok();
        self.url == other.url || parse(self).is_some_and(|url| Some(url) == parse(other))
    }

    fn with_events(
        &self,
        webhook: Webhook,
        number: usize,
        source: &Source,
    ) -> Result<Webhook, Misuse> {
        let Some(events) = &self.events else {
            return Ok(webhook);
        };
        webhook
            .events(events.get_ref())
            .map_err(|error| source.error(&format!("webhooks[{number}].events"), events, error))
    }
}
