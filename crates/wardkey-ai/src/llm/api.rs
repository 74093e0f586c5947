use bytes::Bytes;
use http::{Response, StatusCode};
use serde_json::json;

use crate::body::json_response;

/// The format in which a service takes LLM calls and reports their tokens.
///
/// ```
/// use wardkey_ai::{LlmApi, ModelRule, TokenBudget};
///
/// // A layer for a service that speaks OpenAI's format, whoever runs the models.
/// let budget = TokenBudget::new(LlmApi::OpenAi).models([ModelRule::new("small-*")?]);
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LlmApi {
    /// OpenAI's chat, completions, embeddings and responses, also on Azure and compatible servers.
    OpenAi,
    /// Anthropic's messages.
    Anthropic,
    /// Google's Gemini.
    Gemini,
}

impl LlmApi {
    /// An error in this API's own shape, whose `message` its SDK shows.
    ///
    /// ```
    /// use wardkey_ai::LlmApi;
    /// use wardkey_tower::AuthLayer;
    ///
    /// // Also words the Layer's refusals, such as that of a wrong key, for the SDK.
    /// fn for_openai_clients(layer: AuthLayer) -> AuthLayer {
    ///     layer.render_with(|refusal| {
    ///         let code = refusal.code().as_str();
    ///         LlmApi::OpenAi.error(refusal.status(), code, &refusal.to_string())
    ///     })
    /// }
    /// ```
    pub fn error(self, status: StatusCode, code: &str, message: &str) -> Response<Bytes> {
        let (kind, google_status) = match status.as_u16() {
            401 => ("authentication_error", "UNAUTHENTICATED"),
            403 => ("permission_error", "PERMISSION_DENIED"),
            413 => ("request_too_large", "INVALID_ARGUMENT"),
            429 => ("rate_limit_error", "RESOURCE_EXHAUSTED"),
            400..500 => ("invalid_request_error", "INVALID_ARGUMENT"),
            504 => ("timeout_error", "DEADLINE_EXCEEDED"),
            _ => ("api_error", "UNAVAILABLE"),
        };
        let body = match self {
            Self::OpenAi => {
                json!({ "error": { "message": message, "type": kind, "param": null, "code": code } })
            }
            Self::Anthropic => {
                json!({ "type": "error", "error": { "type": kind, "message": message, "code": code } })
            }
            Self::Gemini => json!({
                "error": { "code": status.as_u16(), "message": message, "status": google_status, "reason": code }
            }),
        };
        json_response(status, body.to_string())
    }
}
