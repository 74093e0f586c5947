use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use http::{Request, Response};
use wardkey_core::Rejection;
use wardkey_verify::Verifier;
use wardkey_verify::internal::Billing;

use crate::address::ClientAddress;
use crate::credential::{Credentials, CredentialsExt};
use crate::refusal::{RejectionFormat, Renderer, add_basic_challenge};
use crate::resource::ProtectedResource;

/// An `AuthLayer`'s settings, which every service that it makes shares. Its setters describe them.
#[derive(Clone)]
pub(crate) struct Config {
    pub(crate) verifier: Verifier,
    pub(crate) credentials: Credentials,
    pub(crate) address: Arc<ClientAddress>,
    pub(crate) renderer: Option<Arc<Renderer>>,
    /// `None` if the verifier takes no OAuth tokens.
    pub(crate) resource: Option<ProtectedResource>,
    pub(crate) optional: bool,
    pub(crate) allow_preflight: bool,
    pub(crate) keep_credential: bool,
    pub(crate) rate_limit_headers: bool,
    pub(crate) end_streams: bool,
    pub(crate) billing: Billing,
}

impl Config {
    pub(crate) fn new(verifier: Verifier) -> Self {
        Self {
            resource: ProtectedResource::new(&verifier),
            verifier,
            credentials: Credentials::default(),
            address: Arc::default(),
            renderer: None,
            optional: false,
            allow_preflight: false,
            keep_credential: false,
            rate_limit_headers: false,
            end_streams: false,
            billing: Billing::AllLevels,
        }
    }

    /// The response that refuses `request`.
    pub(crate) fn refusal<B>(
        &self,
        rejection: &Rejection,
        request: &Request<B>,
    ) -> Response<Bytes> {
        let mut response = RejectionFormat::of(request, self.resource.as_ref())
            .render(rejection, self.renderer.as_deref());
        if self.credentials.has_basic() {
            add_basic_challenge(&mut response);
        }
        response
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("credentials", &self.credentials)
            .field("optional", &self.optional)
            .finish_non_exhaustive()
    }
}
