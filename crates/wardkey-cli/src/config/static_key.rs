//! `static_key_env` and `static_key_scopes`: one key that is in no database.

use toml::Spanned;
use wardkey::{Scope, ScopeSet, StaticKey};

use super::source::Source;
use super::warnings::Warnings;
use crate::input::Misuse;

/// Borrows its settings, because they stand at the top level of the file and not in a table.
pub(super) struct StaticKeySettings<'a> {
    variable: Option<&'a Spanned<String>>,
    scopes: &'a ScopeSet,
}

impl<'a> StaticKeySettings<'a> {
    pub(super) fn new(variable: Option<&'a Spanned<String>>, scopes: &'a ScopeSet) -> Self {
        Self { variable, scopes }
    }

    pub(super) fn check(&self, source: &Source) -> Result<(), Misuse> {
        if let Some(scope) = self.scopes.iter().find(|scope| scope.is_reserved()) {
            let message = format!("the static key cannot hold `{scope}`; create a key for that");
            return Err(source.error_in(&["static_key_scopes"], message));
        }
        Ok(())
    }

    pub(super) fn warn(&self, warnings: &mut Warnings<'_>) {
        let setting = &["static_key_scopes"];
        if !self.scopes.is_empty() && self.variable.is_none() {
            warnings.add(setting, "it has no effect without `static_key_env`");
        }
        warnings.add_if_comma(setting, self.scopes.iter().map(Scope::as_str));
    }

    pub(super) fn build(&self, source: &Source) -> Result<Option<StaticKey>, Misuse> {
        let Some(variable) = self.variable else {
            return Ok(None);
        };
        let secret = source.read_variable("static_key_env", variable)?;
        let key = StaticKey::new(&secret)
            .map_err(|error| source.error("static_key_env", variable, error))?;
        Ok(Some(key.scopes(self.scopes)))
    }
}
