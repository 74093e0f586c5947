//! Where each API reports its tokens, and how they add up.

use serde_json::{Map, Value};

use super::api::LlmApi;
use crate::formats::scanner::Path;

const fn path(parent: Option<&'static str>, name: &'static str) -> Path {
    Path { parent, name }
}

pub(super) const ERROR: Path = path(None, "error");
pub(super) const USAGE: Path = path(None, "usage");
const IN_RESPONSE: Path = path(Some("response"), "usage");
const IN_MESSAGE_START: Path = path(Some("message"), "usage");
const METADATA: Path = path(None, "usageMetadata");

pub(super) fn paths(api: LlmApi) -> &'static [Path] {
    match api {
        LlmApi::OpenAi => &[USAGE, IN_RESPONSE, ERROR],
        LlmApi::Anthropic => &[USAGE, IN_MESSAGE_START, ERROR],
        LlmApi::Gemini => &[METADATA, ERROR],
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tokens {
    pub(crate) input: u64,
    pub(crate) output: u64,
}

/// The usage that an answer has reported so far.
pub(super) struct Usage {
    api: LlmApi,
    fields: Map<String, Value>,
    /// Whether the output has been counted, and not only begun.
    counts_output: bool,
    /// Whether the report is of a kind that comes only after all the output.
    is_last: bool,
}

impl Usage {
    pub(super) fn new(api: LlmApi) -> Self {
        Self {
            api,
            fields: Map::new(),
            counts_output: false,
            is_last: false,
        }
    }

    /// Takes in the object that was found at `path`. Reports are cumulative, so none is added.
    pub(super) fn update(&mut self, path: Path, json: &[u8]) {
        let Ok(mut report) = serde_json::from_slice::<Map<String, Value>>(json) else {
            return;
        };
        self.counts_output = path != IN_MESSAGE_START;
        self.is_last = path == IN_RESPONSE || (self.api == LlmApi::Anthropic && path == USAGE);
        if self.api != LlmApi::Anthropic {
            self.fields = report;
            return;
        }
        // Anthropic's later reports leave out what has not changed.
        for name in ANTHROPIC_INPUT
            .into_iter()
            .chain(["output_tokens", "iterations"])
        {
            if let Some(value) = report.remove(name).filter(|value| !value.is_null()) {
                self.fields.insert(name.into(), value);
            }
        }
    }

    pub(super) fn note_end(&mut self) {
        self.is_last = true;
    }

    /// Whether [`tokens`](Self::tokens) is the whole usage. No call takes no tokens, so a report of
    /// none is only a placeholder.
    pub(super) fn is_complete(&self) -> bool {
        self.is_last && self.counts_output && self.tokens() != Tokens::default()
    }

    pub(super) fn tokens(&self) -> Tokens {
        let fields = &self.fields;
        match self.api {
            LlmApi::OpenAi => Tokens {
                input: sum(fields, &["prompt_tokens"]).max(sum(fields, &["input_tokens"])),
                output: sum(fields, &["completion_tokens"]).max(sum(fields, &["output_tokens"])),
            },
            LlmApi::Anthropic => {
                let iterations = fields.get("iterations").and_then(Value::as_array);
                let mut parts: Vec<_> = iterations
                    .into_iter()
                    .flatten()
                    .filter_map(Value::as_object)
                    .collect();
                if parts.is_empty() {
                    parts.push(fields);
                }
                let total = |names: &[&str]| {
                    parts
                        .iter()
                        .map(|part| sum(part, names))
                        .fold(0, u64::saturating_add)
                };
                Tokens {
                    input: total(&ANTHROPIC_INPUT),
                    output: total(&["output_tokens"]),
                }
            }
            LlmApi::Gemini => Tokens {
                input: sum(fields, &["promptTokenCount", "toolUsePromptTokenCount"]),
                output: sum(fields, &["candidatesTokenCount", "thoughtsTokenCount"]),
            },
        }
    }
}

const ANTHROPIC_INPUT: [&str; 3] = [
    "input_tokens",
    "cache_creation_input_tokens",
    "cache_read_input_tokens",
];

fn sum(fields: &Map<String, Value>, names: &[&str]) -> u64 {
    let counts = names.iter().filter_map(|name| fields.get(*name)?.as_f64());
    counts
        .map(|count| count.ceil() as u64)
        .fold(0, u64::saturating_add)
}
