//! Refusals as JSON-RPC errors, which MCP clients show.

use http::{Response, StatusCode};
use serde_json::{Value, json};
use wardkey_core::{Code, Rejection};

use crate::body::{self, BoxBody};

pub(super) const INVALID_REQUEST: i32 = -32600;
/// Also the code for a tool that is not known.
pub(super) const INVALID_PARAMS: i32 = -32602;
pub(super) const HEADER_MISMATCH: i32 = -32020;
/// The first of the codes that JSON-RPC leaves to servers.
const SERVER_ERROR: i32 = -32000;

pub(super) struct Refusal {
    status: StatusCode,
    code: i32,
    message: String,
    id: Option<Value>,
    /// Set if the answer is also one of Wardkey's own refusals, with its headers.
    rejection: Option<Rejection>,
}

impl Refusal {
    pub(super) fn new(status: StatusCode, code: i32, message: impl ToString) -> Self {
        Self {
            status,
            code,
            message: message.to_string(),
            id: None,
            rejection: None,
        }
    }

    /// Answers with the rejection's status and headers, such as a challenge.
    pub(super) fn with_rejection(self, rejection: Rejection) -> Self {
        Self {
            status: rejection.status(),
            rejection: Some(rejection),
            ..self
        }
    }

    pub(super) fn answering(self, id: Option<Value>) -> Self {
        Self { id, ..self }
    }

    /// How the refusal is counted.
    pub(super) fn counted_as(&self) -> Code {
        self.rejection
            .as_ref()
            .map_or(Code::InsufficientScope, Rejection::code)
    }

    pub(super) fn into_response(self) -> Response<BoxBody> {
        let error = json!({ "code": self.code, "message": self.message });
        let json = json!({ "jsonrpc": "2.0", "id": self.id, "error": error });
        let mut response = body::json_response(self.status, json.to_string());
        if let Some(rejection) = self.rejection {
            response.headers_mut().extend(rejection.headers());
            response.extensions_mut().insert(rejection);
        }
        body::whole(response)
    }
}

impl From<Rejection> for Refusal {
    fn from(rejection: Rejection) -> Self {
        Self::new(rejection.status(), SERVER_ERROR, &rejection).with_rejection(rejection)
    }
}
