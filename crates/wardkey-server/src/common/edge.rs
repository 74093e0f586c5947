//! What can be switched on around every request: the access log and CORS.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::middleware::{Next, from_fn};
use axum::response::Response;

use super::access_log;
use super::cors::{self, CorsOrigins};

#[derive(Clone, Debug, Default)]
pub(crate) struct Edge {
    pub(crate) access_log: bool,
    pub(crate) cors: Option<Arc<CorsOrigins>>,
    /// For forward-auth, where the service answers preflights and a 200 only lets them through.
    pub(crate) leaves_preflights: bool,
}

impl Edge {
    pub(crate) fn is_off(&self) -> bool {
        !self.access_log && self.cors.is_none()
    }

    pub(crate) fn around<S: Clone + Send + Sync + 'static>(self, routes: Router<S>) -> Router<S> {
        if self.is_off() {
            return routes;
        }
        routes.layer(from_fn(move |request: Request, next: Next| {
            self.clone().run(request, |request| next.run(request))
        }))
    }

    pub(crate) async fn run<F: Future<Output = Response>>(
        self,
        request: Request,
        respond: impl FnOnce(Request) -> F,
    ) -> Response {
        if self.access_log {
            access_log::record(request, |request| self.with_cors(request, respond)).await
        } else {
            self.with_cors(request, respond).await
        }
    }

    async fn with_cors<F: Future<Output = Response>>(
        &self,
        request: Request,
        respond: impl FnOnce(Request) -> F,
    ) -> Response {
        let Some(origins) = &self.cors else {
            return respond(request).await;
        };
        let is_preflight = !self.leaves_preflights
            && cors::is_preflight(request.method().as_str(), request.headers());
        let headers = origins
            .response_headers(request.headers(), is_preflight)
            .await;
        let mut response = match is_preflight {
            true => Response::default(),
            false => respond(request).await,
        };
        cors::add_headers(&headers, response.headers_mut());
        response
    }
}
