//! Which routes generate tokens, and which are known not to. Every other route is refused, since it
//! could generate without reporting a model or its usage.

use http::request::Parts;
use http::{Method, header};
use wardkey_tower::internal::claimed_methods;

use super::api::LlmApi;
use crate::formats::object::is_alike;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Route {
    /// Keeps the request's fixed cost.
    Free,
    Metered {
        kind: Kind,
        model_in_path: Option<String>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// OpenAI's chat and completions, which report a stream's usage only when asked.
    Completions,
    Responses,
    Messages,
    GenerateContent,
    Embeddings,
}

impl Route {
    /// The request's route, or why it is refused.
    pub(crate) fn of(api: LlmApi, head: &Parts, has_body: bool) -> Result<Self, &'static str> {
        let query = head.uri.query().unwrap_or_default();
        if head
            .headers
            .get_all(header::UPGRADE)
            .iter()
            .any(|to| to != "h2c")
        {
            return Err("This service takes no WebSocket, since its tokens could not be counted.");
        }
        if !claimed_methods(query, &head.headers).is_empty() || has_forbidden_parameter(query) {
            return Err(
                "The query or a header could change the method, the model or the answer's form.",
            );
        }
        let unmetered = "This route is not one whose tokens can be counted, so it is closed.";
        match head.method {
            Method::GET | Method::HEAD | Method::OPTIONS | Method::DELETE if !has_body => {
                Ok(Self::Free)
            }
            Method::POST => Self::of_post(api, head.uri.path()).ok_or(unmetered),
            _ => Err(unmetered),
        }
    }

    fn of_post(api: LlmApi, path: &str) -> Option<Self> {
        // Servers disagree on any other character, so a route could pass for another.
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "/-_.:@".contains(c);
        let path = path.replace("%3A", ":").replace("%3a", ":");
        if !path.chars().all(is_plain) {
            return None;
        }
        let segments: Vec<&str> = path
            .split('/')
            .filter(|segment| !segment.is_empty())
            .collect();
        if segments.iter().any(|segment| segment.starts_with('.')) {
            return None;
        }
        let version = segments.iter().position(|segment| is_version(segment));
        let route = &segments[version.map_or(0, |position| position + 1)..];
        match api {
            LlmApi::OpenAi => Self::of_openai(route.strip_prefix(&["openai"]).unwrap_or(route)),
            LlmApi::Anthropic => match route {
                ["messages"] => Some(Self::metered(Kind::Messages, None)),
                ["messages", "count_tokens"] | ["files"] => Some(Self::Free),
                _ => None,
            },
            LlmApi::Gemini => Self::of_gemini(route),
        }
    }

    fn of_openai(route: &[&str]) -> Option<Self> {
        let (deployment, route) = match route {
            ["deployments", name, rest @ ..] => (Some(*name), rest),
            _ => (None, route),
        };
        let kind = match route {
            ["chat", "completions"] | ["completions"] => Kind::Completions,
            ["responses"] | ["responses", "compact"] => Kind::Responses,
            ["embeddings"] => Kind::Embeddings,
            ["responses", "input_tokens"]
            | ["responses", _, "cancel"]
            | ["files" | "moderations"]
            | ["conversations" | "uploads", ..] => return Some(Self::Free),
            _ => return None,
        };
        Some(Self::metered(kind, deployment))
    }

    fn of_gemini(route: &[&str]) -> Option<Self> {
        let call = match route {
            ["files"] => return Some(Self::Free),
            ["models", call]
            | ["publishers", "google", "models", call]
            | [
                "projects",
                _,
                "locations",
                _,
                "publishers",
                "google",
                "models",
                call,
            ] => call,
            _ => return None,
        };
        let (model, action) = call.split_once(':')?;
        let kind = match action {
            "generateContent" | "streamGenerateContent" => Kind::GenerateContent,
            "embedContent" | "batchEmbedContents" => Kind::Embeddings,
            "countTokens" | "computeTokens" => return Some(Self::Free),
            _ => return None,
        };
        Some(Self::metered(kind, Some(model)))
    }

    fn metered(kind: Kind, model_in_path: Option<&str>) -> Self {
        Self::Metered {
            kind,
            model_in_path: model_in_path.map(Into::into),
        }
    }
}

/// Such as `v1` or `v1beta`.
fn is_version(segment: &str) -> bool {
    matches!(segment.as_bytes(), [b'v', b'0'..=b'9', ..])
}

/// Some servers take the model from the query. Google's take the method from it too, and can be
/// asked to leave the usage out of an answer.
fn has_forbidden_parameter(query: &str) -> bool {
    form_urlencoded::parse(query.as_bytes()).any(|(name, value)| {
        let is = |forbidden: &str| is_alike(name.trim_start_matches('$'), forbidden);
        ["model", "fields", "httpMethod", "callback"]
            .into_iter()
            .any(is)
            || (is("alt") && value != "sse" && !value.starts_with("json"))
    })
}
