use std::sync::Arc;

use wardkey_core::{InvalidValue, Scope, ScopeSet};

use crate::names::{HasName, Matches, NameRule};

/// The tools whose names fit a pattern, who may call them, and what a call costs.
///
/// ```
/// use wardkey_ai::ToolRule;
///
/// let delete = ToolRule::new("delete_*")?.scope("notes:write".parse()?).cost(5);
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct ToolRule {
    name: NameRule,
    pub(super) cost: u32,
}

impl ToolRule {
    /// A rule that lets every caller use these tools, at one unit a call. Each `*` in the name
    /// stands for any text.
    ///
    /// # Errors
    ///
    /// Fails if the name is empty, is a list, or has another kind of wildcard.
    pub fn new(name: &str) -> Result<Self, InvalidValue> {
        Ok(Self {
            name: NameRule::new("tool name", name)?,
            cost: 1,
        })
    }

    /// Adds a scope that a caller must hold to see and call these tools.
    pub fn scope(mut self, scope: Scope) -> Self {
        self.name.add_scope(scope);
        self
    }

    /// Sets the units of quota that a call costs. The default, and the least, is 1.
    pub fn cost(self, units: u32) -> Self {
        Self {
            cost: units,
            ..self
        }
    }
}

impl HasName for ToolRule {
    fn name(&self) -> &NameRule {
        &self.name
    }
}

/// The tools that one caller may call.
pub(crate) struct AllowedTools {
    pub(crate) rules: Arc<[ToolRule]>,
    pub(crate) held: ScopeSet,
}

impl AllowedTools {
    pub(super) fn contains(&self, name: &str) -> bool {
        Matches::find(&self.rules, name)
            .is_some_and(|matches| self.held.covers_all(&matches.scopes()))
    }
}
