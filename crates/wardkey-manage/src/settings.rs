use std::sync::Arc;
use std::time::Duration;

use wardkey_core::{Clock, InvalidValue, SystemClock};

use crate::policy::MAX_GRACE;
use crate::{Error, Policy, input};

/// A manager's settings. Start from `ManagerSettings::default()`.
///
/// ```
/// use wardkey_manage::ManagerSettings;
///
/// let mut settings = ManagerSettings::default();
/// settings.admin_emails = vec!["ada@example.com".into()];
/// settings.require_amr = vec!["mfa".into()];
/// assert!(settings.check().is_ok());
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ManagerSettings {
    /// What owners may do for themselves.
    pub policy: Policy,
    /// How long a change waits for every node to confirm it. Default: 2 s.
    pub confirm_timeout: Duration,
    /// The nodes' `max_staleness`, for `settlesBy` when their leases cannot be read. Default: 30 s.
    pub max_staleness: Duration,
    /// Whether owners can sign in without a key. If so, editing an owner who is not stored yet, say
    /// to suspend them, adds them. Default: false, and such an owner is not found.
    pub owners_sign_in: bool,
    /// The verified emails, in any letter case, that make a user an operator. Default: none.
    pub admin_emails: Vec<String>,
    /// The sign-in methods, such as `mfa`, that a user needs in order to manage. The user must have
    /// used all of them. Default: none.
    pub require_amr: Vec<String>,
    /// The clock that dates changes and decides what has expired. Default: the system's.
    pub clock: Arc<dyn Clock>,
}

impl Default for ManagerSettings {
    fn default() -> Self {
        Self {
            policy: Policy::default(),
            confirm_timeout: Duration::from_secs(2),
            max_staleness: Duration::from_secs(30),
            owners_sign_in: false,
            admin_emails: Vec::new(),
            require_amr: Vec::new(),
            clock: Arc::new(SystemClock::default()),
        }
    }
}

impl ManagerSettings {
    /// Checks that each setting can do what it says. `Wardkey::builder()` calls this.
    ///
    /// # Errors
    ///
    /// [`Invalid`](crate::ErrorKind::Invalid), with the setting's name as its
    /// [`field`](Error::field), if:
    ///
    /// - `policy.max_lifetime` is under a second, or `policy.rotation_grace` is over 366 days;
    /// - an entry of `admin_emails` is neither empty nor one full address;
    /// - an entry of `require_amr` is not one method.
    pub fn check(&self) -> Result<(), Error> {
        if self
            .policy
            .max_lifetime
            .is_some_and(|life| life < Duration::from_secs(1))
        {
            let rule = "every key would expire as it is made; give at least 1s, or turn it off";
            return Err(Error::invalid("policy.max_lifetime", rule));
        }
        if self.policy.rotation_grace > MAX_GRACE {
            return Err(Error::invalid(
                "policy.rotation_grace",
                "it is at most 366 days",
            ));
        }
        // An empty entry is what splitting an unset variable gives.
        let mut emails = self.admin_emails.iter().map(|email| email.trim());
        if let Some(email) = emails.find(|email| !email.is_empty() && !is_one_email(email)) {
            let rule = "give each address in full, as an entry of its own";
            return Err(Error::invalid(
                "admin_emails",
                InvalidValue::new("email", email, rule),
            ));
        }
        let mut methods = self.require_amr.iter();
        if let Some(method) = methods.find(|method| !is_one_method(method)) {
            let rule = "give each method, such as mfa, as an entry of its own";
            return Err(Error::invalid(
                "require_amr",
                InvalidValue::new("method", method, rule),
            ));
        }
        Ok(())
    }
}

/// Whether `text` is one address, and not a list, a pattern or `Name <address>`.
fn is_one_email(text: &str) -> bool {
    input::email(text).is_ok()
        && text.matches('@').count() == 1
        && !text.contains([',', ';', ':', '<', '>', '*', '"'])
}

fn is_one_method(text: &str) -> bool {
    !text.is_empty() && !text.contains(|c: char| c.is_whitespace() || c == ',')
}
