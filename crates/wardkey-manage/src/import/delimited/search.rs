//! Finds the header among a file's first lines.

use super::fields::{DELIMITERS, Fields};
use super::noise::{Noise, classify, is_box_drawing};
use crate::import::container;
use crate::import::header::{Header, is_token};

const MAX_LINES: usize = 50;

pub(super) struct FoundHeader {
    pub(super) header: Header,
    pub(super) delimiter: char,
    /// The header's line, from 1.
    pub(super) line: usize,
    /// Lines above the header that look like rows.
    pub(super) rows_above: Vec<u64>,
}

/// The first line that has one of the `anchors` and is not itself a row, or why there is none.
pub(super) fn find_header(
    head: &str,
    anchors: &[&str],
    renames: &[(String, String)],
) -> Result<FoundHeader, String> {
    let lines: Vec<&str> = head.lines().take(MAX_LINES).collect();
    let mut titles: Vec<(u64, &str)> = Vec::new();
    let mut query_end: usize = 0;
    for (index, line) in lines.iter().enumerate() {
        let noise = classify(line);
        match noise {
            _ if index < query_end => continue,
            Some(Noise::Dump) => return Err(container::SQL_DUMP.into()),
            Some(Noise::Html) => return Err(container::HTML.into()),
            Some(Noise::Expanded) => return Err(container::EXPANDED.into()),
            Some(Noise::OpenQuery) => {
                // The columns that a query lists look like a header.
                query_end = index + lines[index..].iter().position(has_from).unwrap_or(0) + 1;
                continue;
            }
            // Some tools write the header as a comment.
            None | Some(Noise::Comment) => {}
            Some(_) => continue,
        }
        if line.trim_start().starts_with(is_box_drawing) {
            return Err(container::DRAWN.into());
        }
        if let Some((delimiter, mut header)) = parse(line, anchors, renames) {
            header.is_certain |= header.count_common_names() >= 2;
            let width = header.width();
            let mut alike: Vec<(u64, Fields)> = Vec::new();
            for (number, title) in &titles {
                alike.push((*number, Fields::quoted(title, delimiter)));
            }
            alike.retain(|(_, fields)| fields.fits(width));
            // In a file with no header, a key may be named `key`.
            let follows_a_row = width > 1
                && alike
                    .iter()
                    .any(|(_, fields)| fields.count_filled() == width);
            if header.is_certain || !(header.has_values() || follows_a_row || noise.is_some()) {
                alike
                    .retain(|(_, fields)| fields.values.iter().any(|value| is_token(value.trim())));
                let rows_above = alike.iter().map(|(number, _)| *number).collect();
                return Ok(FoundHeader {
                    header,
                    delimiter,
                    line: index + 1,
                    rows_above,
                });
            }
        }
        if noise.is_none() {
            titles.push((index as u64 + 1, line));
        }
    }
    if head.trim().is_empty() {
        return Err("it is empty. Export the table with its header, even if it has no rows".into());
    }
    let starts_json = |line: &&str| {
        line.trim() == "["
            || line.trim_start().starts_with("[{")
            || line.trim_start().starts_with('{')
    };
    if let Some(index) = lines.iter().position(starts_json) {
        return Err(format!(
            "line {} starts JSON; remove all that is not JSON",
            index + 1
        ));
    }
    Err(format!(
        "no header row has the column `{}`. Export the table as CSV with its header, check \
         --from, or name the column, as in --column {}=HEADER",
        anchors.join("` or `"),
        anchors.first().unwrap_or(&"key")
    ))
}

fn has_from(line: &&str) -> bool {
    line.split_whitespace()
        .any(|word| word.eq_ignore_ascii_case("from"))
}

/// The line as a header, split by the delimiter that gives it the most columns.
fn parse(line: &str, anchors: &[&str], renames: &[(String, String)]) -> Option<(char, Header)> {
    let split = |delimiter: char| {
        let fields = Fields::quoted(line, delimiter);
        (
            delimiter,
            Header::new(fields.values.iter().map(String::as_str), renames),
        )
    };
    DELIMITERS
        .into_iter()
        .map(split)
        .filter(|(_, header)| header.position_of_any(anchors).is_some())
        .max_by_key(|(_, header)| header.width())
}
