//! The one JSON-RPC message in a request, read so that the upstream cannot read it otherwise.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::HeaderMap;
use serde_json::Value;
use wardkey_core::internal::canonical_name;

use crate::formats::object::{Object, Unreadable, is_alike};

const CALL_TOOL: &str = "tools/call";
const LIST_TOOLS: &str = "tools/list";

#[derive(Debug, Default)]
pub(crate) struct Message {
    /// `None` for a notification.
    pub(crate) id: Option<Value>,
    /// `None` for a client's answer to the server.
    method: Option<String>,
    /// The tool, prompt or resource that the message names.
    name: Option<String>,
}

impl Message {
    pub(crate) fn read(body: &[u8]) -> Result<Self, Unreadable> {
        if body.trim_ascii_start().starts_with(b"[") {
            return Err(Unreadable("Send one message, and not a batch.".into()));
        }
        let message = Object::parse(body)?;
        let method: Option<String> = message.get(&["method"])?;
        let is_disguised = |method: &str| {
            [CALL_TOOL, LIST_TOOLS]
                .iter()
                .any(|known| method != *known && is_alike(method, known))
        };
        if method.as_deref().is_some_and(is_disguised) {
            return Err(Unreadable("The method is misspelt.".into()));
        }
        let name_member = match method.as_deref() {
            Some(CALL_TOOL | "prompts/get") => Some("name"),
            Some("resources/read") => Some("uri"),
            _ => None,
        };
        let mut name = None;
        if let Some(member) = name_member {
            let named = message
                .object(&["params"])?
                .map(|params| params.get(&[member]));
            let missing = || Unreadable(format!("`params.{member}` is missing."));
            name = Some(named.transpose()?.flatten().ok_or_else(missing)?);
        }
        let id = match message.raw(&["id"])? {
            // Any other id would be repeated in a refusal, whatever its size.
            Some(id) if id.get().starts_with(['{', '[']) => {
                return Err(Unreadable("`id` must be text or a number.".into()));
            }
            _ => message.get(&["id"])?,
        };
        Ok(Self { id, method, name })
    }

    /// The tool that the message calls, if it does.
    pub(crate) fn tool(&self) -> Option<&str> {
        self.name
            .as_deref()
            .filter(|_| self.method.as_deref() == Some(CALL_TOOL))
    }

    pub(crate) fn lists_tools(&self) -> bool {
        self.method.as_deref() == Some(LIST_TOOLS)
    }

    /// Whether `Mcp-Method` and `Mcp-Name`, in any spelling, say what the body says.
    pub(crate) fn agrees_with(&self, headers: &HeaderMap) -> bool {
        headers
            .iter()
            .all(|(header, value)| match &*canonical_name(header) {
                "mcp-method" => self.method.as_ref().is_some_and(|method| value == method),
                // Other methods, such as those of extensions, have names of their own to check.
                "mcp-name" => self
                    .name
                    .as_ref()
                    .is_none_or(|name| is_same_name(value.as_bytes(), name)),
                _ => true,
            })
    }
}

fn is_same_name(header: &[u8], name: &str) -> bool {
    match header
        .strip_prefix(b"=?base64?")
        .and_then(|rest| rest.strip_suffix(b"?="))
    {
        Some(encoded) => BASE64_STANDARD
            .decode(encoded)
            .is_ok_and(|decoded| decoded == name.as_bytes()),
        None => header == name.as_bytes(),
    }
}
