use wardkey_core::{InvalidValue, Scope};

use crate::names::{HasName, NameRule};

/// The models whose names fit a pattern, who may call them, and what their tokens cost.
///
/// ```
/// use wardkey_ai::ModelRule;
///
/// let large = ModelRule::new("large-*")?.scope("models:large".parse()?).input(5).output(20);
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct ModelRule {
    name: NameRule,
    pub(super) input: u32,
    pub(super) output: u32,
}

impl ModelRule {
    /// A rule that lets every caller use these models, at one unit a token. Each `*` in the name
    /// stands for any text.
    ///
    /// # Errors
    ///
    /// Fails if the name is empty, is a list, or has another kind of wildcard.
    pub fn new(name: &str) -> Result<Self, InvalidValue> {
        Ok(Self {
            name: NameRule::new("model name", name)?,
            input: 1,
            output: 1,
        })
    }

    /// Adds a scope that a caller must hold to use these models.
    pub fn scope(mut self, scope: Scope) -> Self {
        self.name.add_scope(scope);
        self
    }

    /// Sets the units of quota that each input token costs. Default: 1.
    pub fn input(self, units: u32) -> Self {
        Self {
            input: units,
            ..self
        }
    }

    /// Sets the units of quota that each output token costs. Default: 1.
    pub fn output(self, units: u32) -> Self {
        Self {
            output: units,
            ..self
        }
    }
}

impl HasName for ModelRule {
    fn name(&self) -> &NameRule {
        &self.name
    }
}
