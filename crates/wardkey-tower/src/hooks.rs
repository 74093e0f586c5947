//! What the Layer does to the inner service's response.

use std::sync::Arc;

use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE};
use http::{Request, Response};
use wardkey_core::{Principal, PrincipalKind, RateStatus, Rejection, ServicePermit, Timestamp};
use wardkey_verify::Admission;
use wardkey_verify::internal::ends_soon_at;

use crate::address;
use crate::body::ResponseBody;
use crate::config::Config;
use crate::ending::Ending;
use crate::expiry::write_expiry;
use crate::grpc;
use crate::rate_headers::write_rate_if_tighter;
use crate::refusal::{RejectionFormat, Renderer};
use crate::resource::add_to_challenge;

/// What a request leaves to be done to its response. With the default settings, that is nothing.
#[derive(Default)]
pub(crate) struct ResponseHooks {
    renderer: Option<Arc<Renderer>>,
    rate: Option<RateStatus>,
    /// Whether the rate goes in the headers. A route's limit only hands its rate outward.
    writes_rate: bool,
    ends_streams: bool,
    /// When the key ends, if the client is to be warned.
    key_ends_at: Option<Timestamp>,
    /// The caller whose loss of access ends the response's body.
    watched: Option<Box<Principal>>,
    /// For a user, who can answer a refusal from further in by signing in again.
    metadata_url: Option<Box<str>>,
}

/// The grants that `RequireService` checked. They travel out in the response's extensions, so that
/// the Layer ends a stream only when one of those is lost.
#[derive(Clone, Default)]
pub(crate) struct UsedGrants(Vec<ServicePermit>);

/// What is left of a route's limit. It travels out in the response's extensions, to the Layer.
#[derive(Clone, Copy)]
struct RouteRate(RateStatus);

impl UsedGrants {
    pub(crate) fn add(&mut self, permit: ServicePermit) {
        self.0.push(permit);
    }
}

impl ResponseHooks {
    #[inline]
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            renderer: config.renderer.clone(),
            rate: None,
            writes_rate: config.rate_limit_headers,
            ends_streams: config.end_streams,
            key_ends_at: None,
            watched: None,
            metadata_url: None,
        }
    }

    /// Puts the principal in the request, and keeps what the response needs of the admission.
    #[inline]
    pub(crate) fn admit<B>(
        &mut self,
        admission: Admission,
        request: &mut Request<B>,
        config: Option<&Config>,
    ) {
        if let Some(resource) = config.and_then(|config| config.resource.as_ref())
            && admission.principal().kind() == PrincipalKind::User
        {
            self.metadata_url = resource.metadata_url(request).map(Into::into);
        }
        if let Some(config) = config {
            address::share(&config.address, request.extensions_mut());
        }
        self.rate = admission.rate();
        self.key_ends_at = ends_soon_at(&admission);
        self.watch(Some(admission.principal()));
        request.extensions_mut().insert(admission.into_principal());
    }

    #[inline]
    pub(crate) fn watch(&mut self, principal: Option<&Principal>) {
        if self.ends_streams {
            self.watched = principal.cloned().map(Box::new);
        }
    }

    #[inline]
    pub(crate) fn apply<B>(&mut self, response: Response<B>) -> Response<ResponseBody<B>> {
        let reports_rate = self.writes_rate || self.rate.is_some();
        if self.renderer.is_none()
            && !reports_rate
            && self.key_ends_at.is_none()
            && self.watched.is_none()
            && self.metadata_url.is_none()
        {
            return response.map(ResponseBody::inner);
        }
        self.amend(response.map(ResponseBody::inner))
    }

    fn amend<B>(&mut self, mut response: Response<ResponseBody<B>>) -> Response<ResponseBody<B>> {
        if let Some(renderer) = &self.renderer {
            render_again(&**renderer, &mut response);
        }
        if let Some(url) = &self.metadata_url
            && response.extensions().get::<Rejection>().is_some()
        {
            add_to_challenge(response.headers_mut(), url);
        }
        write_expiry(self.key_ends_at, response.headers_mut());
        let rejection = response.extensions().get::<Rejection>();
        if rejection.and_then(Rejection::rate).is_none() {
            self.report_rate(&mut response);
        }
        if let Some(mut principal) = self.watched.take() {
            if let Some(UsedGrants(permits)) = response.extensions().get() {
                for permit in permits {
                    principal.uses(permit);
                }
            }
            let ending = Ending::of_response(response.headers());
            response.body_mut().end_when(principal.ended(), ending);
        }
        response
    }

    /// Writes the tighter of this layer's rate and that of a route further in.
    fn report_rate<B>(&self, response: &mut Response<B>) {
        let inner = response.extensions().get().map(|RouteRate(rate)| *rate);
        let rates = self.rate.into_iter().chain(inner);
        let Some(rate) = rates.min_by_key(|rate| rate.remaining) else {
            return;
        };
        if self.writes_rate {
            write_rate_if_tighter(rate, response);
        } else {
            response.extensions_mut().insert(RouteRate(rate));
        }
    }
}

/// Replaces a refusal from further in, keeping the headers that layers in between added.
fn render_again<B>(renderer: &Renderer, response: &mut Response<ResponseBody<B>>) {
    let Some(rejection) = response.extensions().get() else {
        return;
    };
    if grpc::content_type(response.headers()).is_some() {
        return;
    }
    let (parts, body) = RejectionFormat::default()
        .render(rejection, Some(renderer))
        .into_parts();
    for name in [CONTENT_TYPE, CONTENT_LENGTH, CONTENT_ENCODING] {
        response.headers_mut().remove(name);
    }
    response.headers_mut().extend(parts.headers);
    *response.status_mut() = parts.status;
    *response.body_mut() = ResponseBody::refusal(body);
}
