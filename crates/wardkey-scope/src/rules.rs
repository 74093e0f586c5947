//! Rules that ask more of some methods and paths than a service asks of every request.

use std::collections::BTreeMap;

use percent_encoding::percent_decode_str;

use crate::path::without_parameters;
use crate::rate::RuleRate;
use crate::{InvalidValue, RoutePath, Scope, ScopeSet};

const METHODS: &str = "GET HEAD POST PUT PATCH DELETE OPTIONS QUERY CONNECT TRACE PURGE LINK UNLINK \
    COPY LOCK MKCALENDAR MKCOL MOVE PROPFIND PROPPATCH REPORT SEARCH UNLOCK";
/// Keeps one bit for each segment of a rule within the `u64` that matching uses.
const MAX_SEGMENTS: usize = 32;

/// The scopes that requests to one path need, and what those requests cost. A rule only ever adds
/// to what a caller must hold.
///
/// ```
/// use wardkey_scope::{RoutePath, RouteRule, RouteRules};
///
/// let rule = RouteRule::new("/items/{id}")?.method("DELETE")?.scope("items:delete".parse()?);
/// let rules = RouteRules::from_iter([rule]);
/// assert!(!rules.needs(&["DELETE"], RoutePath::parse("/Items/1/")?).scopes.is_empty());
/// assert!(rules.needs(&["DELETE"], RoutePath::parse("/items/1/export")?).scopes.is_empty());
/// # Ok::<(), wardkey_scope::InvalidValue>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct RouteRule {
    segments: Vec<SegmentPattern>,
    covers_below: bool,
    methods: Vec<String>,
    scopes: Vec<Scope>,
    cost: u32,
    rate_limits: Vec<RuleRate>,
}

impl RouteRule {
    /// Creates a rule that matches every method on a path of whole segments. `{name}` is any one
    /// segment, and a last `*` or `{*name}` is the path itself and all below it.
    ///
    /// # Errors
    ///
    /// Refuses another router's syntax, such as `<id>`, `[id]`, `:id` or a regular expression,
    /// which would be read as plain text and guard nothing. If a path really has such characters,
    /// percent-encode them. Also refuses a path that does not start with `/`, or that has more than
    /// 32 segments.
    pub fn new(path: &str) -> Result<Self, InvalidValue> {
        let invalid = |rule: &str| InvalidValue::new("rule path", path, rule);
        let rest = path
            .strip_prefix('/')
            .ok_or_else(|| invalid("it must start with `/`"))?;
        let mut given: Vec<&str> = rest
            .split('/')
            .filter(|segment| !segment.is_empty())
            .collect();
        let is_tail = |last: &mut &str| {
            ["*", "**"].contains(last) || (last.starts_with("{*") && last.ends_with('}'))
        };
        let covers_below = given.pop_if(is_tail).is_some();
        if given.len() > MAX_SEGMENTS {
            return Err(invalid("it has more than 32 segments"));
        }
        let mut segments = Vec::new();
        for segment in given {
            let Some(pattern) = SegmentPattern::parse(segment) else {
                return Err(invalid(
                    "a segment is plain text, `{name}`, or a last `*`; percent-encode other \
                     punctuation that the path really has",
                ));
            };
            segments.push(pattern);
        }
        Ok(Self {
            segments,
            covers_below,
            methods: Vec::new(),
            scopes: Vec::new(),
            cost: 0,
            rate_limits: Vec::new(),
        })
    }

    /// Limits the rule to this method and any others that are added. `GET` includes `HEAD`.
    ///
    /// # Errors
    ///
    /// Refuses anything but one known HTTP or WebDAV method, in any letter case.
    pub fn method(mut self, method: &str) -> Result<Self, InvalidValue> {
        // A misspelt method would turn the rule off.
        if !METHODS
            .split(' ')
            .any(|known| known.eq_ignore_ascii_case(method))
        {
            return Err(InvalidValue::new(
                "method",
                method,
                "write one HTTP method, such as DELETE",
            ));
        }
        self.methods.push(method.to_owned());
        if method.eq_ignore_ascii_case("GET") {
            self.methods.push("HEAD".to_owned());
        }
        Ok(self)
    }

    /// Adds a scope that a matching request must hold.
    pub fn scope(mut self, scope: Scope) -> Self {
        self.scopes.push(scope);
        self
    }

    /// Makes a matching request cost this many units of quota. If several rules match, the highest
    /// cost counts.
    pub fn cost(self, units: u32) -> Self {
        Self {
            cost: units,
            ..self
        }
    }

    /// Adds a `RateLimit` on matching requests. Each owner's requests are counted separately. Rules
    /// with the same methods and path share their counts.
    pub fn rate_limit(mut self, limit: impl Into<RuleRate>) -> Self {
        self.rate_limits.push(limit.into());
        self
    }

    /// The rule's methods and path, in one spelling.
    fn name(&self) -> String {
        let mut name = self.methods.join(",").to_ascii_uppercase();
        for segment in &self.segments {
            name.push('/');
            match segment {
                SegmentPattern::Any => name.push_str("{}"),
                SegmentPattern::Literal(text) => name.push_str(&String::from_utf8_lossy(text)),
            }
        }
        if self.covers_below {
            name.push_str("/*");
        }
        name
    }

    fn has_method(&self, method: &str) -> bool {
        self.methods.is_empty()
            || self
                .methods
                .iter()
                .any(|own| own.eq_ignore_ascii_case(method))
    }

    fn matches(&self, segments: &[Vec<u8>]) -> bool {
        // Bit N is set while the path so far can have matched the first N segments.
        let mut reached = 1_u64;
        let whole = 1 << self.segments.len();
        for (position, segment) in segments.iter().enumerate() {
            let text = normalized(segment);
            let is_trailing_slash = segment.is_empty() && position + 1 == segments.len();
            // Many servers skip an empty segment, and some take it for a parameter.
            let mut next = if text.is_empty() { reached } else { 0 };
            for (index, pattern) in self.segments.iter().enumerate() {
                let fits = match pattern {
                    SegmentPattern::Any => !is_trailing_slash,
                    SegmentPattern::Literal(literal) => *literal == text,
                };
                if fits && reached & (1 << index) != 0 {
                    next |= 1 << (index + 1);
                }
            }
            if self.covers_below {
                next |= reached & whole;
            }
            reached = next;
        }
        reached & whole != 0
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum SegmentPattern {
    /// `{name}`, which matches any one segment.
    Any,
    /// Plain text, in the form that [`normalized`] gives.
    Literal(Vec<u8>),
}

impl SegmentPattern {
    /// Returns `None` for a segment that would never match as its author meant.
    fn parse(segment: &str) -> Option<Self> {
        let name = segment
            .strip_prefix('{')
            .and_then(|rest| rest.strip_suffix('}'));
        let text: Vec<u8> = percent_decode_str(name.unwrap_or(segment)).collect();
        let is_special = |byte: &u8| b"{}*;?#/%\\".contains(byte);
        if text.starts_with(b":")
            || text.iter().any(is_special)
            || significant_part(&text).is_empty()
        {
            return None;
        }
        match name {
            Some(name) if is_plain_name(name) => Some(Self::Any),
            None if !is_foreign_pattern(segment) => Some(Self::Literal(normalized(&text))),
            _ => None,
        }
    }
}

/// A set of route rules, of which every one that matches a request applies.
///
/// ```
/// use wardkey_scope::{RoutePath, RouteRule, RouteRules};
///
/// let rules = RouteRules::from_iter([
///     RouteRule::new("/reports/*")?.scope("reports:read".parse()?),
///     RouteRule::new("/reports/export")?.scope("reports:export".parse()?).cost(10),
/// ]);
///
/// // Both rules match, so the request needs both scopes.
/// let needs = rules.needs(&["POST"], RoutePath::parse("/reports/export")?);
/// assert_eq!(needs.scopes.to_string(), "reports:export reports:read");
/// assert_eq!(needs.cost, 10);
/// # Ok::<(), wardkey_scope::InvalidValue>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RouteRules(Vec<RouteRule>);

/// The scopes and the quota that the matching route rules ask of a request.
#[doc(alias = "Requirements")]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Needs {
    /// The scopes that the caller must hold, all of them.
    pub scopes: ScopeSet,
    /// The units of quota that the request costs, or 0 if no rule says.
    pub cost: u32,
    rate_limits: BTreeMap<String, Vec<RuleRate>>,
}

/// The rate limits that a request must pass, by the name of their rule.
pub fn rate_limits_of(needs: &Needs) -> &BTreeMap<String, Vec<RuleRate>> {
    &needs.rate_limits
}

impl RouteRules {
    /// The scopes and cost that the rules ask of a request. `methods` are the request's own method
    /// and any that it asks to be treated as, such as with `X-HTTP-Method-Override`.
    pub fn needs(&self, methods: &[impl AsRef<str>], path: RoutePath<'_>) -> Needs {
        let has_method = |rule: &&RouteRule| {
            methods
                .iter()
                .any(|method| rule.has_method(method.as_ref()))
        };
        let mut matching: Vec<&RouteRule> = self.0.iter().filter(has_method).collect();
        if !matching.is_empty() {
            let readings = path.readings();
            matching.retain(|rule| readings.iter().any(|segments| rule.matches(segments)));
        }
        let mut rate_limits: BTreeMap<String, Vec<RuleRate>> = BTreeMap::new();
        for rule in matching.iter().filter(|rule| !rule.rate_limits.is_empty()) {
            let limits = rate_limits.entry(rule.name()).or_default();
            limits.extend(&rule.rate_limits);
        }
        Needs {
            rate_limits,
            scopes: matching
                .iter()
                .flat_map(|rule| &rule.scopes)
                .cloned()
                .collect(),
            cost: matching.iter().map(|rule| rule.cost).max().unwrap_or(0),
        }
    }

    /// Adds a rule to the set.
    pub fn push(&mut self, rule: RouteRule) {
        self.0.push(rule);
    }

    /// Whether there are no rules.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl FromIterator<RouteRule> for RouteRules {
    fn from_iter<I: IntoIterator<Item = RouteRule>>(rules: I) -> Self {
        Self(rules.into_iter().collect())
    }
}

/// Whether a segment is a parameter or a pattern of another router, or the end of a first path in a
/// list of them. Punctuation that real paths have passes, as in `@me`, `items:batchGet`,
/// `$metadata` and `Products(1)`.
fn is_foreign_pattern(segment: &str) -> bool {
    let is_variable = |name: &str| {
        name.to_ascii_lowercase().ends_with("id") || name.starts_with(|c: char| c.is_ascii_digit())
    };
    segment.contains(['<', '>', '[', ']', '^', '|'])
        || segment.starts_with(['(', '+'])
        || segment.ends_with(['$', '(', ',', ' '])
        || [".+", ".:", "-:", "@:", "(:"]
            .iter()
            .any(|pattern| segment.contains(pattern))
        || segment.strip_prefix('$').is_some_and(is_variable)
}

/// Whether the text between braces is only a name. Elsewhere `{path:path}`, `{path...}` and
/// `{+path}` match several segments.
fn is_plain_name(name: &str) -> bool {
    name.starts_with(|c: char| c.is_alphanumeric() || c == '_')
        && name
            .chars()
            .all(|c| c.is_alphanumeric() || "_-.".contains(c))
        && !name.ends_with('.')
}

/// Windows ignores dots at the end of a name.
fn significant_part(segment: &[u8]) -> &[u8] {
    let name = without_parameters(segment);
    let last = name.iter().rposition(|byte| !b". ".contains(byte));
    &name[..last.map_or(0, |last| last + 1)]
}

/// The form in which segments are compared. Upper case first, so that `ı` and `ſ` meet `i` and `s`.
fn normalized(segment: &[u8]) -> Vec<u8> {
    String::from_utf8_lossy(significant_part(segment))
        .to_uppercase()
        .to_lowercase()
        .into_bytes()
}
