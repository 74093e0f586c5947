//! Services whose requests the gateway reads: LLM APIs and MCP servers.

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use http::header::CONTENT_TYPE;
use http::{HeaderValue, Request, StatusCode};
use serde_json::json;
use tower::{Layer, ServiceExt, service_fn};
use wardkey_ai::internal::{api_of, lists_models, lists_tools};
use wardkey_ai::{RequireTools, TokenBudget};

use crate::common::problem::Problem;

const JSON_RPC_SERVER_ERROR: i32 = -32000;

#[derive(Clone, Debug)]
pub(super) enum Api {
    Llm(TokenBudget),
    Mcp(RequireTools),
}

impl Api {
    /// Whether a request can be decided only with its body.
    pub(super) fn needs_body(&self) -> bool {
        match self {
            Self::Llm(budget) => lists_models(budget),
            Self::Mcp(tools) => lists_tools(tools),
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
        let body = match self {
            Self::Llm(budget) => api_of(budget)
                .error(response.status(), code, detail)
                .into_body(),
            // Clients go by the status and challenge of other refusals.
            Self::Mcp(_) if response.status() != StatusCode::TOO_MANY_REQUESTS => return,
            Self::Mcp(_) => {
                let error = json!({ "code": JSON_RPC_SERVER_ERROR, "message": detail });
                json!({ "jsonrpc": "2.0", "id": null, "error": error })
                    .to_string()
                    .into()
            }
        };
        let json = HeaderValue::from_static("application/json");
        response.headers_mut().insert(CONTENT_TYPE, json);
        *response.body_mut() = body.into();
    }

    pub(super) fn render(&self, problem: Problem) -> Response {
        let (code, detail) = problem.code_and_detail();
        let mut response = problem.into_response();
        self.reword(&mut response, code, &detail);
        response
    }
}
