//! Lines that database clients, shells and people put around a table's rows.

use super::fields::DELIMITERS;
use crate::import::spelling::is_digits;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Noise {
    /// Dashes or the like, under a header or around a box.
    Ruler,
    /// A prompt, a whole statement, a command's tag or a count of rows.
    ClientOutput,
    Comment,
    /// A total, or a word such as `Done`, after the rows.
    Footer,
    /// An error message, so rows may be missing.
    Failure,
    /// A query with no `;`, which may go on in the next lines.
    OpenQuery,
    /// A statement that only a dump has.
    Dump,
    Html,
    /// The start of a record in psql's `\x` or MySQL's `\G` display.
    Expanded,
}

pub(super) fn classify(line: &str) -> Option<Noise> {
    let line = line.trim();
    // A spreadsheet pads a line to the table's width, and may put it in quotes.
    let bare = line.trim_end_matches(DELIMITERS).trim_matches('"');
    let lower = bare.to_ascii_lowercase();
    let is_ended = line.ends_with(';');
    if lower.starts_with("-[ record ") || (lower.starts_with("***") && lower.contains(". row *")) {
        Some(Noise::Expanded)
    } else if is_ruler(line) {
        Some(Noise::Ruler)
    } else if is_html(&lower) {
        Some(Noise::Html)
    } else if is_dump(&lower) {
        Some(Noise::Dump)
    } else if is_query(bare, &lower) {
        Some(if is_ended {
            Noise::ClientOutput
        } else {
            Noise::OpenQuery
        })
    } else if is_prompt(bare)
        || is_tag(bare)
        || is_row_count(&lower)
        || is_notice(&lower)
        || (is_ended && is_statement(&lower))
    {
        Some(Noise::ClientOutput)
    } else if starts_with_any(&lower, &["# ", "## ", "-- ", "// ", "/* ", "```"]) {
        Some(Noise::Comment)
    } else if starts_with_any(&lower, &["error:", "error ", "fatal:", "psql:", "curl:"])
        || ["forbidden", "unauthorized"].contains(&lower.as_str())
    {
        Some(Noise::Failure)
    } else if is_total(&lower)
        || ["done", "end", "eof", "ok", "exit", "quit"].contains(&lower.as_str())
    {
        Some(Noise::Footer)
    } else {
        None
    }
}

pub(super) fn is_box_drawing(character: char) -> bool {
    ('\u{2500}'..='\u{257f}').contains(&character)
}

fn starts_with_any(text: &str, starts: &[&str]) -> bool {
    starts.iter().any(|start| text.starts_with(start))
}

fn is_ruler(line: &str) -> bool {
    let is_stroke = |c: char| "-=_~".contains(c) || is_box_drawing(c);
    line.chars()
        .all(|c| is_stroke(c) || "+|: \t,;\"".contains(c))
        && line.chars().filter(|c| is_stroke(*c)).count() >= 2
}

fn is_html(lower: &str) -> bool {
    let Some(tag) = lower.strip_prefix('<') else {
        return false;
    };
    let name = tag
        .trim_start_matches('/')
        .split([' ', '>', '/'])
        .next()
        .unwrap_or_default();
    let names =
        "!doctype ?xml !-- html head body title table tr td th div p h1 h2 br hr pre center";
    names.split(' ').any(|known| known == name)
}

fn is_dump(lower: &str) -> bool {
    let statements = [
        "insert into ",
        "insert ignore ",
        "replace into ",
        "create table ",
        "drop table ",
        "lock tables ",
        "pragma foreign_keys",
        "/*!",
        "-- postgresql database dump",
        "-- mysql dump",
        "-- mariadb dump",
    ];
    starts_with_any(lower, &statements)
        || (lower.starts_with("copy ") && lower.contains(" from stdin"))
}

fn is_query(bare: &str, lower: &str) -> bool {
    lower == "select"
        || bare.starts_with("SELECT ")
        || (lower.starts_with("select ") && lower.contains(" from "))
}

fn is_statement(lower: &str) -> bool {
    let verbs = "set use begin start commit rollback copy alter create grant show table select \
                 update delete unlock from where order limit";
    let first = lower.split(' ').next().unwrap_or_default();
    verbs.split(' ').any(|verb| verb == first)
}

fn is_prompt(bare: &str) -> bool {
    let first = bare.split(' ').next().unwrap_or_default();
    let endings = [
        "=#", "=>", "-#", "->", "(#", "(>", "*#", "*>", "!#", "!>", ":~$", ":~#",
    ];
    let is_meta_command = first.starts_with('\\') && (first.len() == 2 || first == "\\copy");
    ["$", "%", ">>>", "mysql>", "sqlite>", "...>"].contains(&first)
        || bare.starts_with("MariaDB [")
        || (is_meta_command && first != "\\N")
        || (!first.contains(DELIMITERS) && endings.iter().any(|ending| first.ends_with(ending)))
}

/// What a client prints when a command is done, such as `SET` or `COPY 3`.
fn is_tag(bare: &str) -> bool {
    let (word, count) = bare.split_once(' ').unwrap_or((bare, "0"));
    let tags = [
        "SET", "RESET", "BEGIN", "COMMIT", "ROLLBACK", "COPY", "UPDATE", "DELETE", "Bye",
    ];
    tags.contains(&word) && is_digits(count)
}

/// Such as `(3 rows)`, `3 rows in set (0.00 sec)` or `[3 rows x 2 columns]`.
fn is_row_count(lower: &str) -> bool {
    let Some((count, rest)) = lower.trim_start_matches(['(', '[']).split_once(' ') else {
        return false;
    };
    let noun = rest.split([' ', ')', '(', '.']).next().unwrap_or_default();
    is_digits(count) && ["row", "rows", "record", "records"].contains(&noun)
}

fn is_notice(lower: &str) -> bool {
    let starts = [
        "mysql: [warning]",
        "warning: ",
        "notice: ",
        "time: ",
        "empty set",
        "query ok",
        "database changed",
        "timing is ",
        "pager usage is ",
        "output format is ",
        "field separator is ",
    ];
    starts_with_any(lower, &starts) || lower.contains("dtype: ")
}

/// A word such as `Total`, with nothing but numbers after it.
fn is_total(lower: &str) -> bool {
    let words = lower.trim_matches(|c: char| !c.is_alphabetic());
    let totals = ["total", "totals", "subtotal", "grand total", "sum", "count"];
    let count = lower
        .trim_start_matches(|c: char| !c.is_alphanumeric())
        .strip_prefix(words);
    // `total1` is one word, and could be a key.
    totals.contains(&words) && count.is_some_and(|rest| !rest.starts_with(char::is_alphanumeric))
}
