//! Finds settings that are valid, and yet probably do not do what their writer meant.
//!
//! These do not stop start-up. A file is often shared between deployments, and each odd value
//! here has a rare, honest use.

use wardkey::{Scope, ServiceName};

use super::Config;
use super::services::{self, HeaderSource};
use super::source::Source;

const COMMA: &str = "a comma is part of the name here, and does not make a list";

impl Config {
    /// One line for each doubtful setting, with its name and its line in the file.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let mut warnings = Warnings {
            source: &self.source,
            lines: Vec::new(),
        };
        if !self.admin_emails.is_empty() && self.jwt.is_none() {
            warnings.add(&["admin_emails"], "it has no effect without [jwt]");
        }
        if let Some(header) = &self.forwarding_header {
            if self.trusted_proxies.is_empty() {
                warnings.add(
                    &["forwarding_header"],
                    "it has no effect without `trusted_proxies`",
                );
            }
            if header.0.as_str().starts_with("http_") {
                let message = "this is CGI's name for a header; write it as X-Forwarded-For";
                warnings.add(&["forwarding_header"], message);
            }
        }
        if !self.static_key_scopes.is_empty() && self.static_key_env.is_none() {
            warnings.add(
                &["static_key_scopes"],
                "it has no effect without `static_key_env`",
            );
        }
        warnings.check_scopes(&["static_key_scopes"], self.static_key_scopes.iter());
        warnings.check_scopes(&["policy", "scopes"], self.policy.scopes.iter());
        for (setting, name) in self.jwt.iter().flat_map(|jwt| jwt.exact_names()) {
            if name.contains(',') {
                warnings.add(&["jwt", setting], COMMA);
            }
        }
        for (name, section) in &self.services {
            warnings.check_service(name, section);
        }
        warnings.lines
    }
}

struct Warnings<'a> {
    source: &'a Source,
    lines: Vec<String>,
}

impl Warnings<'_> {
    fn add(&mut self, setting: &[&str], message: &str) {
        self.lines.push(self.source.error_in(setting, message).0);
    }

    fn check_scopes<'s>(&mut self, setting: &[&str], mut scopes: impl Iterator<Item = &'s Scope>) {
        if scopes.any(|scope| scope.as_str().contains(',')) {
            self.add(setting, COMMA);
        }
    }

    fn check_service(&mut self, name: &ServiceName, section: &services::Section) {
        let setting = |field: &'static str| ["services", name.as_str(), field];
        self.check_scopes(&setting("scopes"), section.scopes.iter());

        let mut prefixes = vec![format!("/proxy/{name}")];
        if let Some(path) = section.url.as_ref().and_then(|url| path_of(url.get_ref())) {
            if path.contains(['*', '{']) {
                let message = "a URL is no pattern; each request's path is added to its end";
                self.add(&setting("url"), message);
            }
            prefixes.push(path.to_owned());
        }
        for rule in &section.rules {
            self.check_scopes(&setting("rules"), rule.scopes.iter());
            if let Some(prefix) = prefixes.iter().find(|prefix| is_below(&rule.path, prefix)) {
                let message = format!("rules see the path without {prefix}, so leave that out");
                self.add(&setting("rules"), &message);
            }
        }
        for (header, source) in &section.headers {
            if matches!(source.get_ref(), HeaderSource::Text(text) if text.contains("${")) {
                let message = r#"`${` is sent as it is; for a variable, write { env = "NAME" }"#;
                self.add(&["services", name.as_str(), "headers", header], message);
            }
        }
    }
}

/// The path of a URL without a slash at its end, unless nothing is then left.
fn path_of(url: &str) -> Option<&str> {
    let (_scheme, rest) = url.split_once("://")?;
    let path = rest[rest.find('/')?..].trim_end_matches('/');
    (!path.is_empty()).then_some(path)
}

fn is_below(path: &str, prefix: &str) -> bool {
    path.strip_prefix(prefix)
        .is_some_and(|rest| rest.starts_with('/'))
}
