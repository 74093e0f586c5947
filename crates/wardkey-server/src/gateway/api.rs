//! Services whose requests the gateway reads: LLM APIs and MCP servers.

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use http::Request;
use http::header::CONTENT_TYPE;
use tower::{Layer, ServiceExt, service_fn};
use wardkey_ai::{RequireTools, TokenBudget};

use crate::common::problem::Problem;

#[derive(Clone, Debug)]
pub(super) enum Api {
    Llm(TokenBudget),
    Mcp(RequireTools),
}

impl Api {
    /// Whether a request can be decided only with its body.
    pub(super) fn needs_body(&self) -> bool {
        match self {
            Self::Llm(budget) => budget.has_list(),
            Self::Mcp(tools) => tools.has_list(),
        }
    }

    /// Calls `forward` from inside the API's layer. The request must have its `Principal`.
    pub(super) async fn around<F>(
        &self,
        request: Request<Body>,
        forward: impl FnOnce(Request<Body>) -> F + Clone + Send + 'static,
    ) -> Response
    where
        F: Future<Output = Response> + Send + 'static,
    {
        let inner = service_fn(move |request| {
            let response = forward.clone()(request);
            async move { Ok::<_, std::convert::Infallible>(response.await) }
        });
        let Ok(response) = match self {
            Self::Llm(budget) => budget.layer(inner).oneshot(request).await,
            Self::Mcp(tools) => tools.layer(inner).oneshot(request).await,
        };
        response.map(Body::new)
    }

    /// Puts the problem in one of the gateway's own answers in the shape that the API's SDK shows.
    pub(super) fn reword(&self, response: &mut Response, code: &str, detail: &str) {
        if let Self::Llm(budget) = self {
            let (mut parts, body) = budget
                .api()
                .error(response.status(), code, detail)
                .into_parts();
            response.headers_mut().extend(
                parts
                    .headers
                    .remove(CONTENT_TYPE)
                    .map(|json| (CONTENT_TYPE, json)),
            );
            *response.body_mut() = body.into();
        }
    }

    pub(super) fn render(&self, problem: Problem) -> Response {
        let (code, detail) = problem.code_and_detail();
        let mut response = problem.into_response();
        self.reword(&mut response, code, &detail);
        response
    }
}
