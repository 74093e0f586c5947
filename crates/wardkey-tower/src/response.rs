//! What the Layer does to a response, its own or the inner service's.

use std::sync::Arc;

use bytes::Bytes;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE};
use http::{HeaderValue, Request, Response};
use wardkey_core::{Principal, RateStatus, Rejection};
use wardkey_verify::Admission;

use crate::body::ResponseBody;
use crate::layer::Config;
use crate::require::UsedGrants;
use crate::{grpc, resource};

pub(crate) type Renderer = dyn Fn(&Rejection) -> Response<Bytes> + Send + Sync;

/// What a request leaves for its response. It is empty with the default settings.
#[derive(Default)]
pub(crate) struct ResponseHooks {
    renderer: Option<Arc<Renderer>>,
    rate: Option<RateStatus>,
    watched: Option<Box<Principal>>,
    ends_streams: bool,
}

/// How to word a refusal of one request.
#[derive(Default)]
pub(crate) struct RejectionFormat {
    grpc: Option<HeaderValue>,
    metadata_url: Option<Box<str>>,
}

impl RejectionFormat {
    pub(crate) fn of<B>(request: &Request<B>, config: Option<&Config>) -> Self {
        Self {
            grpc: grpc::content_type(request.headers()),
            metadata_url: config.and_then(|it| it.metadata_url(request)),
        }
    }
}

impl ResponseHooks {
    #[inline]
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            renderer: config.renderer.clone(),
            rate: None,
            watched: None,
            ends_streams: config.end_streams,
        }
    }

    #[inline]
    pub(crate) fn admit<B>(&mut self, admission: Admission, request: &mut Request<B>) {
        self.rate = admission.rate();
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
    pub(crate) fn pass<B>(&mut self, response: Response<B>) -> Response<ResponseBody<B>> {
        if self.renderer.is_none() && self.rate.is_none() && self.watched.is_none() {
            return response.map(ResponseBody::inner);
        }
        self.amend(response.map(ResponseBody::inner))
    }

    fn amend<B>(&mut self, mut response: Response<ResponseBody<B>>) -> Response<ResponseBody<B>> {
        if self.renderer.is_some() {
            self.render_again(&mut response);
        }
        if let Some(rate) = &self.rate
            && response
                .extensions()
                .get::<Rejection>()
                .and_then(Rejection::rate)
                .is_none()
        {
            rate.write_headers(response.headers_mut());
        }
        if let Some(mut principal) = self.watched.take() {
            if let Some(UsedGrants(permits)) = response.extensions().get() {
                permits.iter().for_each(|permit| principal.uses(permit));
            }
            let is_grpc = grpc::content_type(response.headers()).is_some();
            response.body_mut().end_when(principal.ended(), is_grpc);
        }
        response
    }

    pub(crate) fn refuse(
        &self,
        rejection: &Rejection,
        format: &RejectionFormat,
    ) -> Response<Bytes> {
        let mut response = match (&format.grpc, &self.renderer) {
            (Some(content_type), _) => return grpc::refusal(rejection, content_type.clone()),
            (None, None) => rejection.to_response(),
            (None, Some(render)) => {
                let mut response = render(rejection);
                for (name, value) in &rejection.headers() {
                    response
                        .headers_mut()
                        .entry(name)
                        .or_insert_with(|| value.clone());
                }
                response.extensions_mut().insert(rejection.clone());
                response
            }
        };
        if let Some(url) = &format.metadata_url {
            resource::add_to_challenge(response.headers_mut(), url);
        }
        response
    }

    /// Replaces a refusal from further in, keeping the headers that layers in between added.
    fn render_again<B>(&self, response: &mut Response<ResponseBody<B>>) {
        let Some(rejection) = response.extensions().get() else {
            return;
        };
        if grpc::content_type(response.headers()).is_some() {
            return;
        }
        let (parts, body) = self
            .refuse(rejection, &RejectionFormat::default())
            .into_parts();
        for name in [CONTENT_TYPE, CONTENT_LENGTH, CONTENT_ENCODING] {
            response.headers_mut().remove(name);
        }
        response.headers_mut().extend(parts.headers);
        *response.status_mut() = parts.status;
        *response.body_mut() = ResponseBody::refusal(body);
    }
}

/// A response of the layers' own, to be taken once. Boxed, to keep their futures small.
pub(crate) struct OwnResponse(Box<Response<Bytes>>);

impl OwnResponse {
    pub(crate) fn new(response: Response<Bytes>) -> Self {
        Self(Box::new(response))
    }

    pub(crate) fn take<B>(&mut self) -> Response<ResponseBody<B>> {
        std::mem::take(&mut *self.0).map(ResponseBody::refusal)
    }
}
