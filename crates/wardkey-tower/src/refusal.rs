//! The responses that the layers give in place of the inner service's.

use bytes::Bytes;
use http::header::WWW_AUTHENTICATE;
use http::{HeaderValue, Request, Response, StatusCode};
use wardkey_core::Rejection;

use crate::body::ResponseBody;
use crate::grpc;
use crate::resource::{ProtectedResource, add_to_challenge};

/// The host's replacement for the problem document.
pub(crate) type Renderer = dyn Fn(&Rejection) -> Response<Bytes> + Send + Sync;

/// What a request's own form says about how to refuse it.
#[derive(Default)]
pub(crate) struct RejectionFormat {
    /// The request's content type, if it is gRPC.
    grpc: Option<HeaderValue>,
    metadata_url: Option<String>,
}

impl RejectionFormat {
    pub(crate) fn of<B>(request: &Request<B>, resource: Option<&ProtectedResource>) -> Self {
        Self {
            grpc: grpc::content_type(request.headers()),
            metadata_url: resource.and_then(|resource| resource.metadata_url(request)),
        }
    }

    pub(crate) fn render(
        self,
        rejection: &Rejection,
        renderer: Option<&Renderer>,
    ) -> Response<Bytes> {
        if let Some(content_type) = self.grpc {
            return grpc::refusal(rejection, content_type);
        }
        let mut response = match renderer {
            Some(renderer) => render_with(renderer, rejection),
            None => rejection.to_response(),
        };
        if let Some(url) = &self.metadata_url {
            add_to_challenge(response.headers_mut(), url);
        }
        response
    }
}

/// Offers `Basic` in a 401. git sends its credentials only after this.
pub fn add_basic_challenge<B>(response: &mut Response<B>) {
    if response.status() == StatusCode::UNAUTHORIZED {
        let challenge = HeaderValue::from_static(r#"Basic realm="api""#);
        response.headers_mut().append(WWW_AUTHENTICATE, challenge);
    }
}

fn render_with(renderer: &Renderer, rejection: &Rejection) -> Response<Bytes> {
    let mut response = renderer(rejection);
    for (name, value) in &rejection.headers() {
        response
            .headers_mut()
            .entry(name)
            .or_insert_with(|| value.clone());
    }
    response.extensions_mut().insert(rejection.clone());
    response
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
