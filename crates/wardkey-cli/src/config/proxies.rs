//! `trusted_proxies` and `forwarding_header`: how a client's address is found.

use axum::http::HeaderName;
use wardkey::{ClientAddress, ForwardingHeader, Network};

use super::warnings::Warnings;

/// Borrows its settings, because they stand at the top level of the file and not in a table.
pub(super) struct ProxySettings<'a> {
    trusted: &'a [Network],
    header: Option<&'a HeaderName>,
}

impl<'a> ProxySettings<'a> {
    pub(super) fn new(trusted: &'a [Network], header: Option<&'a HeaderName>) -> Self {
        Self { trusted, header }
    }

    pub(super) fn warn(&self, warnings: &mut Warnings<'_>) {
        let Some(header) = self.header else {
            return;
        };
        let setting = &["forwarding_header"];
        if self.trusted.is_empty() {
            warnings.add(setting, "it has no effect without `trusted_proxies`");
        }
        if header.as_str().starts_with("http_") {
            let message = "this is CGI's name for a header; write it as X-Forwarded-For";
            warnings.add(setting, message);
        }
    }

    pub(super) fn build(&self) -> ClientAddress {
        let header = match self.header {
            Some(name) => ForwardingHeader::Only(name.clone()),
            None => ForwardingHeader::default(),
        };
        ClientAddress::default()
            .trusted_proxies(self.trusted.to_vec())
            .header(header)
    }
}
