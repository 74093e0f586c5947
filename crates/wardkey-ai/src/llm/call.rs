//! What a request to generate asks for.

use super::api::LlmApi;
use super::route::Kind;
use crate::formats::object::{Object, Unreadable};
use crate::names::is_plain;

/// No more output is held for one answer, whatever ceiling the request names. Models give no more,
/// and a hold stays spent if its client hangs up.
const MAX_HELD_OUTPUT: u64 = 131_072;
const MAX_HELD_ANSWERS: u64 = 128;
const BYTES_A_TOKEN: u64 = 4;
/// The members in which these APIs take an image or another file.
const FILE_MEMBERS: [&[u8]; 4] = [b"data", b"file_data", b"image_url", b"url"];
/// A shorter string is counted as text, also if it is base64.
const MIN_FILE_BYTES: usize = 4096;
/// About what providers count for a large image.
const TOKENS_A_FILE: u64 = 1600;

#[derive(Debug)]
pub(crate) struct Call {
    /// The models that the request may run on. The dearest sets its price.
    pub(crate) models: Vec<String>,
    /// Models that the request's tools name. They too must be allowed.
    pub(crate) tool_models: Vec<String>,
    pub(crate) estimated_input: u64,
    pub(crate) most_output: u64,
    /// The body to send instead, if the client's would not get the stream's usage.
    pub(crate) asking_for_usage: Option<String>,
}

impl Call {
    pub(crate) fn read(
        api: LlmApi,
        kind: Kind,
        model_in_path: Option<&str>,
        body: &[u8],
        default_ceiling: u32,
    ) -> Result<Self, Unreadable> {
        let request = Object::parse(body)?;
        let (ceiling, answers) = ceiling_and_answers(kind, &request)?;
        let ceiling = ceiling.map_or(default_ceiling.into(), |ceiling| {
            ceiling.min(MAX_HELD_OUTPUT)
        });
        Ok(Self {
            models: models(api, model_in_path, &request)?,
            tool_models: tool_models(&request)?,
            estimated_input: estimate_input(body),
            most_output: ceiling * answers.unwrap_or(1).min(MAX_HELD_ANSWERS),
            asking_for_usage: match kind {
                Kind::Completions => asking_for_usage(&request)?,
                _ => None,
            },
        })
    }
}

fn models(
    api: LlmApi,
    in_path: Option<&str>,
    request: &Object<'_>,
) -> Result<Vec<String>, Unreadable> {
    for others in ["models", "fallbacks"] {
        if request.raw(&[others])?.is_some() {
            return Err(Unreadable(format!(
                "Name one model, and leave `{others}` out."
            )));
        }
    }
    let in_body: Option<String> = request.get(&["model"])?;
    let models: Vec<String> = match (api, in_path, in_body) {
        (LlmApi::Gemini, Some(in_path), Some(in_body)) => {
            if in_body.rsplit('/').next() != Some(in_path) {
                return Err(Unreadable(
                    "The path and the body name different models.".into(),
                ));
            }
            vec![in_path.into()]
        }
        // Azure goes by the deployment in the path, and any other server by the body.
        (_, in_path, in_body) => in_path
            .map(String::from)
            .into_iter()
            .chain(in_body)
            .collect(),
    };
    if models.is_empty() || !models.iter().all(|model| is_plain(model)) {
        return Err(Unreadable("The request names no usable `model`.".into()));
    }
    Ok(models)
}

fn tool_models(request: &Object<'_>) -> Result<Vec<String>, Unreadable> {
    // Gemini also takes one tool with no list around it, and its tools name no model.
    if request
        .raw(&["tools"])?
        .is_none_or(|tools| !tools.get().starts_with('['))
    {
        return Ok(Vec::new());
    }
    let tools = request.list("tools")?.unwrap_or_default();
    let model =
        |tool: &&serde_json::value::RawValue| Object::parse(tool.get().as_bytes())?.get(&["model"]);
    tools
        .iter()
        .map(model)
        .filter_map(Result::transpose)
        .collect()
}

/// The most output tokens of one answer, and how many answers are asked for.
fn ceiling_and_answers(
    kind: Kind,
    request: &Object<'_>,
) -> Result<(Option<u64>, Option<u64>), Unreadable> {
    Ok(match kind {
        Kind::Completions => (
            count(request, &["max_completion_tokens"])?.max(count(request, &["max_tokens"])?),
            Some(completion_count(request)?),
        ),
        Kind::Responses => (count(request, &["max_output_tokens"])?, None),
        Kind::Messages => (count(request, &["max_tokens"])?, None),
        Kind::GenerateContent => {
            match request.object(&["generationConfig", "generation_config"])? {
                Some(config) => (
                    count(&config, &["maxOutputTokens", "max_output_tokens"])?,
                    count(&config, &["candidateCount", "candidate_count"])?,
                ),
                None => (None, None),
            }
        }
        Kind::Embeddings => (Some(0), None),
    })
}

/// Each prompt in a list gets its own answers. A list of numbers is the tokens of one prompt.
fn completion_count(request: &Object<'_>) -> Result<u64, Unreadable> {
    let each = count(request, &["n"])?.max(count(request, &["best_of"])?);
    let is_list = request
        .raw(&["prompt"])?
        .is_some_and(|prompt| prompt.get().starts_with('['));
    let items = if is_list {
        request.list("prompt")?
    } else {
        None
    };
    let prompts = items
        .iter()
        .flatten()
        .filter(|item| item.get().starts_with(['"', '[']));
    Ok(each
        .unwrap_or(1)
        .saturating_mul(prompts.count().max(1) as u64))
}

/// A number above zero. Some servers take zero or -1 for no limit.
fn count(object: &Object<'_>, spellings: &[&str]) -> Result<Option<u64>, Unreadable> {
    let number: Option<f64> = object.get(spellings)?;
    Ok(number
        .filter(|number| *number > 0.0)
        .map(|number| number.ceil() as u64))
}

fn estimate_input(body: &[u8]) -> u64 {
    let mut bytes = 0;
    // What stands between quotes: before a member's text come its name and a colon.
    let mut before: [&[u8]; 2] = [b"", b""];
    for text in body.split(|byte| *byte == b'"') {
        let [name, colon] = before;
        let is_file =
            FILE_MEMBERS.contains(&name) && colon.trim_ascii() == b":" && ends_in_base64(text);
        bytes += match is_file {
            true => TOKENS_A_FILE * BYTES_A_TOKEN,
            false => text.len() as u64,
        };
        before = [colon, text];
    }
    bytes.div_ceil(BYTES_A_TOKEN)
}

/// Only the end is looked at, since a data URL starts with its media type.
fn ends_in_base64(text: &[u8]) -> bool {
    let is_base64 = |pair: &[u8]| match pair[0] {
        // Some encoders escape slashes, and some `+` and `=` too.
        b'\\' => matches!(pair[1], b'/' | b'u'),
        byte => byte.is_ascii_alphanumeric() || b"+/=-_".contains(&byte),
    };
    let end = text.last_chunk::<MIN_FILE_BYTES>();
    end.is_some_and(|end| end.windows(2).all(is_base64))
}

fn asking_for_usage(request: &Object<'_>) -> Result<Option<String>, Unreadable> {
    if request.get(&["stream"])? != Some(true) {
        return Ok(None);
    }
    let options = match request.object(&["stream_options"])? {
        Some(options) if options.get(&["include_usage"])? == Some(true) => return Ok(None),
        Some(options) => options.with(&[("include_usage", "true")]),
        None => r#"{"include_usage":true}"#.into(),
    };
    Ok(Some(request.with(&[("stream_options", &options)])))
}
