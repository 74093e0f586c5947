//! Splits a stream of server-sent events into lines, however it was cut into chunks. Nothing is
//! buffered.

const DATA_FIELD: &[u8] = b"data:";
const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

#[derive(Default)]
pub(crate) struct Lines {
    state: State,
    /// The last chunk ended in a carriage return, so a line feed may complete that line ending.
    is_after_return: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    LineStart,
    /// This many bytes of `data:` have been read.
    Field(usize),
    Data,
    OtherField,
}

/// The part of one line that is in one chunk.
pub(crate) struct Piece<'a> {
    /// With the line ending, if the line ends here.
    pub(crate) bytes: &'a [u8],
    /// What the piece adds to the event's data.
    pub(crate) data: &'a [u8],
    pub(crate) end: End,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum End {
    /// The line goes on in the next chunk.
    Unfinished,
    DataLine,
    OtherLine,
    /// The line is blank, which ends an event.
    Event,
    /// The piece is only the line feed of a line that has already ended.
    LateLineFeed,
}

impl Lines {
    /// Takes the next piece off the front of `chunk`.
    pub(crate) fn next<'a>(&mut self, chunk: &mut &'a [u8]) -> Option<Piece<'a>> {
        let first = *chunk.first()?;
        if std::mem::take(&mut self.is_after_return) && first == b'\n' {
            return Some(Piece {
                bytes: chunk.split_off(..1)?,
                data: &[],
                end: End::LateLineFeed,
            });
        }
        let text_len = memchr::memchr2(b'\n', b'\r', chunk).unwrap_or(chunk.len());
        let (text, rest) = chunk.split_at(text_len);
        let data = self.read_text(text);
        let ending_len = if rest.starts_with(b"\r\n") {
            2
        } else {
            rest.len().min(1)
        };
        self.is_after_return = rest == b"\r";
        let end = match ending_len {
            0 => End::Unfinished,
            _ => match std::mem::take(&mut self.state) {
                State::LineStart => End::Event,
                State::Data => End::DataLine,
                State::Field(_) | State::OtherField => End::OtherLine,
            },
        };
        let bytes = chunk.split_off(..text_len + ending_len)?;
        Some(Piece { bytes, data, end })
    }

    /// Returns the part of `text` that is data.
    fn read_text<'a>(&mut self, mut text: &'a [u8]) -> &'a [u8] {
        loop {
            let matched = match self.state {
                State::Data => return text,
                State::OtherField => return &[],
                State::LineStart => 0,
                State::Field(matched) => matched,
            };
            let Some(byte) = text.split_off_first() else {
                return &[];
            };
            self.state = if matched == 0 && BYTE_ORDER_MARK.contains(byte) {
                State::Field(0)
            } else if *byte != DATA_FIELD[matched] {
                State::OtherField
            } else if matched + 1 == DATA_FIELD.len() {
                State::Data
            } else {
                State::Field(matched + 1)
            };
        }
    }
}
