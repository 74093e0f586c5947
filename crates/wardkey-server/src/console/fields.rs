//! The names and values of a query or a posted form.

use wardkey_core::internal::contains_key;

/// The pairs of a query or a posted form.
#[derive(Clone, Default)]
pub(super) struct Fields(Vec<(String, String)>);

impl Fields {
    pub(super) fn parse(encoded: &[u8]) -> Self {
        Self(
            form_urlencoded::parse(encoded)
                .map(|(name, value)| (name.into(), value.trim().into()))
                .collect(),
        )
    }

    /// The first value of this name, or an empty string.
    pub(super) fn get(&self, name: &str) -> &str {
        self.all(name).next().unwrap_or_default()
    }

    /// The first value of this name, unless that is empty.
    pub(super) fn non_empty(&self, name: &str) -> Option<&str> {
        Some(self.get(name)).filter(|value| !value.is_empty())
    }

    /// The value, if it is not the one that the form showed. Only those are saved, so a form that
    /// was left open does not undo someone else's edit.
    pub(super) fn changed(&self, name: &str) -> Option<&str> {
        Some(self.get(name)).filter(|value| *value != self.get(&format!("was.{name}")))
    }

    pub(super) fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.0
            .iter()
            .filter(move |(given, _)| given == name)
            .map(|(_, value)| value.as_str())
    }

    /// A value's items, which commas separate.
    pub(super) fn items(&self, name: &str) -> impl Iterator<Item = &str> {
        let items = self.get(name).split(',').map(str::trim);
        items.filter(|item| !item.is_empty())
    }

    /// A value's words, which spaces or commas separate.
    pub(super) fn words(&self, name: &str) -> impl Iterator<Item = &str> {
        let words = self.get(name).split([' ', ',']);
        words.filter(|word| !word.is_empty())
    }

    /// Whether a key was pasted into any name or value.
    pub(super) fn contains_secret(&self) -> bool {
        self.0
            .iter()
            .any(|(name, value)| contains_key(name) || contains_key(value))
    }

    /// The values to put back into a form, without any key that was pasted into them.
    pub(super) fn to_show(&self, name: &str) -> Vec<String> {
        self.all(name)
            .filter(|value| !contains_key(value))
            .map(Into::into)
            .collect()
    }

    /// These fields as a query string, with one value replaced and the empty ones left out.
    pub(super) fn with(&self, name: &str, value: &str) -> String {
        let others = self
            .0
            .iter()
            .filter(|(given, _)| given != name)
            .map(|(name, value)| (name.as_str(), value.as_str()));
        let pairs = others
            .chain([(name, value)])
            .filter(|(_, value)| !value.is_empty());
        format!(
            "?{}",
            form_urlencoded::Serializer::new(String::new())
                .extend_pairs(pairs)
                .finish()
        )
    }
}
