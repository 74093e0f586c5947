//! Each answer is split at every byte, with each line ending, and with text like usage inside it.

use fastrand::Rng;
use serde_json::{Value, json};

use super::*;

/// Content that a reader which searched the text would take for usage, or lose its place in.
fn misleading_text(random: &mut Rng) -> String {
    let pieces = [
        r#""usage":{"prompt_tokens":999,"input_tokens":999,"output_tokens":999}"#,
        r#""usageMetadata":{"promptTokenCount":999}"#,
        r#""error":{}"#,
        "\n\ndata: [DONE]\n\n",
        "\"choices\":[]",
        "\\",
        "\"",
        "}]}",
        "{[",
        "é😀",
    ];
    (0..3)
        .map(|_| *random.choice(&pieces).expect("a piece"))
        .collect()
}

/// An API, the messages of one answer, and the input and output that they report.
fn answers(random: &mut Rng) -> Vec<(LlmApi, Vec<Value>, [u64; 2])> {
    let text = misleading_text(random);
    let nested = json!({ "text": text, "usage": { "prompt_tokens": 999, "input_tokens": 999 } });
    let openai = json!({ "prompt_tokens": 11, "completion_tokens": 7, "prompt_tokens_details": { "cached_tokens": 4 } });
    let responses = json!({ "input_tokens": 11, "output_tokens": 7 });
    let start = json!({ "input_tokens": 5, "cache_creation_input_tokens": 2, "cache_read_input_tokens": 4, "output_tokens": 1 });
    let iterations = json!([{ "input_tokens": 4, "output_tokens": 3 }, { "input_tokens": 7, "output_tokens": 4 }]);
    let gemini = json!({ "promptTokenCount": 9, "toolUsePromptTokenCount": 2, "candidatesTokenCount": 3, "thoughtsTokenCount": 4, "cachedContentTokenCount": 5 });
    let messages = [
        (
            LlmApi::OpenAi,
            json!([{ "choices": [{ "delta": nested }], "usage": null }, { "choices": [], "usage": openai }]),
        ),
        (
            LlmApi::OpenAi,
            json!([{ "usage": openai, "choices": [nested], "name": "usage" }]),
        ),
        (
            LlmApi::OpenAi,
            json!([{ "response": { "usage": null } }, { "response": { "output": [nested], "error": null, "usage": responses } }]),
        ),
        (
            LlmApi::Anthropic,
            json!([{ "message": { "usage": start } }, { "delta": nested }, { "usage": { "input_tokens": null, "output_tokens": 3 } }, { "usage": { "output_tokens": 7 } }]),
        ),
        (
            LlmApi::Anthropic,
            json!([{ "content": [nested], "usage": { "input_tokens": 7, "output_tokens": 4, "iterations": iterations } }]),
        ),
        (
            LlmApi::Gemini,
            json!([{ "candidates": [nested], "usageMetadata": { "promptTokenCount": 9 } }, { "usageMetadata": gemini }]),
        ),
    ];
    let with_total =
        |(api, list): (LlmApi, Value)| (api, list.as_array().expect("a list").clone(), [11, 7]);
    messages.into_iter().map(with_total).collect()
}

fn as_events(messages: &[Value], ending: &str) -> String {
    let event =
        |message: &Value| format!(": usage{ending}event: a{ending}data: {message}{ending}{ending}");
    messages.iter().map(event).collect()
}

/// The outcome, and what the client gets, if the answer arrives in these chunks and ends cleanly.
fn read<'a>(
    api: LlmApi,
    hides_usage: bool,
    chunks: impl IntoIterator<Item = &'a [u8]>,
) -> (Outcome, Vec<u8>) {
    let mut reader = AnswerReader::new(api, hides_usage);
    let mut output = Vec::new();
    for chunk in chunks {
        let passed = reader.feed(Bytes::copy_from_slice(chunk));
        assert!(hides_usage || passed == chunk, "a byte was delayed");
        output.extend(passed);
    }
    output.extend(reader.finish());
    (reader.outcome(), output)
}

/// Checks the answer cut in two at every byte, and cut into single bytes.
#[track_caller]
fn assert_at_every_split(
    api: LlmApi,
    hides_usage: bool,
    answer: &str,
    outcome: Outcome,
    output: &str,
) {
    let bytes = answer.as_bytes();
    let expected = (outcome, output.as_bytes().to_vec());
    for at in 0..=bytes.len() {
        let got = read(api, hides_usage, [&bytes[..at], &bytes[at..]]);
        assert!(got == expected, "{:?} at byte {at} of {answer:?}", got.0);
    }
    assert!(
        read(api, hides_usage, bytes.chunks(1)) == expected,
        "{answer:?}"
    );
}

#[test]
fn the_count_and_the_bytes_are_the_same_however_an_answer_is_split() {
    for seed in 0..4 {
        for (api, messages, [input, output]) in answers(&mut Rng::with_seed(seed)) {
            let outcome = Outcome::Reported(Tokens { input, output });
            let mut forms =
                Vec::from(["\n", "\r\n", "\r"].map(|ending| as_events(&messages, ending)));
            let whole = match &messages[..] {
                [only] => Some(only.clone()),
                list => (api == LlmApi::Gemini).then(|| json!(list)),
            };
            forms.extend(whole.map(|whole| format!("\n{whole:#}")));
            for answer in forms {
                assert_at_every_split(api, false, &answer, outcome, &answer);
            }
        }
    }
}

#[test]
fn only_the_usage_chunk_is_left_out_however_an_answer_is_split() {
    for seed in 0..4 {
        let (api, messages, [input, output]) = answers(&mut Rng::with_seed(seed)).remove(0);
        let azure_opening = json!({ "choices": [], "prompt_filter_results": [{}] });
        for ending in ["\n", "\r\n", "\r"] {
            let before = as_events(&[azure_opening.clone(), messages[0].clone()], ending);
            let usage = as_events(&messages[1..], ending);
            let done = format!("data: [DONE]{ending}{ending}");
            let outcome = Outcome::Reported(Tokens { input, output });
            assert_at_every_split(
                api,
                true,
                &format!("{before}{usage}{done}"),
                outcome,
                &format!("{before}{done}"),
            );
        }
    }
}

#[test]
fn an_event_with_a_choice_is_passed_on_before_it_ends() {
    let start = Bytes::from(r#"data: {"choices":[{"delta":{"content":"Hel"#);
    assert_eq!(
        AnswerReader::new(LlmApi::OpenAi, true).feed(start.clone()),
        start
    );
}

#[test]
fn an_answer_that_does_not_report_its_end_is_unknown_unless_it_fails_before_any_output() {
    let unknown = |input, output| Outcome::Unknown(Tokens { input, output });
    let start = r#"data: {"type":"message_start","message":{"usage":{"input_tokens":5,"output_tokens":1}}}"#;
    let ping = r#"data: {"type": "ping"}"#;
    let text = r#"data: {"type":"content_block_delta","delta":{"type":"ping"}}"#;
    let error = r#"data: {"type":"error","error":{"type":"overloaded_error"}}"#;
    for (api, answer, expected) in [
        (
            LlmApi::OpenAi,
            r#"{"status":"queued","usage":null}"#.into(),
            unknown(0, 0),
        ),
        (
            LlmApi::OpenAi,
            r#"{"usage":{"prompt_tokens":0}}"#.into(),
            unknown(0, 0),
        ),
        (LlmApi::OpenAi, String::new(), unknown(0, 0)),
        (
            LlmApi::OpenAi,
            format!("data: {{}}\n\n{error}\n\n"),
            unknown(0, 0),
        ),
        (LlmApi::Anthropic, format!("{start}\n\n"), unknown(5, 1)),
        (LlmApi::Anthropic, format!("{error}\n\n"), Outcome::Failed),
        (
            LlmApi::Anthropic,
            format!("{start}\n\n{ping}\n\n{error}\n\n"),
            Outcome::Failed,
        ),
        (
            LlmApi::Anthropic,
            format!("{start}\n\n{text}\n\n{error}\n\n"),
            unknown(5, 1),
        ),
    ] {
        assert_at_every_split(api, false, &answer, expected, &answer);
    }
}
