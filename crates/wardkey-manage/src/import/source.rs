//! The text of an export: decoded to UTF-8, with its lines counted.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::container;
use super::report::RowProblem;

/// The format and the header are found within this many bytes.
const HEAD_BYTES: u64 = 64 * 1024;
/// Bounds the memory for one row, and so what an unclosed quote can swallow.
pub(super) const MAX_ROW_BYTES: usize = 1024 * 1024;

pub(super) struct Source {
    reader: BufReader<Box<dyn Read>>,

    head: Vec<u8>,

    line: u64,
    bytes_read: u64,

    size: u64,
}

impl Source {
    /// Opens a file, or standard input for `-`. A binary one is an error that says what it is.
    pub(super) fn open(path: &Path, declared: Option<&'static Encoding>) -> io::Result<Self> {
        if is_standard_input(path) {
            return Self::decode(Box::new(io::stdin()), 0, declared);
        }
        let file = File::open(path)?;
        let size = file.metadata()?.len();
        Self::decode(Box::new(file), size, declared)
    }

    fn decode(
        bytes: Box<dyn Read>,
        size: u64,
        declared: Option<&'static Encoding>,
    ) -> io::Result<Self> {
        let (start, bytes) = peek(bytes, container::SIGNATURE_BYTES)?;
        if let Some(advice) = container::binary(&start) {
            return Err(io::Error::other(advice));
        }
        let encoding = match start[..] {
            [0xef, 0xbb, 0xbf, ..] => None,
            [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Some(UTF_16LE),
            [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Some(UTF_16BE),
            _ => declared.filter(|encoding| *encoding != UTF_8),
        };
        let is_utf16 = [Some(UTF_16LE), Some(UTF_16BE)].contains(&encoding);
        // UTF-8 is passed through, so that a byte which is not is an error and no replacement.
        let text = DecodeReaderBytesBuilder::new()
            .encoding(encoding)
            .bom_override(true)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(bytes);
        let text = LineFeeds {
            text,
            after_return: false,
        };
        let (head, text) = peek(Box::new(text), HEAD_BYTES)?;
        let size = if is_utf16 { size / 2 } else { size };
        Ok(Self {
            reader: BufReader::new(text),
            head,
            line: 1,
            bytes_read: 0,
            size,
        })
    }

    /// The start of the text, which reading yields too.
    pub(super) fn head(&self) -> &[u8] {
        &self.head
    }

    /// The line of the next byte, from 1.
    pub(super) fn line(&self) -> u64 {
        self.line
    }

    pub(super) fn bytes_read(&self) -> u64 {
        self.bytes_read
    }

    /// The size as UTF-8, or 0 if that is not known.
    pub(super) fn size(&self) -> u64 {
        self.size
    }

    /// The next line with its line feed, if it has one. It is empty at the end of the text.
    pub(super) fn read_line(&mut self) -> Result<Vec<u8>, RowProblem> {
        let mut bytes: Vec<u8> = Vec::new();
        let read = self
            .reader
            .by_ref()
            .take(MAX_ROW_BYTES as u64)
            .read_until(b'\n', &mut bytes);
        read.map_err(|error| RowProblem::new(self.line, None, error))?;
        if bytes.len() == MAX_ROW_BYTES {
            return Err(RowProblem::new(
                self.line,
                None,
                "the row is longer than 1 MiB",
            ));
        }
        self.line += u64::from(bytes.ends_with(b"\n"));
        self.bytes_read += bytes.len() as u64;
        Ok(bytes)
    }

    pub(super) fn peek_byte(&mut self) -> Result<Option<u8>, RowProblem> {
        let buffer = self
            .reader
            .fill_buf()
            .map_err(|error| RowProblem::new(self.line, None, error))?;
        Ok(buffer.first().copied())
    }

    /// Moves past the byte that `peek_byte` gave.
    pub(super) fn skip_byte(&mut self, byte: u8) {
        self.reader.consume(1);
        self.line += u64::from(byte == b'\n');
        self.bytes_read += 1;
    }
}

pub(super) fn is_standard_input(path: &Path) -> bool {
    path.as_os_str() == "-"
}

pub(super) fn utf8(bytes: Vec<u8>, line: u64) -> Result<String, RowProblem> {
    let advice = "the text is not UTF-8. Name its encoding, as in --encoding windows-1252, or \
                  save it as UTF-8";
    String::from_utf8(bytes).map_err(|_| RowProblem::new(line, None, advice))
}

/// Up to `count` bytes, and a reader that still starts with them.
fn peek(mut reader: Box<dyn Read>, count: u64) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut start = Vec::new();
    reader.by_ref().take(count).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(reader))))
}

/// Turns CRLF and CR into LF, so that lines are counted alike.
struct LineFeeds<R> {
    text: R,
    after_return: bool,
}

impl<R: Read> Read for LineFeeds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.text.read(buffer)?;
            let mut kept = 0;
            for at in 0..count {
                let byte = buffer[at];
                let ends_crlf = self.after_return && byte == b'\n';
                self.after_return = byte == b'\r';
                if !ends_crlf {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
            }
            if kept > 0 || count == 0 {
                return Ok(kept);
            }
        }
    }
}
