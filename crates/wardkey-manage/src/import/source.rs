//! The text of an export.

use std::io::{self, Cursor, Read};

use super::table::HEAD_BYTES;

/// Up to `count` bytes, and a reader that still starts with them.
pub(super) fn peek(mut reader: Box<dyn Read>, count: u64) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut start = Vec::new();
    reader.by_ref().take(count).read_to_end(&mut start)?;
    // The line feed makes the last line like every other.
    Ok((
        start.clone(),
        Box::new(
            Cursor::new(start).chain(reader).chain(&b"\n"[..usize::from(count == HEAD_BYTES)]),
        ),
    ))
}

/// Turns CRLF and CR into LF, so that lines are counted alike.
pub(super) struct LineFeeds<R> {
    pub(super) text: R,
    pub(super) after_return: bool,
}

impl<R: Read> Read for LineFeeds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let (count, mut kept) = (self.text.read(buffer)?, 0);
            for at in 0..count {
                let byte = buffer[at];
                if !(std::mem::replace(&mut self.after_return, byte == b'\r') && byte == b'\n') {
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
