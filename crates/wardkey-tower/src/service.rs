use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::header::{ACCESS_CONTROL_REQUEST_METHOD, ORIGIN};
use http::{Method, Request, Response};
use tower_service::Service;
use wardkey_core::internal::{Anonymous, AudienceRule};
use wardkey_core::{Code, Principal, Rejection};
use wardkey_verify::internal::{Billed, for_audience};
use wardkey_verify::{Admission, Verdict};

use crate::body::ResponseBody;
use crate::config::Config;
use crate::credential::Credential;
use crate::future::AuthFuture;
use crate::hooks::ResponseHooks;
use crate::uri::original_uri;

/// The service that [`AuthLayer`](crate::AuthLayer) makes.
#[derive(Clone, Debug)]
pub struct Auth<S> {
    inner: S,
    config: Arc<Config>,
}

/// Why a request does not go straight on to the inner service.
enum Interruption {
    Answer(Box<Response<Bytes>>),
    Refuse(Rejection),
    Await(Box<Verdict<Admission>>),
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
        match authenticate(&self.config, &mut request, &mut hooks) {
            Ok(()) => AuthFuture::inner(self.inner.call(request), hooks),
            Err(interruption) => self.interrupt(interruption, request, hooks),
        }
    }
}

impl<S> Auth<S> {
    pub(crate) fn new(inner: S, config: Arc<Config>) -> Self {
        Self { inner, config }
    }

    #[cold]
    fn interrupt<B>(
        &mut self,
        interruption: Interruption,
        request: Request<B>,
        hooks: ResponseHooks,
    ) -> AuthFuture<S, B>
    where
        S: Service<Request<B>> + Clone,
    {
        match interruption {
            Interruption::Answer(response) => AuthFuture::answered(*response),
            Interruption::Refuse(rejection) => {
                AuthFuture::answered(self.config.refusal(&rejection, &request))
            }
            Interruption::Await(verdict) => {
                let config = Some(Arc::clone(&self.config));
                AuthFuture::waiting(*verdict, &mut self.inner, request, config, hooks)
            }
        }
    }
}

/// Decides on the request, and makes it ready to go on: with a principal, and without its credential.
#[inline]
fn authenticate<B>(
    config: &Config,
    request: &mut Request<B>,
    hooks: &mut ResponseHooks,
) -> Result<(), Interruption> {
    if let Some(resource) = &config.resource
        && let Some(metadata) = resource.metadata(request)
    {
        return Err(Interruption::Answer(Box::new(metadata)));
    }
    let earlier = request.extensions().get::<Principal>();
    if earlier.is_some_and(|principal| config.verifier.has_admitted(principal)) {
        hooks.watch(earlier);
        if !config.keep_credential {
            config.credentials.remove(request);
        }
        return Ok(());
    }
    let refuse =
        |rejection: Rejection| Interruption::Refuse(config.verifier.refuse(None, rejection));
    let Some(credential) = config.credentials.find(request).map_err(refuse)? else {
        if config.optional || (config.allow_preflight && is_preflight(request)) {
            hooks.watch(earlier);
            request.extensions_mut().insert(Anonymous);
            return Ok(());
        }
        return Err(refuse(Code::MissingCredentials.into()));
    };
    let position = credential.position();
    let verdict = verify(config, &credential, request);
    if !config.keep_credential {
        config.credentials.remove_found(position, request);
    }
    match verdict.now() {
        Ok(Ok(admission)) => {
            hooks.admit(admission, request, Some(config));
            Ok(())
        }
        Ok(Err(rejection)) => Err(Interruption::Refuse(rejection)),
        Err(verdict) => Err(Interruption::Await(Box::new(verdict))),
    }
}

#[inline]
fn verify<B>(
    config: &Config,
    credential: &Credential<'_>,
    request: &Request<B>,
) -> Verdict<Admission> {
    // The closures borrow these parts and not the request, whose body need not be `Sync`.
    let headers = request.headers();
    let extensions = request.extensions();
    let address = || config.address.find(headers, extensions);
    let attempt = credential
        .attempt()
        .address_with(&address)
        .billing(config.billing)
        .report_rate(config.rate_limit_headers);
    let uri = request.uri();
    let audience = || match &config.resource {
        Some(resource) => resource.audience_rule(original_uri(uri, extensions)),
        None => AudienceRule::Issuers,
    };
    config.verifier.verify(for_audience(attempt, &audience))
}

fn is_preflight<B>(request: &Request<B>) -> bool {
    request.method() == Method::OPTIONS
        && request.headers().contains_key(ORIGIN)
        && request
            .headers()
            .contains_key(ACCESS_CONTROL_REQUEST_METHOD)
}
