//! What the Layer does to a response, its own or the inner service's.

use std::sync::Arc;

use bytes::Bytes;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE};
use http::{Request, Response};
use wardkey_core::{RateStatus, Rejection};
use wardkey_verify::Admission;

use crate::body::ResponseBody;
use crate::layer::Config;

pub(crate) type Renderer = dyn Fn(&Rejection) -> Response<Bytes> + Send + Sync;

pub(crate) struct Finish {
    renderer: Option<Arc<Renderer>>,
    rate: Option<RateStatus>,
}

impl Finish {
    #[inline]
    pub(crate) fn new(config: &Config) -> Self {
        Self { renderer: config.renderer.clone(), rate: None }
    }

    #[inline]
    pub(crate) fn admit<B>(&mut self, admission: Admission, request: &mut Request<B>) {
        self.rate = admission.rate();
        request.extensions_mut().insert(admission.into_principal());
    }

    #[inline]
    pub(crate) fn pass<B>(&self, response: Response<B>) -> Response<ResponseBody<B>> {
        let mut response = response.map(ResponseBody::inner);
        if self.renderer.is_some() {
            self.render_again(&mut response);
        }
        if let Some(rate) = &self.rate
            && response.extensions().get::<Rejection>().and_then(Rejection::rate).is_none()
        {
            rate.write_headers(response.headers_mut());
        }
        response
    }

    pub(crate) fn refuse<B>(&self, rejection: &Rejection) -> Response<ResponseBody<B>> {
        let Some(render) = &self.renderer else {
            return rejection.to_response().map(ResponseBody::refusal);
        };
        let mut response = render(rejection);
        for (name, value) in &rejection.headers() {
            response.headers_mut().entry(name).or_insert_with(|| value.clone());
        }
        response.extensions_mut().insert(rejection.clone());
        response.map(ResponseBody::refusal)
    }

    /// Replaces a refusal from further in, keeping the headers that layers in between added.
    fn render_again<B>(&self, response: &mut Response<ResponseBody<B>>) {
        let Some(rejection) = response.extensions().get() else { return };
        let (parts, body) = self.refuse(rejection).into_parts();
        for name in [CONTENT_TYPE, CONTENT_LENGTH, CONTENT_ENCODING] {
            response.headers_mut().remove(name);
        }
        response.headers_mut().extend(parts.headers);
        *response.status_mut() = parts.status;
        *response.body_mut() = body;
    }
}
