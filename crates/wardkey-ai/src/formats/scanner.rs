//! Picks a few small members out of JSON of any size, as it streams past.
//!
//! Only the nesting and the strings are followed, which is enough to tell a member from the same
//! text inside a string or deeper down. The JSON is not validated.

/// The longest name or `type` that is looked for.
const MAX_NAME_BYTES: usize = 24;
/// A larger value is not picked.
const MAX_VALUE_BYTES: usize = 64 * 1024;

/// A member of the outermost object, or of an object directly inside it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Path {
    pub(crate) parent: Option<&'static str>,
    pub(crate) name: &'static str,
}

/// An object that was found at one of the paths.
pub(crate) struct Picked {
    pub(crate) path: Path,
    pub(crate) json: Vec<u8>,
}

pub(crate) struct Scanner {
    paths: &'static [Path],
    /// The outermost object is at depth 1. A list around such objects does not count.
    depth: usize,
    string: Option<StringState>,
    /// The latest string at depths 1 and 2. Before a `{` or `[`, that is the member's name.
    names: [Name; 2],
    /// Whether the value at depth 2 is an object, and not a list.
    is_in_object: bool,
    picking: Option<(Picked, usize)>,
    has_choice: bool,
    /// The outermost object's `type`.
    kind: Name,
    /// Whether the latest string at depth 1 was `type`.
    is_before_kind: bool,
}

#[derive(Clone, Copy)]
enum StringState {
    Text,
    AfterBackslash,
}

#[derive(Clone, Copy, Default)]
struct Name {
    bytes: [u8; MAX_NAME_BYTES],
    /// Above the size of `bytes` for a string that is too long to be a name.
    len: usize,
}

impl Name {
    fn push(&mut self, text: &[u8]) {
        let end = self.len.saturating_add(text.len());
        if let Some(room) = self.bytes.get_mut(self.len..end) {
            room.copy_from_slice(text);
        }
        self.len = end;
    }

    fn is(&self, name: &str) -> bool {
        self.bytes.get(..self.len) == Some(name.as_bytes())
    }
}

impl Scanner {
    pub(crate) fn new(paths: &'static [Path]) -> Self {
        Self {
            paths,
            depth: 0,
            string: None,
            names: Default::default(),
            is_in_object: false,
            picking: None,
            has_choice: false,
            kind: Name::default(),
            is_before_kind: false,
        }
    }

    /// Forgets the document so far, to read another.
    pub(crate) fn reset(&mut self) {
        *self = Self::new(self.paths);
    }

    /// Whether the document has a list `choices` with an object in it.
    pub(crate) fn has_choice(&self) -> bool {
        self.has_choice
    }

    /// Whether the outermost object's `type` is one of these.
    pub(crate) fn has_type_in(&self, types: &[&str]) -> bool {
        types.iter().any(|name| self.kind.is(name))
    }

    pub(crate) fn feed(&mut self, mut json: &[u8], mut found: impl FnMut(Picked)) {
        while !json.is_empty() {
            let len = match self.string {
                Some(state) => self.read_string(json, state),
                None => self.read_structure(json),
            };
            let (read, rest) = json.split_at(len);
            json = rest;
            let Some((picked, depth)) = &mut self.picking else {
                continue;
            };
            // What comes before the object's first brace is not part of it.
            let read = if picked.json.is_empty() { b"{" } else { read };
            if picked.json.len() + read.len() > MAX_VALUE_BYTES {
                self.picking = None;
                continue;
            }
            picked.json.extend_from_slice(read);
            if self.depth == *depth
                && let Some((picked, _)) = self.picking.take()
            {
                found(picked);
            }
        }
    }

    /// Reads up to the next quote or backslash, and returns how many bytes that took.
    fn read_string(&mut self, json: &[u8], state: StringState) -> usize {
        if let StringState::AfterBackslash = state {
            self.string = Some(StringState::Text);
            return 1;
        }
        let stop = memchr::memchr2(b'"', b'\\', json);
        let is_end = stop.is_some_and(|stop| json[stop] == b'"');
        let len = stop.map_or(json.len(), |stop| stop + 1);
        if let Some(name) = self.names.get_mut(self.depth.wrapping_sub(1)) {
            name.push(&json[..len - usize::from(is_end)]);
        }
        if is_end && self.depth == 1 {
            if self.is_before_kind {
                self.kind = self.names[0];
            }
            self.is_before_kind = self.names[0].is("type");
        }
        if stop.is_some() {
            self.string = (!is_end).then_some(StringState::AfterBackslash);
        }
        len
    }

    /// Reads up to the next quote or bracket, and returns how many bytes that took.
    fn read_structure(&mut self, json: &[u8]) -> usize {
        let is_stop = |byte: &u8| matches!(byte, b'"' | b'{' | b'}' | b'[' | b']');
        let Some(stop) = json.iter().position(is_stop) else {
            return json.len();
        };
        match json[stop] {
            b'"' => {
                self.string = Some(StringState::Text);
                if let Some(name) = self.names.get_mut(self.depth.wrapping_sub(1)) {
                    name.len = 0;
                }
            }
            b'[' if self.depth == 0 => {}
            b'[' => self.open(false),
            b'{' => self.open(true),
            _ => self.depth = self.depth.saturating_sub(1),
        }
        stop + 1
    }

    fn open(&mut self, is_object: bool) {
        if is_object && self.picking.is_none() && (1..=2).contains(&self.depth) {
            let [outer, inner] = &self.names;
            let is_here = |path: &&Path| match path.parent {
                None => self.depth == 1 && outer.is(path.name),
                Some(parent) => {
                    self.depth == 2 && self.is_in_object && outer.is(parent) && inner.is(path.name)
                }
            };
            let json = Vec::new();
            self.picking = self
                .paths
                .iter()
                .find(is_here)
                .map(|&path| (Picked { path, json }, self.depth));
            self.has_choice |= self.depth == 2 && !self.is_in_object && outer.is("choices");
        }
        if self.depth == 1 {
            self.is_in_object = is_object;
        }
        self.depth += 1;
    }
}
