//! How databases, spreadsheets and data frames spell missing values, ids and lists.

/// Above this, a floating-point number cannot hold every whole number.
const LARGEST_EXACT_FLOAT: u64 = 1 << 53;

pub(super) fn is_missing(text: &str) -> bool {
    matches!(
        text,
        "" | "NULL"
            | "null"
            | "\\N"
            | "[NULL]"
            | "(null)"
            | "<null>"
            | "<nil>"
            | "None"
            | "NaN"
            | "nan"
            | "NaT"
            | "<NA>"
    )
}

/// Whether a spreadsheet has put a rounded number, an error or a formula in place of the value.
pub(super) fn is_mangled(text: &str) -> bool {
    let errors = [
        "#N/A", "#NAME?", "#REF!", "#VALUE!", "#NUM!", "#DIV/0!", "#NULL!", "#ERROR!",
    ];
    errors.contains(&text)
        || text.starts_with("####")
        || text.starts_with("=\"")
        || is_rounded(text)
}

/// Whether the text is like `1.23457E+17`. One like `12e4` may be hexadecimal, and is not.
fn is_rounded(text: &str) -> bool {
    let Some((mantissa, exponent)) = text.split_once(['e', 'E']) else {
        return false;
    };
    let unsigned = exponent.strip_prefix('+');
    match mantissa.split_once(['.', ',']) {
        Some((whole, fraction)) => {
            is_digits(whole) && is_digits(fraction) && is_digits(unsigned.unwrap_or(exponent))
        }
        None => is_digits(mantissa) && unsigned.is_some_and(is_digits),
    }
}

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The digits of a whole number that is written as a data frame does, such as `7.0`.
pub(super) fn whole_part(text: &str) -> Option<&str> {
    text.strip_suffix(".0")
        .or_else(|| text.strip_suffix(".00"))
        .filter(|digits| is_digits(digits))
}

/// An id as its system had it. One that has lost digits is an error, as it could be another's.
pub(super) fn id(text: &str) -> Result<&str, &'static str> {
    let is_exact = |digits: &str| {
        digits
            .parse()
            .is_ok_and(|number: u64| number < LARGEST_EXACT_FLOAT)
    };
    match whole_part(text) {
        Some(digits) if is_exact(digits) => Ok(digits),
        None if !is_mangled(text) => Ok(text),
        _ => Err(
            "a spreadsheet or a data frame has rounded or replaced the id; export the table \
                  again, with this column as text",
        ),
    }
}

/// A JSON, PostgreSQL or Python list, or words separated by spaces, commas or semicolons.
pub(super) fn list(text: &str) -> Result<Vec<String>, &'static str> {
    let inside = |open: char, close: char| text.strip_prefix(open)?.strip_suffix(close);
    let brackets = inside('[', ']')
        .or_else(|| inside('(', ')'))
        .or_else(|| inside('{', '}'));
    if let Some(items) = brackets.and_then(python_items) {
        return Ok(items);
    }
    if text.starts_with('[') {
        return serde_json::from_str(text).map_err(|_| "it is not a JSON list of texts");
    }
    if let Some(inner) = inside('{', '}') {
        let items = inner
            .split(',')
            .map(|item| item.trim().trim_matches(['"', '\\']));
        return Ok(items
            .filter(|item| !item.is_empty())
            .map(Into::into)
            .collect());
    }
    if text.starts_with('{') {
        return Err("the list is not closed; the file may be cut off");
    }
    let words = text.split([' ', ',', ';', '\n', '\t']);
    Ok(words
        .filter(|word| !word.is_empty())
        .map(Into::into)
        .collect())
}

/// The texts in `'a', 'b'`. NumPy leaves the commas out.
fn python_items(mut rest: &str) -> Option<Vec<String>> {
    let mut items: Vec<String> = Vec::new();
    loop {
        rest = rest.trim_start_matches([' ', ',', '\n']);
        if rest.is_empty() {
            return Some(items);
        }
        let (item, after) = rest.strip_prefix('\'')?.split_once('\'')?;
        items.push(item.to_owned());
        rest = after;
    }
}
