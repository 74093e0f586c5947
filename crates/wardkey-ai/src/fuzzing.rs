//! Entry points for the fuzz targets. Each panics if its reader breaks a promise.

use bytes::Bytes;
use http::Request;
use wardkey_core::internal::CallerId;
use wardkey_core::{Digest, ScopeSet};

use crate::body::Transform;
use crate::llm::Route;
use crate::llm::call::Call;
use crate::llm::stream::AnswerReader;
use crate::mcp::filter::EventFilter;
use crate::mcp::message::Message;
use crate::mcp::session::Sessions;
use crate::mcp::tools::AllowedTools;
use crate::{LlmApi, ToolRule};

const APIS: [LlmApi; 3] = [LlmApi::OpenAi, LlmApi::Anthropic, LlmApi::Gemini];

/// An answer costs the same, and reaches the client the same, in chunks of any size.
pub fn llm_answer(answer: &[u8], chunk_len: usize) {
    for (api, hides_usage) in APIS
        .map(|api| (api, false))
        .into_iter()
        .chain([(LlmApi::OpenAi, true)])
    {
        let read = |chunk_len: usize| {
            let mut reader = AnswerReader::new(api, hides_usage);
            let mut output = Vec::new();
            for chunk in answer.chunks(chunk_len.max(1)) {
                output.extend(reader.feed(Bytes::copy_from_slice(chunk)));
            }
            output.extend(reader.finish());
            (reader.outcome(), output)
        };
        let whole = read(answer.len());
        assert_eq!(read(chunk_len), whole);
        assert!(hides_usage || whole.1 == answer);
    }
}

/// The model that is checked is the one that another parser finds, also in a body that was changed.
pub fn llm_request(target: &str, body: &[u8]) {
    let Ok(request) = Request::post(target).body(()) else {
        return;
    };
    let (head, ()) = request.into_parts();
    for api in APIS {
        let Ok(Route::Metered {
            kind,
            model_in_path,
        }) = Route::of(api, &head, true)
        else {
            continue;
        };
        let Ok(call) = Call::read(api, kind, model_in_path.as_deref(), body, 4096) else {
            continue;
        };
        let sent = call
            .asking_for_usage
            .as_ref()
            .map_or(body, String::as_bytes);
        if let Ok(json) = serde_json::from_slice::<serde_json::Value>(sent)
            && model_in_path.is_none()
        {
            assert_eq!(json["model"], call.models[0]);
        }
    }
}

/// The tool that is checked is the one that another parser finds.
pub fn mcp_request(body: &[u8]) {
    if let Ok(message) = Message::read(body)
        && let Ok(json) = serde_json::from_slice::<serde_json::Value>(body)
    {
        let tool = json["params"]["name"].as_str();
        assert_eq!(
            message.tool(),
            tool.filter(|_| json["method"] == "tools/call")
        );
    }
}

/// A stream is filtered the same in chunks of any size.
pub fn mcp_answer(answer: &[u8], chunk_len: usize) {
    let read = |chunk_len: usize| {
        let allowed = AllowedTools {
            rules: [ToolRule::new("a*").ok()?].into(),
            held: ScopeSet::default(),
        };
        let sessions = Sessions::new(&Digest::of("secret"), &CallerId::Owner("ada".parse().ok()?))?;
        let mut filter = EventFilter::new(Some(allowed), sessions);
        let mut output = Vec::new();
        for chunk in answer.chunks(chunk_len.max(1)) {
            output.extend(filter.feed(Bytes::copy_from_slice(chunk)).ok()?);
        }
        output.extend(filter.finish().ok()?);
        Some(output)
    };
    assert_eq!(read(chunk_len), read(answer.len()));
}
