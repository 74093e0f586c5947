//! Finds settings that parse, and yet cannot do what they say.

use wardkey::Scope;
use wardkey_manage::ManagerSettings;

use super::Config;
use crate::input::Misuse;

const RESERVED_SCOPES: [Scope; 4] = [Scope::ADMIN, Scope::MANAGE, Scope::VERIFY, Scope::DELEGATE];

impl Config {
    pub(super) fn validate(&self) -> Result<(), Misuse> {
        self.validate_management()?;
        self.validate_scopes()?;
        if let Some(url) = &self.database
            && !["sqlite:", "postgres:", "postgresql:"]
                .iter()
                .any(|scheme| url.starts_with(scheme))
        {
            let message = "write sqlite://FILE or postgres://…";
            return Err(self.source.error_in(&["database"], message));
        }
        for (setting, address) in [
            ("listen", &self.listen),
            ("admin_listen", &self.admin_listen),
        ] {
            if let Some(address) = address {
                check_address(address).map_err(|rule| self.source.error_in(&[setting], rule))?;
            }
        }
        if self
            .node_name
            .as_ref()
            .is_some_and(|name| name.contains(char::is_control))
        {
            return Err(self
                .source
                .error_in(&["node_name"], "leave out control characters"));
        }
        if self.signing.all_routes && self.signing.clients.is_empty() {
            let message = "no request could be signed; add a client to [signing.clients]";
            return Err(self.source.error_in(&["signing", "all_routes"], message));
        }
        Ok(())
    }

    /// Applies the library's own check, and adds the line to its answer.
    fn validate_management(&self) -> Result<(), Misuse> {
        let mut settings = ManagerSettings::default();
        settings.policy = self.policy();
        settings.admin_emails = self.admin_emails.clone();
        settings.require_amr = self
            .jwt
            .iter()
            .flat_map(|jwt| jwt.require_amr.clone())
            .collect();
        settings.check().map_err(|error| {
            let path: Vec<&str> = match error.field().unwrap_or_default() {
                "require_amr" => vec!["jwt", "require_amr"],
                name => name.split('.').collect(),
            };
            self.source.error_in(&path, error)
        })
    }

    fn validate_scopes(&self) -> Result<(), Misuse> {
        let refuse_offer = |message: String| self.source.error_in(&["policy", "scopes"], message);
        for scope in self.policy.scopes.iter() {
            if [Scope::ADMIN, Scope::VERIFY].contains(scope) {
                return Err(refuse_offer(format!(
                    "`{scope}` cannot be offered to every owner"
                )));
            }
            check_scope(scope).map_err(refuse_offer)?;
        }
        if let Some(scope) = self
            .static_key_scopes
            .iter()
            .find(|scope| scope.is_reserved())
        {
            let message = format!("the static key cannot hold `{scope}`; create a key for that");
            return Err(self.source.error_in(&["static_key_scopes"], message));
        }
        Ok(())
    }
}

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

/// Checks that an address to listen on has a host and a port.
pub(crate) fn check_address(address: &str) -> Result<(), &'static str> {
    match address.rsplit_once(':') {
        Some((host, port))
            if !host.is_empty() && !host.contains('/') && port.parse::<u16>().is_ok() =>
        {
            Ok(())
        }
        _ => Err("write it as 127.0.0.1:8787"),
    }
}
