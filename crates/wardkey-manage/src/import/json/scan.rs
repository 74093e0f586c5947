//! Reads the punctuation and the single values of a JSON text.

use serde_json::Value;

use crate::import::report::RowProblem;
use crate::import::source::{MAX_ROW_BYTES, Source, utf8};

pub(super) struct Scanner {
    source: Source,
}

impl Scanner {
    pub(super) fn new(source: Source) -> Self {
        Self { source }
    }

    pub(super) fn source(&self) -> &Source {
        &self.source
    }

    /// Reads one value. `bytes` is empty, or the bracket that has opened the value already. A number
    /// is returned as its text, so that a long id keeps every digit.
    pub(super) fn read_value(&mut self, mut bytes: Vec<u8>) -> Result<Value, RowProblem> {
        self.peek()?;
        let line = self.source.line();
        let mut depth = bytes.len();
        let mut is_in_string = false;
        let mut is_escaped = false;
        loop {
            let Some(byte) = self.source.peek_byte()? else {
                return Err(self.syntax_error());
            };
            let is_outside = depth == 0 && !is_in_string;
            if is_outside && (b",:]}".contains(&byte) || byte.is_ascii_whitespace()) {
                break;
            }
            match byte {
                _ if is_escaped => is_escaped = false,
                b'"' => is_in_string = !is_in_string,
                b'\\' if is_in_string => is_escaped = true,
                b'[' | b'{' if !is_in_string => depth += 1,
                b']' | b'}' if !is_in_string => depth -= 1,
                _ => {}
            }
            self.source.skip_byte(byte);
            bytes.push(byte);
            if bytes.len() > MAX_ROW_BYTES {
                return Err(too_large(line));
            }
        }
        let text = utf8(bytes, line)?;
        match serde_json::from_str(&text) {
            Ok(Value::Number(_)) => Ok(Value::String(text)),
            Ok(value) => Ok(value),
            // Python writes a missing number so.
            Err(_) if text == "NaN" => Ok(Value::Null),
            Err(_) => Err(RowProblem::new(line, None, "it is not JSON")),
        }
    }

    /// The next byte that is not white space.
    pub(super) fn peek(&mut self) -> Result<Option<u8>, RowProblem> {
        loop {
            match self.source.peek_byte()? {
                Some(byte) if byte.is_ascii_whitespace() => self.source.skip_byte(byte),
                other => return Ok(other),
            }
        }
    }

    /// Moves past `byte`, if that is next.
    pub(super) fn take(&mut self, byte: u8) -> Result<bool, RowProblem> {
        let is_next = self.peek()? == Some(byte);
        if is_next {
            self.source.skip_byte(byte);
        }
        Ok(is_next)
    }

    pub(super) fn expect(&mut self, byte: u8) -> Result<(), RowProblem> {
        if self.take(byte)? {
            Ok(())
        } else {
            Err(self.syntax_error())
        }
    }

    pub(super) fn syntax_error(&mut self) -> RowProblem {
        let message = match self.source.peek_byte() {
            Ok(None) => "the JSON is cut off; export it again",
            _ => "it is not JSON",
        };
        RowProblem::new(self.source.line(), None, message)
    }
}

pub(super) fn too_large(line: u64) -> RowProblem {
    let advice = "the object is larger than 1 MiB; if it wraps the rows, pick their list out, as \
                  with jq .NAME";
    RowProblem::new(line, None, advice)
}
