//! Reads the usage in an answer as it passes, whether that is JSON or an event stream.

use bytes::Bytes;

use super::api::LlmApi;
use super::usage::{self, Tokens, Usage};
use crate::formats::scanner::{Picked, Scanner};
use crate::formats::sse::{End, Lines, Piece};

/// An event that grows beyond this is not the usage chunk, and is no longer held back.
const MAX_HELD_BYTES: usize = 16 * 1024;

/// The types of the events that come before any output.
const OPENING_EVENTS: &[&str] = &[
    "message_start",
    "ping",
    "response.created",
    "response.queued",
    "response.in_progress",
];
const ERROR_EVENTS: &[&str] = &["error", "response.failed"];

/// What an answer has cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Reported(Tokens),
    /// The answer had an error, and no output.
    Failed,
    /// The answer has not said, or not to its end. It has used at least this much.
    Unknown(Tokens),
}

pub(crate) struct AnswerReader {
    /// `None` until the first byte that is not white space. Servers label their answers wrongly
    /// too often to go by the content type.
    format: Option<Format>,
    lines: Lines,
    scanner: Scanner,
    usage: Usage,
    event: Event,
    /// How many events, or JSON documents, have had output.
    outputs: u64,
    has_error: bool,
    /// Set if the usage chunk is left out.
    held: Option<Held>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Json,
    Events,
}

/// What the current event has had so far.
#[derive(Default)]
struct Event {
    has_object: bool,
    has_usage: bool,
    is_error: bool,
}

/// The start of an event that may yet turn out to be the usage chunk.
#[derive(Default)]
struct Held {
    bytes: Vec<u8>,
    /// Part of the current event has been passed on, so the rest must be too.
    is_released: bool,
    /// The line that has just ended was left out.
    has_dropped: bool,
}

impl AnswerReader {
    /// With `hides_usage`, OpenAI's last chunk, which has only the usage, is left out.
    pub(crate) fn new(api: LlmApi, hides_usage: bool) -> Self {
        Self {
            format: None,
            lines: Lines::default(),
            scanner: Scanner::new(usage::paths(api)),
            usage: Usage::new(api),
            event: Event::default(),
            outputs: 0,
            has_error: false,
            held: hides_usage.then(Held::default),
        }
    }

    pub(crate) fn hides_usage(&self) -> bool {
        self.held.is_some()
    }

    /// Reads a chunk, and returns what the client gets now.
    pub(crate) fn feed(&mut self, chunk: Bytes) -> Bytes {
        if self.format.is_none() {
            self.format = chunk.trim_ascii_start().first().map(|first| match first {
                b'{' | b'[' => Format::Json,
                _ => Format::Events,
            });
        }
        match self.format {
            None => chunk,
            Some(Format::Json) => {
                self.scan(&chunk);
                chunk
            }
            Some(Format::Events) => self.feed_events(chunk),
        }
    }

    /// Call this if the answer ends cleanly. Returns whatever had been held back.
    pub(crate) fn finish(&mut self) -> Bytes {
        self.end_event();
        self.usage.note_end();
        let held = self
            .held
            .as_mut()
            .map(|held| std::mem::take(&mut held.bytes));
        held.unwrap_or_default().into()
    }

    pub(crate) fn outcome(&self) -> Outcome {
        let tokens = self.usage.tokens();
        if self.usage.is_complete() {
            Outcome::Reported(tokens)
        } else if self.has_error && self.outputs == 0 {
            Outcome::Failed
        } else {
            Outcome::Unknown(tokens)
        }
    }

    fn feed_events(&mut self, chunk: Bytes) -> Bytes {
        let mut rest = &chunk[..];
        // The output is the chunk itself until something is held back or left out.
        let mut output = Output::Prefix(0);
        while let Some(piece) = self.lines.next(&mut rest) {
            if piece.data.trim_ascii() == b"[DONE]" {
                self.usage.note_end();
            }
            self.scan(piece.data);
            let is_usage_chunk = self.event.has_usage && !self.scanner.has_choice();
            if let Some(held) = &mut self.held {
                held.pass(
                    &piece,
                    is_usage_chunk,
                    self.scanner.has_choice(),
                    &chunk,
                    &mut output,
                );
            }
            if piece.end == End::Event {
                self.end_event();
            }
        }
        match (&self.held, output) {
            (None, _) => chunk,
            (Some(_), Output::Prefix(len)) => chunk.slice(..len),
            (Some(_), Output::Copied(bytes)) => bytes.into(),
        }
    }

    fn scan(&mut self, json: &[u8]) {
        self.event.has_object = self.event.has_object || json.contains(&b'{');
        self.scanner.feed(json, |Picked { path, json }| {
            if path == usage::ERROR {
                self.event.is_error = true;
            } else {
                self.event.has_usage |= path == usage::USAGE;
                self.usage.update(path, &json);
            }
        });
    }

    fn end_event(&mut self) {
        let event = std::mem::take(&mut self.event);
        let is_error = event.is_error || self.scanner.has_type_in(ERROR_EVENTS);
        self.has_error |= is_error;
        let has_output = match self.format {
            // A list in JSON is one document, and may have output before its error.
            Some(Format::Json) => !is_error || self.usage.tokens() != Tokens::default(),
            _ => !is_error && !self.scanner.has_type_in(OPENING_EVENTS),
        };
        self.outputs += u64::from(event.has_object && has_output);
        if event.has_usage && !self.scanner.has_choice() {
            self.usage.note_end();
        }
        self.scanner.reset();
    }
}

/// What the client gets of one chunk.
enum Output {
    /// This many bytes from the chunk's start.
    Prefix(usize),
    Copied(Vec<u8>),
}

impl Output {
    fn push(&mut self, bytes: &[u8], chunk: &[u8]) {
        match self {
            Self::Prefix(len) if chunk[*len..].starts_with(bytes) => *len += bytes.len(),
            Self::Prefix(len) => *self = Self::Copied([&chunk[..*len], bytes].concat()),
            Self::Copied(copy) => copy.extend_from_slice(bytes),
        }
    }
}

impl Held {
    /// Holds a piece back only until its event shows a choice, or ends.
    fn pass(
        &mut self,
        piece: &Piece<'_>,
        is_usage_chunk: bool,
        has_choice: bool,
        chunk: &[u8],
        output: &mut Output,
    ) {
        if piece.end == End::LateLineFeed && self.bytes.is_empty() {
            if !self.has_dropped {
                output.push(piece.bytes, chunk);
            }
            return;
        }
        let ends_event = piece.end == End::Event;
        self.is_released |= has_choice || self.bytes.len() + piece.bytes.len() > MAX_HELD_BYTES;
        self.has_dropped = ends_event && is_usage_chunk && !self.is_released;
        if self.has_dropped {
            self.bytes.clear();
        } else if self.is_released || ends_event {
            output.push(&self.bytes, chunk);
            output.push(piece.bytes, chunk);
            self.bytes.clear();
        } else {
            self.bytes.extend_from_slice(piece.bytes);
        }
        self.is_released &= !ends_event;
    }
}

#[cfg(test)]
mod tests;
