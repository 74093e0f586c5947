//! Edits an upstream's messages: takes the tools that a caller may not call out of lists, and tags
//! the session in an `endpoint` event.

use bytes::Bytes;
use serde_json::value::RawValue;

use super::session::Sessions;
use super::tools::AllowedTools;
use crate::body::{BoxError, Transform};
use crate::formats::object::{Object, Unreadable};
use crate::formats::sse::{End, Lines};

/// The largest message that is edited. A larger one breaks the answer off, and never passes unread.
const MAX_MESSAGE_BYTES: usize = 16 * 1024 * 1024;

/// The message without the tools that are not allowed, if it is a list of tools.
fn filter_list(json: &[u8], allowed: &AllowedTools) -> Result<Option<String>, Unreadable> {
    let message = Object::parse(json)?;
    if message
        .raw(&["result"])?
        .is_none_or(|result| !result.get().starts_with('{'))
    {
        return Ok(None);
    }
    let Some(result) = message.object(&["result"])? else {
        return Ok(None);
    };
    let Some(tools) = result.list("tools")? else {
        return Ok(None);
    };
    let is_allowed = |tool: &&str| {
        let name = Object::parse(tool.as_bytes()).and_then(|tool| tool.get::<String>(&["name"]));
        matches!(name, Ok(Some(name)) if allowed.contains(&name))
    };
    let kept: Vec<&str> = tools
        .into_iter()
        .map(RawValue::get)
        .filter(is_allowed)
        .collect();
    let tools = format!("[{}]", kept.join(","));
    let result = result.with(&[("tools", &tools), ("cacheScope", r#""private""#)]);
    Ok(Some(message.with(&[("result", &result)])))
}

fn check_size(len: usize) -> Result<(), BoxError> {
    if len > MAX_MESSAGE_BYTES {
        tracing::warn!("an MCP server's message is larger than 16 MiB, so its answer was cut off");
        return Err("an MCP message is too large to check".into());
    }
    Ok(())
}

fn unreadable(error: Unreadable) -> BoxError {
    tracing::warn!(
        cause = error.0,
        "an MCP server's message cannot be read, so its answer was cut off"
    );
    error.0.into()
}

/// An answer to `tools/list` in JSON.
pub(crate) struct JsonFilter {
    pub(crate) allowed: AllowedTools,
    pub(crate) json: Vec<u8>,
}

impl Transform for JsonFilter {
    fn may_change(&self) -> bool {
        true
    }

    fn feed(&mut self, chunk: Bytes) -> Result<Bytes, BoxError> {
        check_size(self.json.len() + chunk.len())?;
        self.json.extend_from_slice(&chunk);
        Ok(Bytes::new())
    }

    fn finish(&mut self) -> Result<Bytes, BoxError> {
        let json = std::mem::take(&mut self.json);
        if json.trim_ascii().is_empty() {
            return Ok(json.into());
        }
        let filtered = filter_list(&json, &self.allowed).map_err(unreadable)?;
        Ok(filtered.map_or(json, String::into_bytes).into())
    }
}

/// An event stream. Each event is held from its first data until it ends, when a client would
/// first act on it.
pub(crate) struct EventFilter {
    allowed: Option<AllowedTools>,
    sessions: Sessions,
    lines: Lines,
    /// The event as it came, from its first line of data.
    event: Vec<u8>,
    /// Where the current line starts in `event`.
    line_start: usize,
    data: Vec<u8>,
    /// The event's lines that have no data.
    other_lines: Vec<u8>,
    /// Whether the last event was passed on as it came, so that its line feed should be too.
    keeps_line_feed: bool,
}

impl EventFilter {
    pub(crate) fn new(allowed: Option<AllowedTools>, sessions: Sessions) -> Self {
        Self {
            allowed,
            sessions,
            lines: Lines::default(),
            event: Vec::new(),
            line_start: 0,
            data: Vec::new(),
            other_lines: Vec::new(),
            keeps_line_feed: true,
        }
    }

    fn end_event(&mut self, output: &mut Vec<u8>) -> Result<(), BoxError> {
        let event = std::mem::take(&mut self.event);
        let other_lines = std::mem::take(&mut self.other_lines);
        let data = std::mem::take(&mut self.data);
        let edited = self.edit(data.trim_ascii())?;
        self.keeps_line_feed = edited.is_none();
        let Some(edited) = edited else {
            output.extend(event);
            return Ok(());
        };
        output.extend(other_lines);
        for line in edited.lines() {
            output.extend(format!("data: {line}\n").bytes());
        }
        output.push(b'\n');
        Ok(())
    }

    /// The event's new data, if that changes.
    fn edit(&self, data: &[u8]) -> Result<Option<String>, BoxError> {
        if !data.starts_with(b"{") && !data.starts_with(b"[") {
            return Ok(str::from_utf8(data)
                .ok()
                .and_then(|address| self.sessions.seal_address(address)));
        }
        match &self.allowed {
            Some(allowed) => filter_list(data, allowed).map_err(unreadable),
            None => Ok(None),
        }
    }
}

impl Transform for EventFilter {
    fn may_change(&self) -> bool {
        true
    }

    fn feed(&mut self, chunk: Bytes) -> Result<Bytes, BoxError> {
        let mut rest = &chunk[..];
        let mut output = Vec::new();
        while let Some(piece) = self.lines.next(&mut rest) {
            if piece.end == End::LateLineFeed && self.event.is_empty() {
                output.extend(piece.bytes.iter().filter(|_| self.keeps_line_feed));
                continue;
            }
            check_size(self.event.len() + piece.bytes.len())?;
            self.event.extend_from_slice(piece.bytes);
            self.data.extend_from_slice(piece.data);
            match piece.end {
                End::Unfinished => continue,
                End::LateLineFeed => {}
                End::DataLine => self.data.push(b'\n'),
                // Such as a comment that keeps the connection open.
                End::OtherLine if self.data.is_empty() => {
                    output.append(&mut self.event);
                    self.keeps_line_feed = true;
                }
                End::OtherLine => {
                    self.other_lines
                        .extend(self.event[self.line_start..].trim_ascii_end());
                    self.other_lines.push(b'\n');
                }
                End::Event => self.end_event(&mut output)?,
            }
            self.line_start = self.event.len();
        }
        Ok(output.into())
    }

    /// Clients must drop an event that has not ended, but some act on it.
    fn finish(&mut self) -> Result<Bytes, BoxError> {
        let mut output = Vec::new();
        self.end_event(&mut output)?;
        Ok(output.into())
    }
}

#[cfg(test)]
mod tests {
    use wardkey_core::internal::CallerId;
    use wardkey_core::{Digest, ScopeSet};

    use super::*;
    use crate::ToolRule;

    fn filter<'a>(chunks: impl IntoIterator<Item = &'a [u8]>) -> String {
        let allowed = AllowedTools {
            rules: [ToolRule::new("read_*").expect("a rule")].into(),
            held: ScopeSet::default(),
        };
        let caller = CallerId::Owner("ada".parse().expect("an id"));
        let sessions = Sessions::new(&Digest::of("secret"), &caller).expect("a key");
        let mut filter = EventFilter::new(Some(allowed), sessions);
        let mut output = Vec::new();
        for chunk in chunks {
            output.extend(
                filter
                    .feed(Bytes::copy_from_slice(chunk))
                    .expect("a readable chunk"),
            );
        }
        output.extend(filter.finish().expect("a readable end"));
        String::from_utf8(output).expect("text")
    }

    #[test]
    fn a_list_is_filtered_and_all_else_is_unchanged_however_the_stream_is_split() {
        let list = "data: {\"id\":1,\nid: 7\ndata:\"result\":{\"tools\":[{\"name\":\"drop\"},{\"name\":\"read_a\"}]}}\n\n";
        let filtered = "id: 7\ndata: {\"id\":1,\"result\":{\"tools\":[{\"name\":\"read_a\"}],\"cacheScope\":\"private\"}}\n\n";
        let others = ": ping\n\nid: 1\ndata:\n\ndata: {\"result\":{\"content\":{\"tools\":[{\"name\":\"drop\"}]}}}\n\nevent: message\n";
        for ending in ["\n", "\r\n", "\r"] {
            let others = others.replace('\n', ending);
            let stream = format!("{others}{}{others}", list.replace('\n', ending));
            let expected = format!("{others}{filtered}{others}");
            let bytes = stream.as_bytes();
            for at in 0..=bytes.len() {
                assert_eq!(
                    filter([&bytes[..at], &bytes[at..]]),
                    expected,
                    "at byte {at}"
                );
            }
            assert_eq!(filter(bytes.chunks(1)), expected);
        }
    }
}
