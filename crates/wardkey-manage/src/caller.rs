use std::net::IpAddr;

use wardkey_core::internal::IdentityExt;
use wardkey_core::store::AuditRow;
use wardkey_core::{
    Identity, KeyId, OwnerId, PrincipalKind, Rejection, Scope, ScopeSet, Timestamp,
};

use crate::{Error, ManagerSettings, input};

const MAX_ACTOR_CHARS: usize = 255;

/// Who is managing: an operator, who may do everything, or an owner, who is bound by the
/// [`Policy`](crate::Policy) and sees only what is theirs.
///
/// ```
/// use wardkey_manage::{Caller, NewKey};
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// let ada = manager.acting_as(Caller::owner("ada".parse()?));
/// // The key is Ada's, and the policy limits it.
/// ada.keys().create(NewKey::named("laptop")).await?;
/// # Ok(())
/// # }
/// ```
#[doc(alias = "actor")]
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Caller {
    operator: bool,
    actor: String,
    /// Who acts for the owner, if the host has said. It is checked before a change commits.
    member: Option<String>,
    owner: Option<OwnerId>,
    key: Option<KeyId>,
    scopes: ScopeSet,
    email: Option<String>,
    address: Option<IpAddr>,
    /// Set if a limit has refused the caller's request, so that they may only take access away.
    spent_limit: Option<Rejection>,
}

impl Caller {
    /// An operator that is a program. `label` names it in the audit trail, and is kept when an
    /// owner is erased, so it should name no person.
    pub fn operator(label: impl Into<String>) -> Self {
        Self {
            operator: true,
            actor: label.into(),
            member: None,
            owner: None,
            key: None,
            scopes: ScopeSet::default(),
            email: None,
            address: None,
            spent_limit: None,
        }
    }

    /// A signed-in user who manages their own keys and agents.
    pub fn owner(id: OwnerId) -> Self {
        Self {
            operator: false,
            ..Self::admin(id)
        }
    }

    /// A signed-in user who is an operator.
    pub fn admin(id: OwnerId) -> Self {
        Self {
            owner: Some(id),
            ..Self::operator("user")
        }
    }

    pub(crate) fn from_identity(who: &Identity, settings: &ManagerSettings) -> Result<Self, Error> {
        let is_user = who.kind() == PrincipalKind::User;
        let mut required = settings.require_amr.iter();
        let limits = who.management_limits();
        let missing = required.find(|method| !who.methods().contains(method));
        if is_user && let Some(method) = missing.or(limits.missing_method.as_ref()) {
            return Err(Error::forbidden(format!(
                "managing needs a sign-in with `{method}`"
            )));
        }
        let email = who.email().filter(|_| is_user && who.is_email_verified());
        let has_admin_email = !limits.ignores_admin_emails
            && email.is_some_and(|email| {
                let mut admins = settings.admin_emails.iter();
                admins.any(|admin| is_same_email(admin, email))
            });
        let operator = who.scopes().covers(&Scope::ADMIN) || has_admin_email;
        match who.kind() {
            PrincipalKind::User => {}
            PrincipalKind::Key if operator || who.scopes().covers(&Scope::MANAGE) => {}
            PrincipalKind::Key => {
                return Err(Error::forbidden(
                    "managing needs the scope wardkey:manage or wardkey:admin",
                ));
            }
            _ => {
                return Err(Error::forbidden(
                    "this kind of credential cannot manage anything",
                ));
            }
        }
        Ok(Self {
            operator,
            email: email.map(Into::into),
            ..Self::holder(who)
        })
    }

    /// The holder of a key, who acts as that key.
    pub(crate) fn holder(who: &Identity) -> Self {
        let actor = who.key_id().map_or_else(|| "user".into(), String::from);
        Self {
            actor,
            key: who.key_id().cloned(),
            scopes: who.scopes().clone(),
            ..Self::owner(who.owner().clone())
        }
    }

    /// Names who acts for the owner, such as a member of an organisation. The audit trail has the
    /// name as its `actor`, until the owner is erased.
    ///
    /// A change fails as [`Invalid`](crate::ErrorKind::Invalid) if the name is empty, has over 255
    /// characters, or holds a control character or a key.
    ///
    /// ```
    /// use wardkey_manage::Caller;
    ///
    /// let caller = Caller::owner("acme".parse()?).with_actor("member-17");
    /// # Ok::<(), wardkey_core::InvalidValue>(())
    /// ```
    pub fn with_actor(self, name: impl Into<String>) -> Self {
        Self {
            member: Some(name.into()),
            ..self
        }
    }

    /// Sets the scopes that the caller holds, and so may give to their keys.
    pub fn with_scopes(self, scopes: ScopeSet) -> Self {
        Self { scopes, ..self }
    }

    /// Sets the email to record if this is the owner's first use.
    pub fn with_email(self, email: impl Into<String>) -> Self {
        Self {
            email: Some(email.into()),
            ..self
        }
    }

    /// Sets the address for the audit trail.
    pub fn with_address(self, address: impl Into<Option<IpAddr>>) -> Self {
        Self {
            address: address.into(),
            ..self
        }
    }

    /// Whether the caller may do everything.
    pub fn is_operator(&self) -> bool {
        self.operator
    }

    /// The owner that the caller acts for, or `None` if the caller is a program.
    pub fn owner_id(&self) -> Option<&OwnerId> {
        self.owner.as_ref()
    }

    /// The scopes that the caller holds.
    pub fn scopes(&self) -> &ScopeSet {
        &self.scopes
    }

    /// What the audit trail calls the caller.
    pub(crate) fn actor(&self) -> &str {
        self.member.as_deref().unwrap_or(&self.actor)
    }

    pub(crate) fn check_actor(&self) -> Result<(), Error> {
        if let Some(name) = &self.member
            && input::line("actor", name, MAX_ACTOR_CHARS)?.is_empty()
        {
            return Err(Error::invalid("actor", "the actor is empty"));
        }
        Ok(())
    }

    /// The key that the caller presented, if the caller is a key.
    pub(crate) fn key_id(&self) -> Option<&KeyId> {
        self.key.as_ref()
    }

    pub(crate) fn email(&self) -> Option<&str> {
        self.email.as_deref()
    }

    pub(crate) fn address(&self) -> Option<IpAddr> {
        self.address
    }

    pub(crate) fn spent_limit(&self) -> Option<&Rejection> {
        self.spent_limit.as_ref()
    }

    pub(crate) fn with_spent_limit(self, spent_limit: Option<Rejection>) -> Self {
        Self {
            spent_limit,
            ..self
        }
    }

    /// An audit row that names this caller as the one who acted.
    pub(crate) fn audit_row(&self, action: &'static str, now: Timestamp) -> AuditRow {
        let mut row = AuditRow::new(now, action, self.actor());
        row.actor_owner = self.owner.clone();
        row.address = self.address;
        row
    }

    /// The one owner whose data the caller is confined to, unless it is an operator.
    pub(crate) fn confined_to(&self) -> Option<&OwnerId> {
        self.owner.as_ref().filter(|_| !self.operator)
    }

    pub(crate) fn sees(&self, owner: &OwnerId) -> bool {
        self.confined_to().is_none_or(|own| own == owner)
    }

    pub(crate) fn require_operator(&self, action: &str) -> Result<(), Error> {
        if self.operator {
            Ok(())
        } else {
            Err(Error::forbidden(format!("only an operator may {action}")))
        }
    }

    /// The owner of something new: the one asked for, or else the caller.
    pub(crate) fn owner_for(&self, asked: Option<OwnerId>) -> Result<OwnerId, Error> {
        let owner = asked.or_else(|| self.owner.clone());
        let owner = owner.ok_or_else(|| Error::invalid("owner", "an owner is required"))?;
        if !self.sees(&owner) {
            return Err(
                Error::forbidden("only an operator may act for another owner").in_field("owner"),
            );
        }
        Ok(owner)
    }

    /// The owner to filter a list by.
    pub(crate) fn owner_filter(&self, asked: Option<OwnerId>) -> Result<Option<OwnerId>, Error> {
        match asked {
            Some(owner) if !self.sees(&owner) => Err(Error::not_found("owner", owner.as_str())),
            _ => Ok(asked.or_else(|| self.confined_to().cloned())),
        }
    }
}

/// Whether two addresses are equal but for letter case. Comparing both ways keeps out look-alikes
/// such as the Kelvin sign, whose lower case is `k`.
fn is_same_email(listed: &str, given: &str) -> bool {
    let listed = listed.trim();
    listed.to_lowercase() == given.to_lowercase()
        && listed.to_uppercase() == given.to_uppercase()
        && listed.chars().count() == given.chars().count()
}
