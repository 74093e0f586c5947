//! `[forward_auth]`: how a reverse proxy describes the request that it asks about.

use serde::Deserialize;
use wardkey::server::OriginalRequest;

use super::value::Parsed;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct ForwardAuthSection {
    original: Option<Parsed<OriginalRequest>>,
}

impl ForwardAuthSection {
    pub(super) fn original_request(&self) -> Option<OriginalRequest> {
        self.original.map(|Parsed(original)| original)
    }
}
