use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::header::{ACCESS_CONTROL_REQUEST_METHOD, ORIGIN};
use http::{Method, Request, Response};
use tower_service::Service;
use wardkey_core::{Code, Principal, Rejection};
use wardkey_verify::{Admission, Verdict};

use crate::body::ResponseBody;
use crate::credential::Credential;
use crate::future::{AuthFuture, Waiting};
use crate::layer::Config;
use crate::response::{RejectionFormat, ResponseHooks};

/// The service that [`AuthLayer`](crate::AuthLayer) makes.
#[derive(Clone, Debug)]
pub struct Auth<S> {
    pub(crate) inner: S,
    pub(crate) config: Arc<Config>,
}

impl<S, ReqBody, ResBody> Service<Request<ReqBody>> for Auth<S>
where
    S: Service<Request<ReqBody>, Response = Response<ResBody>> + Clone,
{
    type Response = Response<ResponseBody<ResBody>>;
    type Error = S::Error;
    type Future = AuthFuture<S, ReqBody>;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    #[inline]
    fn call(&mut self, mut request: Request<ReqBody>) -> Self::Future {
        let mut hooks = ResponseHooks::new(&self.config);
        match self.config.check(&mut request, &mut hooks) {
            Ok(()) => AuthFuture::inner(self.inner.call(request), hooks),
            Err(interruption) => self.take(interruption, request, hooks),
        }
    }
}

/// Why a request does not go straight on.
enum Interruption {
    Answer(Box<Response<Bytes>>),
    Refuse(Rejection),
    Await(Box<Verdict<Admission>>),
}

impl<S: Clone> Auth<S> {
    #[cold]
    fn take<B>(
        &mut self,
        interruption: Interruption,
        request: Request<B>,
        hooks: ResponseHooks,
    ) -> AuthFuture<S, B>
    where
        S: Service<Request<B>>,
    {
        match interruption {
            Interruption::Answer(response) => AuthFuture::answered(*response),
            Interruption::Refuse(rejection) => AuthFuture::answered(hooks.refuse(
                &rejection,
                &RejectionFormat::of(&request, Some(&self.config)),
            )),
            Interruption::Await(verdict) => {
                // The service that was made ready goes with the request; its clone stays here.
                let clone = self.inner.clone();
                let call = Some((std::mem::replace(&mut self.inner, clone), request));
                let config = Some(Arc::clone(&self.config));
                AuthFuture::waiting(
                    Waiting {
                        verdict: *verdict,
                        call,
                        config,
                    },
                    hooks,
                )
            }
        }
    }
}

impl Config {
    /// Decides on the request, and makes it ready to go on.
    #[inline]
    fn check<B>(
        &self,
        request: &mut Request<B>,
        hooks: &mut ResponseHooks,
    ) -> Result<(), Interruption> {
        if self.has_issuer
            && let Some(metadata) = self.resource_metadata(request)
        {
            return Err(Interruption::Answer(metadata.into()));
        }
        let earlier = request.extensions().get::<Principal>();
        if earlier.is_some_and(|principal| self.verifier.has_admitted(principal)) {
            hooks.watch(earlier);
            if !self.keep_credential {
                self.credentials.remove(request);
            }
            return Ok(());
        }
        let (position, verdict) = match self.credentials.find(request) {
            Ok(Some(credential)) => (credential.position, self.verify(&credential, request)),
            Ok(None) if self.optional || (self.allow_preflight && is_preflight(request)) => {
                hooks.watch(earlier);
                return Ok(());
            }
            Ok(None) => return Err(self.refuse(Code::MissingCredentials.into())),
            Err(rejection) => return Err(self.refuse(rejection)),
        };
        if !self.keep_credential {
            self.credentials.remove_found(position, request);
        }
        let decision = verdict
            .now()
            .map_err(|verdict| Interruption::Await(verdict.into()))?;
        hooks.admit(decision.map_err(Interruption::Refuse)?, request);
        Ok(())
    }

    #[inline]
    fn verify<B>(&self, credential: &Credential<'_>, request: &Request<B>) -> Verdict<Admission> {
        let (headers, extensions) = (request.headers(), request.extensions());
        let address = || self.address.find(headers, extensions);
        let attempt = credential.attempt().address_with(&address);
        self.verifier
            .verify(attempt.report_rate(self.rate_limit_headers))
    }

    fn refuse(&self, rejection: Rejection) -> Interruption {
        Interruption::Refuse(self.verifier.refuse(None, rejection))
    }
}

fn is_preflight<B>(request: &Request<B>) -> bool {
    request.method() == Method::OPTIONS
        && request.headers().contains_key(ORIGIN)
        && request
            .headers()
            .contains_key(ACCESS_CONTROL_REQUEST_METHOD)
}
