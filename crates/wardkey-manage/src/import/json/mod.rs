//! Reads rows from JSON: an array of objects, such an array in a wrapper, or JSON Lines.
//!
//! Only the structure around the rows is walked here, so that one row at a time is in memory.
//! `serde_json` parses each value. Every object is its own header.

mod scan;

use std::collections::HashSet;

use serde_json::Value;

use self::scan::{Scanner, too_large};
use super::header::{Header, normalize};
use super::record::{Record, Step};
use super::report::RowProblem;
use super::row::flag;
use super::source::{MAX_ROW_BYTES, Source};

/// The fields under which APIs put their rows. A list under any other name, such as `errors` or
/// `tags`, may have objects with a `key` that is no credential.
const WRAPPER_NAMES: &str = "data items results result rows records value values content list \
    users agents services agentservices identities ratelimits apis workspaces";
const WRAPPER_ENDINGS: [&str; 3] = ["keys", "tokens", "credentials"];
const MAX_WRAPPER_DEPTH: usize = 3;
/// Fields that are true for a working key. Some programs leave a field out when it is false.
const SWITCHES: [&str; 6] = [
    "enabled",
    "active",
    "is_active",
    "is_enabled",
    "valid",
    "is_valid",
];
const MAX_FIELDS_REMEMBERED: usize = 1000;

enum Frame {
    List { has_items: bool },
    Object(Object),
}

#[derive(Default)]
struct Object {
    line: u64,
    /// The name under which a wrapper holds this object.
    name: String,
    members: Vec<(String, Value)>,
    has_members: bool,
    bytes: usize,
    is_in_list: bool,
    has_rows: bool,
}

#[derive(Clone, Copy, Default)]
struct SwitchValues {
    was_true: bool,
    was_false: bool,
    first_missing: Option<u64>,
}

pub(super) struct Json<'a> {
    scanner: Scanner,
    /// The fields of the last row.
    header: Header,
    /// The fields of every row so far.
    all_fields: Header,
    required: Vec<&'a str>,
    has_more_pages: bool,
    anchors: Vec<&'a str>,
    renames: &'a [(String, String)],
    stack: Vec<Frame>,
    seen: HashSet<String>,
    switches: [SwitchValues; SWITCHES.len()],
    last_line: u64,
}

/// Whether a text starts as JSON does, and not as a title such as `[Keys]`.
pub(super) fn is_json(head: &[u8]) -> bool {
    let Some((first, rest)) = head.trim_ascii_start().split_first() else {
        return false;
    };
    matches!(
        (first, rest.trim_ascii_start().first()),
        (b'[', None | Some(b'{' | b'[' | b']' | b'"')) | (b'{', None | Some(b'"' | b'}'))
    )
}

fn is_wrapper_name(name: &str) -> bool {
    let name = normalize(name);
    WRAPPER_NAMES.split(' ').any(|known| known == name)
        || WRAPPER_ENDINGS.iter().any(|ending| name.ends_with(ending))
}

pub(super) fn is_set(value: &Value) -> bool {
    match value {
        Value::Null | Value::Bool(false) => false,
        Value::String(text) => !text.is_empty(),
        Value::Array(items) => !items.is_empty(),
        _ => true,
    }
}

impl<'a> Json<'a> {
    pub(super) fn new(
        source: Source,
        anchors: &[&'a str],
        renames: &'a [(String, String)],
    ) -> Self {
        Self {
            scanner: Scanner::new(source),
            header: Header::default(),
            all_fields: Header {
                columns: Vec::new(),
                is_certain: true,
            },
            required: Vec::new(),
            has_more_pages: false,
            anchors: anchors.to_vec(),
            renames,
            stack: Vec::new(),
            seen: HashSet::new(),
            switches: Default::default(),
            last_line: 0,
        }
    }

    pub(super) fn source(&self) -> &Source {
        self.scanner.source()
    }

    pub(super) fn row_header(&self) -> &Header {
        &self.header
    }

    pub(super) fn all_fields(&self) -> &Header {
        &self.all_fields
    }

    /// Whether a wrapper around the rows has named a next page.
    pub(super) fn has_more_pages(&self) -> bool {
        self.has_more_pages
    }

    /// Makes a bad row of each later object that lacks one of these fields.
    pub(super) fn require(&mut self, fields: &[&'a str]) {
        self.required = fields.to_vec();
    }

    /// The next row. An error ends the import.
    pub(super) fn next(&mut self) -> Result<Step, RowProblem> {
        loop {
            let step = match self.stack.pop() {
                None => self.next_document()?,
                Some(Frame::List { has_items }) => self.next_item(has_items)?,
                Some(Frame::Object(object)) if self.scanner.take(b'}')? => self.close(object)?,
                Some(Frame::Object(object)) => {
                    self.next_member(object)?;
                    None
                }
            };
            if let Some(step) = step {
                return Ok(step);
            }
        }
    }

    fn next_document(&mut self) -> Result<Option<Step>, RowProblem> {
        if self.scanner.peek()?.is_none() {
            self.check_switches()?;
            return Ok(Some(Step::End));
        }
        if self.scanner.take(0xef)? {
            // Each of several joined files may start with a byte-order mark.
            self.scanner.expect(0xbb)?;
            self.scanner.expect(0xbf)?;
        } else if self.scanner.take(b'[')? {
            self.stack.push(Frame::List { has_items: false });
        } else {
            self.scanner.expect(b'{')?;
            self.stack.push(Frame::Object(Object {
                line: self.scanner.source().line(),
                ..Object::default()
            }));
        }
        Ok(None)
    }

    fn next_item(&mut self, has_items: bool) -> Result<Option<Step>, RowProblem> {
        if self.scanner.take(b']')? {
            return Ok(None);
        }
        if has_items {
            self.scanner.expect(b',')?;
        }
        self.stack.push(Frame::List { has_items: true });
        let is_object = self.scanner.take(b'{')?;
        let line = self.scanner.source().line();
        if is_object {
            self.stack.push(Frame::Object(Object {
                line,
                is_in_list: true,
                ..Object::default()
            }));
            return Ok(None);
        }
        self.scanner.read_value(Vec::new())?;
        let advice = "it is not an object; write each row as {\"key\": ...}";
        Ok(Some(Step::Bad(RowProblem::new(
            self.number_row(line),
            None,
            advice,
        ))))
    }

    fn next_member(&mut self, mut object: Object) -> Result<(), RowProblem> {
        let start = self.scanner.source().bytes_read();
        if object.has_members {
            self.scanner.expect(b',')?;
        }
        object.has_members = true;
        if self.scanner.peek()? != Some(b'"') {
            return Err(self.scanner.syntax_error());
        }
        let Value::String(name) = self.scanner.read_value(Vec::new())? else {
            return Err(self.scanner.syntax_error());
        };
        self.scanner.expect(b':')?;
        let may_hold_rows = !object.is_in_list
            && self.stack.len() < MAX_WRAPPER_DEPTH
            && is_wrapper_name(&name)
            && !self.has_anchor(&object);
        let mut inner: Option<Frame> = None;
        if may_hold_rows && self.scanner.take(b'{')? {
            inner = Some(Frame::Object(Object {
                line: self.scanner.source().line(),
                name,
                ..Object::default()
            }));
        } else if may_hold_rows && self.scanner.take(b'[')? {
            if self.scanner.peek()? == Some(b'{') {
                object.has_rows = true;
                inner = Some(Frame::List { has_items: false });
            } else {
                object
                    .members
                    .push((name, self.scanner.read_value(b"[".to_vec())?));
            }
        } else {
            object
                .members
                .push((name, self.scanner.read_value(Vec::new())?));
        }
        object.bytes += (self.scanner.source().bytes_read() - start) as usize;
        if object.bytes > MAX_ROW_BYTES {
            return Err(too_large(object.line));
        }
        self.stack.push(Frame::Object(object));
        self.stack.extend(inner);
        Ok(())
    }

    fn has_anchor(&self, object: &Object) -> bool {
        // A row names its key among its first fields, and the bound keeps a huge object linear.
        let names = object
            .members
            .iter()
            .take(100)
            .map(|(name, _)| name.as_str());
        Header::new(names, self.renames)
            .position_of_any(&self.anchors)
            .is_some()
    }

    /// Ends an object, which is a wrapper, a value of the object around it, or a row.
    fn close(&mut self, object: Object) -> Result<Option<Step>, RowProblem> {
        let is_empty_list = |(name, value): &(String, Value)| {
            value.as_array().is_some_and(Vec::is_empty) && is_wrapper_name(name)
        };
        let is_empty_page = !object.is_in_list
            && object.members.iter().any(is_empty_list)
            && !self.has_anchor(&object);
        let is_wrapper = object.has_rows || is_empty_page;
        if is_wrapper {
            self.check_wrapper(&object)?;
        }
        match self.stack.last_mut() {
            Some(Frame::Object(parent)) if is_wrapper => parent.has_rows = true,
            Some(Frame::Object(parent)) => {
                parent.bytes += object.bytes;
                parent
                    .members
                    .push((object.name, object.members.into_iter().collect()));
            }
            _ if is_wrapper => {}
            _ => return Ok(Some(self.row(object))),
        }
        Ok(None)
    }

    fn check_wrapper(&mut self, wrapper: &Object) -> Result<(), RowProblem> {
        let problem = |message: &str| Err(RowProblem::new(wrapper.line, None, message));
        let misplaced = "a key or a restriction stands beside the list of rows; put it in each row";
        if self.has_anchor(wrapper) {
            return problem(misplaced);
        }
        for (name, _) in wrapper.members.iter().filter(|(_, value)| is_set(value)) {
            match normalize(name).as_str() {
                "expiresat" | "revoked" | "revokedat" | "allowedips" => return problem(misplaced),
                "error" | "errors" => return problem("it reports an error; download it again"),
                "next" | "hasmore" | "nextcursor" | "nextpagetoken" => self.has_more_pages = true,
                _ => {}
            }
        }
        Ok(())
    }

    /// A store tells rows apart by their line, so rows that share one are numbered on from it.
    fn number_row(&mut self, line: u64) -> u64 {
        self.last_line = line.max(self.last_line + 1);
        self.last_line
    }

    fn row(&mut self, object: Object) -> Step {
        let line = self.number_row(object.line);
        let mut members = object.members;
        // Kong writes the column `consumer_id` as `"consumer": {"id": ...}`.
        let names: HashSet<String> = members.iter().map(|(name, _)| normalize(name)).collect();
        let mut nested_ids: Vec<(String, Value)> = Vec::new();
        for (name, value) in &members {
            let column = format!("{name}_id");
            if let Some(id) = value
                .get("id")
                .filter(|_| !names.contains(&normalize(&column)))
            {
                nested_ids.push((column, id.clone()));
            }
        }
        members.extend(nested_ids);

        self.header = Header::new(members.iter().map(|(name, _)| name.as_str()), self.renames);
        if let Err(message) = self.header.check(&self.required, "field") {
            let message = format!(
                "{message}. Each object is a row, which has each field once, if only as null. \
                 If the object wraps the rows, pick their list out, as with jq .NAME"
            );
            return Step::Bad(RowProblem::new(line, None, message));
        }
        let text = |(_, value): (String, Value)| match value {
            Value::Null => String::new(),
            Value::String(text) => text,
            other => other.to_string(),
        };
        let fields: Vec<String> = members.into_iter().map(text).collect();
        self.remember(line, &fields);
        Step::Row(Record {
            line,
            fields,
            may_be_prose: false,
        })
    }

    fn remember(&mut self, line: u64, fields: &[String]) {
        for column in &self.header.columns {
            let has_room = self.seen.len() < MAX_FIELDS_REMEMBERED && column.written.len() <= 256;
            if has_room && self.seen.insert(column.written.clone()) {
                self.all_fields.columns.push(column.clone());
            }
        }
        for (name, values) in SWITCHES.iter().zip(&mut self.switches) {
            match self
                .header
                .position(name)
                .map(|position| flag(&fields[position]))
            {
                Some(Some(true)) => values.was_true = true,
                Some(Some(false)) => values.was_false = true,
                Some(None) => {}
                None => values.first_missing = values.first_missing.or(Some(line)),
            }
        }
    }

    fn check_switches(&self) -> Result<(), RowProblem> {
        for (name, values) in SWITCHES.iter().zip(&self.switches) {
            if let Some(line) = values
                .first_missing
                .filter(|_| values.was_true && !values.was_false)
            {
                let message = format!(
                    "`{name}` is missing here and true wherever it is given, so missing may mean \
                     false; write it in every object"
                );
                return Err(RowProblem::new(line, None, message));
            }
        }
        Ok(())
    }
}
