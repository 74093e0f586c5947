use std::sync::Arc;
use std::task::{Context, Poll};

use http::header::{ACCESS_CONTROL_REQUEST_METHOD, ORIGIN};
use http::{Method, Request, Response};
use tower_service::Service;
use wardkey_core::{Code, Principal, Rejection};
use wardkey_verify::{Admission, Verdict};

use crate::body::ResponseBody;
use crate::future::{AuthFuture, Waiting};
use crate::layer::Config;
use crate::response::{Finish, Wording};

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
        let config = &*self.config;
        if config.has_issuer
            && let Some(metadata) = config.resource_metadata(&request)
        {
            return AuthFuture::answered(metadata);
        }
        let verdict = config.verify(&request);
        if !config.keep_credential {
            config.credentials.remove(&mut request);
        }
        let mut finish = Finish::new(config);
        let decision = match verdict.map(|verdict| verdict.map(Verdict::now)) {
            Ok(None) => {
                if config.end_streams {
                    finish.watch(request.extensions().get());
                }
                return AuthFuture::inner(self.inner.call(request), finish);
            }
            Err(rejection) => Err(rejection),
            Ok(Some(Ok(decision))) => decision,
            Ok(Some(Err(verdict))) => {
                // The service that was made ready goes with the request; its clone stays here.
                let clone = self.inner.clone();
                let ready = std::mem::replace(&mut self.inner, clone);
                return AuthFuture::waiting(
                    Waiting {
                        verdict,
                        call: Some((ready, request)),
                        config: Some(Arc::clone(&self.config)),
                    },
                    finish,
                );
            }
        };
        match decision {
            Ok(admission) => {
                finish.admit(admission, &mut request);
                AuthFuture::inner(self.inner.call(request), finish)
            }
            Err(rejection) => AuthFuture::answered(
                finish.refuse(&rejection, &Wording::of(&request, Some(config))),
            ),
        }
    }
}

impl Config {
    /// The verdict on the request's credential, or `None` if it passes without one.
    #[inline]
    fn verify<B>(&self, request: &Request<B>) -> Result<Option<Verdict<Admission>>, Rejection> {
        let (headers, extensions) = (request.headers(), request.extensions());
        if extensions.get::<Principal>().is_some_and(|who| self.verifier.has_admitted(who)) {
            return Ok(None);
        }
        match self.credentials.find(request) {
            Ok(Some(credential)) => {
                let address = || self.address.find(headers, extensions);
                let attempt = credential.attempt().address_with(&address);
                Ok(Some(self.verifier.verify(attempt.report_rate(self.rate_limit_headers))))
            }
            Ok(None) if self.optional || (self.allow_preflight && is_preflight(request)) => {
                Ok(None)
            }
            Ok(None) => Err(self.verifier.refuse(None, Code::MissingCredentials.into())),
            Err(rejection) => Err(self.verifier.refuse(None, rejection)),
        }
    }
}

fn is_preflight<B>(request: &Request<B>) -> bool {
    request.method() == Method::OPTIONS
        && request.headers().contains_key(ORIGIN)
        && request.headers().contains_key(ACCESS_CONTROL_REQUEST_METHOD)
}
