//! Prints the HTTP API's objects: as they are for scripts, or as tables for people.

use std::io::{self, Write};

use comfy_table::{Table, presets};
use serde::Serialize;
use serde_json::Value;
use wardkey::{Changed, Page, RateLimit};

#[derive(Clone, Copy)]
pub(crate) enum Output {
    Tables,
    Json,
}

impl Output {
    pub(crate) fn is_json(self) -> bool {
        matches!(self, Self::Json)
    }

    /// Prints one object, a field to a line. A secret is set apart below.
    pub(crate) fn object(self, object: &impl Serialize) -> anyhow::Result<()> {
        let value = serde_json::to_value(object)?;
        let Some(fields) = value.as_object().filter(|_| !self.is_json()) else {
            return print(&printable_json(&format!("{value:#}")));
        };
        let mut table = plain_table();
        for (name, value) in fields {
            if !matches!(name.as_str(), "key" | "propagation") {
                table.add_row([heading(name), cell(name, value)]);
            }
        }
        print(&table.trim_fmt())?;
        if let Some(secret) = fields.get("key").and_then(Value::as_str) {
            print(&format!(
                "\nThe key, which is not shown again:\n\n  {secret}\n"
            ))?;
        }
        Ok(())
    }

    /// Prints an object after a change, and how far the change has spread.
    pub(crate) fn changed(self, changed: &Changed<impl Serialize>) -> anyhow::Result<()> {
        self.object(changed)?;
        self.propagation(changed.propagation())
    }

    pub(crate) fn propagation(self, propagation: wardkey::Propagation) -> anyhow::Result<()> {
        if !propagation.confirmed {
            eprintln!(
                "warning: the change is saved but not confirmed by {} node(s); it holds everywhere \
                 by {}. See `wardkey nodes`.",
                propagation.pending_nodes, propagation.settles_by
            );
        } else if !self.is_json() {
            print("Confirmed on every node.")?;
        }
        Ok(())
    }

    /// Prints a page, as a table of the named fields.
    pub(crate) fn page(self, page: &Page<impl Serialize>, columns: &[&str]) -> anyhow::Result<()> {
        if self.is_json() {
            return self.object(page);
        }
        self.table(&page.items, columns)?;
        if let Some(cursor) = &page.next_cursor {
            eprintln!("There are more; add --cursor {cursor}");
        }
        Ok(())
    }

    pub(crate) fn table(self, items: &[impl Serialize], columns: &[&str]) -> anyhow::Result<()> {
        if items.is_empty() {
            return print("None.");
        }
        let mut table = plain_table();
        table.set_header(columns.iter().map(|name| heading(name).to_uppercase()));
        for item in items {
            let item = serde_json::to_value(item)?;
            table.add_row(columns.iter().map(|name| cell(name, &item[name])));
        }
        print(&table.trim_fmt())
    }
}

pub(crate) fn print(text: &str) -> anyhow::Result<()> {
    Ok(writeln!(io::stdout(), "{text}")?)
}

/// `text` with what a terminal would act on escaped: control and bidirectional characters.
pub(crate) fn printable(text: &str) -> String {
    text.chars()
        .map(|c| {
            if is_terminal_control(c) {
                c.escape_default().to_string()
            } else {
                c.into()
            }
        })
        .collect()
}

/// `json` with escapes for the active characters that JSON allows in a string. Those below the space
/// are left alone: they are the layout, or escaped already.
fn printable_json(json: &str) -> String {
    let mut escaped = String::with_capacity(json.len());
    for c in json.chars() {
        if c > ' ' && is_terminal_control(c) {
            escaped.push_str(&format!("\\u{:04x}", u32::from(c)));
        } else {
            escaped.push(c);
        }
    }
    escaped
}

/// Whether a terminal acts on the character, or reorders the text around it.
fn is_terminal_control(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn plain_table() -> Table {
    let mut table = Table::new();
    table.load_style(presets::NOTHING);
    table
}

/// Splits a JSON name into words: `lastUsedAt` becomes `last used at`.
fn heading(name: &str) -> String {
    let mut words = String::new();
    for c in name.chars() {
        if c.is_uppercase() {
            words.push(' ');
        }
        words.extend(c.to_lowercase());
    }
    words
}

fn cell(name: &str, value: &Value) -> String {
    let text = match (name, value) {
        ("allowedIps", Value::Null) => "anywhere".into(),
        ("allowedIps", Value::Array(networks)) if networks.is_empty() => "nowhere".into(),
        ("expiresAt" | "lastUsedAt", Value::Null) => "never".into(),
        (_, Value::Null) => String::new(),
        (_, Value::Bool(true)) => "yes".into(),
        (_, Value::Bool(false)) => "no".into(),
        (_, Value::String(text)) => text.clone(),
        ("effectiveLimits", Value::Array(levels)) => {
            let lines: Vec<String> = levels.iter().map(describe_level).collect();
            lines.join("; ")
        }
        (_, Value::Array(items)) => items
            .iter()
            .map(|item| cell(name, item))
            .collect::<Vec<_>>()
            .join(", "),
        (_, Value::Object(fields)) if fields.is_empty() => String::new(),
        ("rateLimits" | "effectiveRateLimits", limit) => {
            serde_json::from_value::<RateLimit>(limit.clone())
                .map_or_else(|_| limit.to_string(), |limit| limit.to_string())
        }
        ("quota" | "effectiveQuota", quota) => {
            format!("{}/{}", quota["limit"], cell(name, &quota["period"]))
        }
        (_, other) => other.to_string(),
    };
    if text.is_empty() {
        "-".into()
    } else {
        printable(&text)
    }
}

/// Such as `owner ada: 60/min, 500/day (120 left)`.
fn describe_level(level: &Value) -> String {
    let mut limits: Vec<String> = ["rateLimits", "quota"]
        .iter()
        .map(|name| cell(name, &level[name]))
        .collect();
    limits.retain(|text| text != "-");
    let text = |name: &str| level[name].as_str().unwrap_or_default();
    let mut line = format!("{} {}: {}", text("level"), text("id"), limits.join(", "));
    if let Some(left) = level["quotaRemaining"].as_u64() {
        line += &format!(" ({left} left)");
    }
    line
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_cannot_drive_the_terminal() {
        assert_eq!(
            printable("é\x1b[2J\u{9b}\u{202e}"),
            r"é\u{1b}[2J\u{9b}\u{202e}"
        );
    }
}
