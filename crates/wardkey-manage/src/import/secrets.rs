//! Finds secrets that were pasted into a row's other fields, so that none is stored in the clear.

use std::ops::Range;

use serde_json::Value;
use wardkey_core::{Digest, Metadata, is_well_formed};

use super::credential::MAX_KEY_BYTES;
use super::header::is_token;

pub(super) const HIDDEN: &str = "[hidden]";
/// A shorter key counts only as a whole word, since it may well be part of an ordinary one.
const SHORTEST_INSIDE_A_WORD: usize = 8;
/// The characters of a Wardkey key from its last `_` on, and the most before that.
const WARDKEY_TAIL: usize = 50;
const WARDKEY_PREFIX: usize = 16;
/// No system with an old hash has a shorter secret after the visible start.
const SHORTEST_AFTER_START: usize = 24;

/// What is known of one row's secret. With nothing known, only Wardkey's own keys are found.
#[derive(Default)]
pub(super) struct Secrets<'a> {
    pub(super) plain: Option<&'a str>,
    pub(super) digest: Option<Digest>,
    /// The visible start of a key whose hash is too slow to try on every word.
    pub(super) start: Option<&'a str>,
}

impl Secrets<'_> {
    pub(super) fn are_in(&self, text: &str) -> bool {
        !self.find(text).is_empty()
    }

    /// Whether an id or a scope gives a secret away. A short key that is only part of it does not.
    pub(super) fn are_in_id(&self, id: &str) -> bool {
        self.find(id)
            .iter()
            .any(|found| found.len() >= SHORTEST_INSIDE_A_WORD.min(id.len()))
    }

    /// Replaces each secret in `text`, and returns whether there was one.
    pub(super) fn hide(&self, text: &mut String) -> bool {
        let mut found = self.find(text);
        if found.is_empty() {
            return false;
        }
        found.sort_by_key(|range| range.start);
        let mut hidden = String::new();
        let mut done: usize = 0;
        for range in found {
            if range.start >= done {
                hidden.push_str(&text[done..range.start]);
                hidden.push_str(HIDDEN);
            }
            done = done.max(range.end);
        }
        *text = hidden + &text[done..];
        true
    }

    /// Replaces each secret in the names and values of `metadata`, and returns whether there was one.
    pub(super) fn hide_in_metadata(&self, metadata: &mut Metadata) -> bool {
        let mut has_hidden = false;
        for (mut name, mut value) in std::mem::take(metadata) {
            has_hidden |= self.hide(&mut name);
            has_hidden |= self.hide_in_value(&mut value);
            metadata.insert(name, value);
        }
        has_hidden
    }

    fn hide_in_value(&self, value: &mut Value) -> bool {
        match value {
            Value::String(text) => self.hide(text),
            Value::Object(fields) => self.hide_in_metadata(fields),
            Value::Array(items) => {
                let mut has_hidden = false;
                for item in items {
                    has_hidden |= self.hide_in_value(item);
                }
                has_hidden
            }
            Value::Number(number) if self.are_in(&number.to_string()) => {
                *value = HIDDEN.into();
                true
            }
            _ => false,
        }
    }

    fn find(&self, text: &str) -> Vec<Range<usize>> {
        let mut found = wardkey_keys(text);
        if let Some(key) = self.plain {
            for (start, _) in text.match_indices(key) {
                let end = start + key.len();
                let is_word = !text[..start].ends_with(char::is_alphanumeric)
                    && !text[end..].starts_with(char::is_alphanumeric);
                if is_word || key.len() >= SHORTEST_INSIDE_A_WORD {
                    found.push(start..end);
                }
            }
            found.extend(keys_like(key, text));
        } else if let Some(digest) = self.digest {
            found.extend(
                words(text)
                    .into_iter()
                    .filter(|word| Digest::of(&text[word.clone()]) == digest),
            );
        }
        if let Some(visible) = self.start {
            let is_in_key = |byte: &u8| byte.is_ascii_alphanumeric() || b"_-".contains(byte);
            for (start, _) in text.match_indices(visible) {
                let after = start + visible.len();
                let rest = text[after..]
                    .bytes()
                    .take(MAX_KEY_BYTES)
                    .take_while(is_in_key)
                    .count();
                if rest >= SHORTEST_AFTER_START {
                    found.push(start..after + rest);
                }
            }
        }
        found
    }
}

/// For a key with a prefix such as `live_`: its secret part alone, and any other key of the same
/// prefix and length, which is probably another row's.
fn keys_like(key: &str, text: &str) -> Vec<Range<usize>> {
    let mut found: Vec<Range<usize>> = Vec::new();
    let start = key.get(..WARDKEY_PREFIX).unwrap_or_default();
    let Some(separator) = start.rfind('_') else {
        return found;
    };
    let (prefix, secret) = key.split_at(separator + 1);
    if !is_token(secret) {
        return found;
    }
    found.extend(
        text.match_indices(secret)
            .map(|(start, _)| start..start + secret.len()),
    );
    for (start, _) in text.match_indices(prefix) {
        let end = start + key.len();
        if text.get(start + prefix.len()..end).is_some_and(is_token) {
            found.push(start..end);
        }
    }
    found
}

fn wardkey_keys(text: &str) -> Vec<Range<usize>> {
    let mut found: Vec<Range<usize>> = Vec::new();
    for (separator, _) in text.match_indices('_') {
        let end = separator + WARDKEY_TAIL;
        let is_key = |start: &usize| text.get(*start..end).is_some_and(is_well_formed);
        if let Some(start) = (separator.saturating_sub(WARDKEY_PREFIX)..separator).find(is_key) {
            found.push(start..end);
        }
    }
    found
}

/// The parts of `text` that could be a key: all of it, and its words. Keys differ in the
/// punctuation that they contain, so the text is split in several ways.
fn words(text: &str) -> Vec<Range<usize>> {
    let mut words: Vec<Range<usize>> = Vec::new();
    words.push(0..text.len());
    for punctuation in ["_-.+/=|", "_-.", "_-", "_", ""] {
        let mut start: usize = 0;
        for (end, character) in text.char_indices().chain([(text.len(), ' ')]) {
            if !character.is_ascii_alphanumeric() && !punctuation.contains(character) {
                if end - start >= SHORTEST_INSIDE_A_WORD {
                    words.push(start..end);
                }
                start = end + character.len_utf8();
            }
        }
    }
    words.sort_by_key(|word| (word.start, word.end));
    words.dedup();
    words
}
