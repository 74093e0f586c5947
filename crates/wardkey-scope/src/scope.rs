//! Scopes, and which scope covers which.

use std::fmt;

use serde::{Deserialize, Serialize};

crate::text_type! {
    /// A permission, written as `:`-separated segments, such as `reports:read`.
    ///
    /// Segments match exactly. A last segment `*` covers everything below it, except the
    /// reserved `wardkey:` scopes, which only match themselves.
    ///
    /// ```
    /// use wardkey_scope::Scope;
    ///
    /// let everything: Scope = "*".parse()?;
    /// assert!(everything.covers(&"reports:read".parse()?));
    /// assert!(!everything.covers(&Scope::ADMIN));
    /// # Ok::<(), wardkey_scope::InvalidValue>(())
    /// ```
    #[doc(alias = "Permission")]
    Scope, "scope", check
}

impl Scope {
    /// `wardkey:admin`, the scope to manage everything.
    pub const ADMIN: Self = Self::reserved("wardkey:admin");
    /// `wardkey:manage`, the scope to manage the owner's own keys and agents.
    pub const MANAGE: Self = Self::reserved("wardkey:manage");
    /// `wardkey:verify`, the scope to verify keys on behalf of other clients.
    pub const VERIFY: Self = Self::reserved("wardkey:verify");
    /// `wardkey:delegate`, the scope to mint short-lived keys.
    pub const DELEGATE: Self = Self::reserved("wardkey:delegate");

    /// Whether this scope is one of Wardkey's own, which start with `wardkey:`.
    pub fn is_reserved(&self) -> bool {
        self.0.starts_with("wardkey:")
    }

    /// Whether holding `self` gives every right that `other` gives.
    pub fn covers(&self, other: &Self) -> bool {
        match self.0.strip_suffix('*') {
            Some(prefix) if !other.is_reserved() => other.0.starts_with(prefix),
            _ => self == other,
        }
    }

    const fn reserved(text: &'static str) -> Self {
        Self(smol_str::SmolStr::new_static(text))
    }
}

/// The scopes that someone holds. An empty set gives no rights.
///
/// ```
/// use wardkey_scope::{Scope, ScopeSet};
///
/// let held = ScopeSet::from(vec!["reports:*".parse()?, Scope::MANAGE]);
/// assert!(held.covers(&"reports:read".parse()?));
/// assert_eq!(held.to_string(), "reports:* wardkey:manage");
/// # Ok::<(), wardkey_scope::InvalidValue>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "Vec<Scope>")]
pub struct ScopeSet(
    // The box makes this one word, where `Arc<[Scope]>` takes two. Every cached key holds a set.
    std::sync::Arc<Box<[Scope]>>,
);

impl ScopeSet {
    /// Whether any held scope covers `scope`.
    pub fn covers(&self, scope: &Scope) -> bool {
        self.0.iter().any(|held| held.covers(scope))
    }

    /// Whether this set covers every one of `scopes`.
    pub fn covers_all(&self, scopes: &Self) -> bool {
        scopes.iter().all(|scope| self.covers(scope))
    }

    /// The rights that both sets give.
    pub fn intersection(&self, other: &Self) -> Self {
        let ours = self.iter().filter(|scope| other.covers(scope));
        ours.chain(other.iter().filter(|scope| self.covers(scope)))
            .cloned()
            .collect()
    }

    /// The scopes, sorted and without repeats.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Scope> {
        self.0.iter()
    }

    /// Whether the set has no scopes.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl From<Vec<Scope>> for ScopeSet {
    fn from(mut scopes: Vec<Scope>) -> Self {
        scopes.sort_unstable();
        scopes.dedup();
        Self(scopes.into_boxed_slice().into())
    }
}

impl FromIterator<Scope> for ScopeSet {
    fn from_iter<I: IntoIterator<Item = Scope>>(scopes: I) -> Self {
        Vec::from_iter(scopes).into()
    }
}

/// Writes the scopes separated by spaces, as in OAuth.
impl fmt::Display for ScopeSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (position, scope) in self.iter().enumerate() {
            write!(f, "{}{scope}", if position == 0 { "" } else { " " })?;
        }
        Ok(())
    }
}

fn check(text: &str) -> Result<(), &'static str> {
    if text.is_empty() || text.len() > 128 {
        return Err("a scope has 1 to 128 characters");
    }
    // RFC 6749's scope-token, which is also safe inside a quoted header parameter.
    if !text
        .bytes()
        .all(|byte| byte.is_ascii_graphic() && byte != b'"' && byte != b'\\')
    {
        return Err("use printable ASCII without spaces, quotes or backslashes");
    }
    if text.split(':').any(str::is_empty) {
        return Err("a segment between colons cannot be empty");
    }
    if text != "*" && text.strip_suffix(":*").unwrap_or(text).contains('*') {
        return Err("`*` can only be the whole last segment, as in `reports:*`");
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn scope(text: &str) -> Scope {
        text.parse().unwrap()
    }

    #[test]
    fn a_wildcard_covers_whole_segments_below_it_and_nothing_reserved() {
        for (held, needed, covered) in [
            ("reports:read", "reports:read", true),
            ("reports:read", "reports:Read", false),
            ("reports:read", "reports:read:all", false),
            ("reports:read", "reports:*", false),
            ("reports", "reports:read", false),
            ("reports:*", "reports:read:all", true),
            ("reports:*", "reports:*", true),
            ("reports:*", "reports", false),
            ("reports:*", "reportsx:read", false),
            ("reports:*", "*", false),
            ("*", "anything:at:all", true),
            ("*", "wardkey:admin", false),
            ("wardkey:*", "wardkey:admin", false),
            ("wardkey:admin", "wardkey:admin", true),
        ] {
            assert_eq!(
                scope(held).covers(&scope(needed)),
                covered,
                "{held} over {needed}"
            );
        }
    }

    #[test]
    fn malformed_scopes_are_refused() {
        let long = "a".repeat(129);
        for text in [
            "", ":", "a:", ":a", "a::b", "a b", "a*", "*:a", "a:*:*", "é", "a\"", &long,
        ] {
            assert!(text.parse::<Scope>().is_err(), "{text:?}");
        }
    }

    #[test]
    fn no_scopes_means_no_rights() {
        assert!(!ScopeSet::default().covers(&scope("a")));
    }

    #[test]
    fn a_set_is_sorted_and_has_no_repeats() {
        let set: ScopeSet = serde_json::from_str(r#"["b","a","b"]"#).unwrap();
        assert_eq!(set.to_string(), "a b");
        assert_eq!(serde_json::to_string(&set).unwrap(), r#"["a","b"]"#);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 2000, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default()
        })]

        #[test]
        fn handing_on_a_covered_scope_never_adds_a_right(
            texts in prop::array::uniform3(r"((a|wardkey):){0,2}(a|admin|\*)")
        ) {
            let [first, second, third] = texts.map(|text| scope(&text));
            if first.covers(&second) && second.covers(&third) {
                prop_assert!(first.covers(&third));
            }
        }
    }
}
