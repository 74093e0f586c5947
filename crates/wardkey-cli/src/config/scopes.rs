//! The check on scopes that several sections share.

use wardkey::Scope;

const RESERVED_SCOPES: [Scope; 4] = [Scope::ADMIN, Scope::MANAGE, Scope::VERIFY, Scope::DELEGATE];

/// Refuses a `wardkey:` scope that does not exist. No wildcard covers those scopes, so
/// `wardkey:*` is one of them.
pub(super) fn check_scope(scope: &Scope) -> Result<(), String> {
    if scope.is_reserved() && !RESERVED_SCOPES.contains(scope) {
        let known = RESERVED_SCOPES.map(|scope| scope.to_string()).join(", ");
        return Err(format!(
            "there is no scope `{scope}`; Wardkey's own are {known}"
        ));
    }
    Ok(())
}
