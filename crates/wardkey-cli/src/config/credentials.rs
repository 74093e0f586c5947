//! `[credentials]`: where clients may put a key, besides the default three places.

use axum::http::HeaderName;
use serde::Deserialize;
use wardkey::Credentials;

use super::source::Source;
use super::value::Parsed;
use crate::input::Misuse;

/// Clients send these for other reasons, so each request would seem to have a wrong key.
const TAKEN_HEADERS: [&str; 9] = [
    "accept",
    "connection",
    "content-length",
    "content-type",
    "cookie",
    "host",
    "origin",
    "transfer-encoding",
    "user-agent",
];

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct CredentialsSection {
    headers: Vec<Parsed<HeaderName>>,
    schemes: Vec<String>,
    basic: bool,
    query_param: Option<String>,
    websocket_subprotocol: Option<String>,
}

impl CredentialsSection {
    pub(super) fn check(&self, source: &Source) -> Result<(), Misuse> {
        let refuse =
            |setting: &str, rule: &str| Err(source.error_in(&["credentials", setting], rule));
        for Parsed(name) in &self.headers {
            match name.as_str() {
                "authorization" => return refuse("headers", "for this header, use `schemes`"),
                "sec-websocket-protocol" => {
                    return refuse("headers", "for this header, use `websocket_subprotocol`");
                }
                name if TAKEN_HEADERS.contains(&name) => {
                    return refuse("headers", &format!("{name} has a meaning of its own"));
                }
                _ => {}
            }
        }
        for scheme in &self.schemes {
            if scheme.eq_ignore_ascii_case("basic") {
                return refuse("schemes", "for this scheme, write `basic = true`");
            }
            if !is_token(scheme) {
                return refuse("schemes", "write each scheme as one word, such as Api-Key");
            }
        }
        if self.query_param.as_deref().is_some_and(|name| {
            name.is_empty() || name.contains(['?', '=', '&']) || name.contains(char::is_whitespace)
        }) {
            return refuse(
                "query_param",
                "write only the parameter's name, such as api_key",
            );
        }
        if self
            .websocket_subprotocol
            .as_deref()
            .is_some_and(|prefix| !is_token(prefix))
        {
            let rule =
                r#"write the text before the key, such as "key.", with no space, comma or colon"#;
            return refuse("websocket_subprotocol", rule);
        }
        Ok(())
    }

    pub(super) fn build(&self) -> Credentials {
        let mut places = Credentials::default();
        for Parsed(name) in &self.headers {
            places = places.header(name.clone());
        }
        for scheme in &self.schemes {
            places = places.scheme(scheme);
        }
        if self.basic {
            places = places.basic();
        }
        if let Some(name) = &self.query_param {
            places = places.query_param(name);
        }
        if let Some(prefix) = &self.websocket_subprotocol {
            places = places.websocket_subprotocol(prefix);
        }
        places
    }
}

/// Whether the text is what HTTP calls a token, as a header's name is.
fn is_token(text: &str) -> bool {
    text.parse::<HeaderName>().is_ok()
}
