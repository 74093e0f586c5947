//! Lists of rules for the names of models and tools.

use wardkey_core::{InvalidValue, Scope, ScopeSet};

const MAX_NAME_BYTES: usize = 256;

/// A name in which each `*` stands for any text, and the scopes that a match needs.
#[derive(Clone, Debug)]
pub(crate) struct NameRule {
    pattern: String,
    scopes: ScopeSet,
}

impl NameRule {
    pub(crate) fn new(what: &str, pattern: &str) -> Result<Self, InvalidValue> {
        if !is_plain(pattern) || pattern.contains([',', '?', '[', '{', '|', '^', '$']) {
            let rule = "write one name, in which only `*` is a wildcard";
            return Err(InvalidValue::new(what, pattern, rule));
        }
        Ok(Self {
            pattern: pattern.into(),
            scopes: ScopeSet::default(),
        })
    }

    pub(crate) fn add_scope(&mut self, scope: Scope) {
        self.scopes = self.scopes.iter().cloned().chain([scope]).collect();
    }
}

/// A rule for models or for tools.
pub(crate) trait HasName {
    fn name(&self) -> &NameRule;
}

/// The rules that apply to one name, all of which must hold.
pub(crate) struct Matches<'a, R>([&'a R; 2]);

impl<'a, R: HasName> Matches<'a, R> {
    /// The first rule that matches. An upstream may ignore letter case, so the first that matches
    /// in any case applies too: `DELETE_note` must not slip past `delete_*` to a later `*`.
    pub(crate) fn find(rules: &'a [R], name: &str) -> Option<Self> {
        if !is_plain(name) {
            return None;
        }
        let first = |matches: &dyn Fn(&str) -> bool| {
            rules.iter().find(|rule| matches(&rule.name().pattern))
        };
        let exact = first(&|pattern| is_match(pattern, name))?;
        let lower = name.to_lowercase();
        let in_any_case = first(&|pattern| is_match(&pattern.to_lowercase(), &lower));
        Some(Self([exact, in_any_case.unwrap_or(exact)]))
    }

    pub(crate) fn scopes(&self) -> ScopeSet {
        let scopes = self.0.iter().flat_map(|rule| rule.name().scopes.iter());
        scopes.cloned().collect()
    }

    pub(crate) fn highest(&self, figure: impl Fn(&R) -> u32) -> u32 {
        figure(self.0[0]).max(figure(self.0[1]))
    }
}

/// Whether no upstream would trim the name, or cut it short.
pub(crate) fn is_plain(name: &str) -> bool {
    (1..=MAX_NAME_BYTES).contains(&name.len())
        && name.trim() == name
        && !name.contains(char::is_control)
}

fn is_match(pattern: &str, name: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('*') else {
        return pattern == name;
    };
    let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
    let between = name
        .strip_prefix(start)
        .and_then(|name| name.strip_suffix(end));
    let after_each_piece = |between| {
        let mut pieces = middle.split('*');
        pieces.try_fold(between, |left: &str, piece| Some(left.split_once(piece)?.1))
    };
    between.and_then(after_each_piece).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_stands_for_any_text() {
        for (pattern, name, expected) in [
            ("read", "read", true),
            ("read", "reads", false),
            ("read_*", "read_", true),
            ("read_*", "unread_a", false),
            ("*", "a", true),
            ("a*a", "a", false),
            ("*-mini-*", "x-mini-2", true),
            ("a*b*c*d", "a-c-b-d", false),
            ("a.b", "axb", false),
        ] {
            assert_eq!(is_match(pattern, name), expected, "{pattern} and {name}");
        }
    }
}
