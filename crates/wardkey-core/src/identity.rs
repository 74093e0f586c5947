use std::sync::LazyLock;

use serde::ser::SerializeStruct;
use serde::{Deserialize, Serialize, Serializer};

use crate::rejection::RejectionExt;
use crate::{AgentId, Code, Grants, KeyId, Metadata, OwnerId, Rejection, Scope, ScopeSet};

static NO_GRANTS: LazyLock<Grants> = LazyLock::new(Grants::default);
static NO_METADATA: LazyLock<Metadata> = LazyLock::new(Metadata::new);

/// How a caller was authenticated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum PrincipalKind {
    /// The caller presented an API key.
    Key,
    /// The caller presented an agent's key.
    Agent,
    /// The caller is a person, with a JWT or the host's own sign-in.
    User,
    /// The caller presented the static key: the one shared key that is being phased out.
    Static,
}

/// Who a caller is and what they hold. It serialises as `/v1/whoami` answers.
///
/// ```
/// use wardkey_core::{Identity, Principal, Scope};
///
/// let scopes = ["reports:*".parse::<Scope>()?].into_iter().collect();
/// let ada = Identity::user("ada".parse()?).with_scopes(scopes);
/// assert!(ada.has_scope("reports:read"));
///
/// // For testing a handler without a verifier.
/// let principal = Principal::from(ada);
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Identity {
    owner: OwnerId,
    key_id: Option<KeyId>,
    scopes: ScopeSet,
    // Boxed, as most cached keys have none of it.
    details: Option<Box<Details>>,
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Details {
    is_static: bool,
    email: Option<Box<str>>,
    email_verified: bool,
    agent: Option<(AgentId, Grants)>,
    metadata: Option<Box<Metadata>>,
    methods: Box<[String]>,
    management: Option<Box<ManagementLimits>>,
}

/// What a user's issuer keeps them from managing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[allow(clippy::exhaustive_structs, reason = "it is no part of the API")]
pub struct ManagementLimits {
    /// The issuer is not trusted to say who has an admin's email.
    pub ignores_admin_emails: bool,
    /// A sign-in method that the issuer's users need in order to manage, and this one did not use.
    pub missing_method: Option<String>,
}

/// What Wardkey's other crates do with an [`Identity`].
pub trait IdentityExt {
    /// The user's limits, which by default are none.
    fn management_limits(&self) -> ManagementLimits;

    /// Replaces the user's limits.
    #[must_use]
    fn with_management_limits(self, limits: ManagementLimits) -> Self;
}

impl IdentityExt for Identity {
    fn management_limits(&self) -> ManagementLimits {
        let details = self.details.as_deref();
        let limits = details.and_then(|details| details.management.as_deref());
        limits.cloned().unwrap_or_default()
    }

    fn with_management_limits(self, limits: ManagementLimits) -> Self {
        let limits = (limits != ManagementLimits::default()).then(|| Box::new(limits));
        self.with(|details| details.management = limits)
    }
}

impl Identity {
    /// The identity of a person, with no scopes.
    pub fn user(owner: OwnerId) -> Self {
        Self {
            owner,
            key_id: None,
            scopes: ScopeSet::default(),
            details: None,
        }
    }

    /// The identity of the holder of a key, with no scopes.
    pub fn key(owner: OwnerId, id: KeyId) -> Self {
        Self {
            key_id: Some(id),
            ..Self::user(owner)
        }
    }

    /// The identity of the holder of the static key, with no scopes.
    pub fn shared_key(owner: OwnerId) -> Self {
        Self::user(owner).with(|details| details.is_static = true)
    }

    /// Makes the caller an agent with these grants.
    pub fn with_agent(self, id: AgentId, services: Grants) -> Self {
        self.with(|details| details.agent = Some((id, services)))
    }

    /// Replaces the caller's scopes.
    pub fn with_scopes(self, scopes: ScopeSet) -> Self {
        Self { scopes, ..self }
    }

    /// Sets the caller's email, as not verified.
    pub fn with_email(self, email: Option<&str>) -> Self {
        self.with(|details| {
            details.email = email.map(Into::into);
            details.email_verified = false;
        })
    }

    /// Sets an email that the sign-in has proved to be the caller's.
    pub fn with_verified_email(self, email: &str) -> Self {
        self.with(|details| {
            details.email = Some(email.into());
            details.email_verified = true;
        })
    }

    /// Sets how a person signed in, as a JWT's `amr` does.
    pub fn with_methods(self, methods: impl IntoIterator<Item: Into<String>>) -> Self {
        self.with(|details| details.methods = methods.into_iter().map(Into::into).collect())
    }

    /// Replaces the host's data on the caller's key.
    pub fn with_metadata(self, metadata: Metadata) -> Self {
        self.with(|details| details.metadata = (!metadata.is_empty()).then(|| Box::new(metadata)))
    }

    /// How the caller was authenticated.
    pub fn kind(&self) -> PrincipalKind {
        match (self.details.as_deref(), &self.key_id) {
            (Some(Details { agent: Some(_), .. }), _) => PrincipalKind::Agent,
            (
                Some(Details {
                    is_static: true, ..
                }),
                _,
            ) => PrincipalKind::Static,
            (_, Some(_)) => PrincipalKind::Key,
            (_, None) => PrincipalKind::User,
        }
    }

    /// The user or organisation that the caller acts for.
    pub fn owner(&self) -> &OwnerId {
        &self.owner
    }

    /// The owner's email, if known.
    pub fn email(&self) -> Option<&str> {
        self.details.as_ref()?.email.as_deref()
    }

    /// Whether the sign-in has proved that the email is the caller's.
    pub fn is_email_verified(&self) -> bool {
        self.details
            .as_ref()
            .is_some_and(|details| details.email_verified)
    }

    /// How a person signed in, such as `pwd` and `mfa`.
    pub fn methods(&self) -> &[String] {
        self.details
            .as_ref()
            .map_or(&[], |details| &details.methods)
    }

    /// The key that was presented, if one was.
    pub fn key_id(&self) -> Option<&KeyId> {
        self.key_id.as_ref()
    }

    /// The agent's id, if the caller is an agent.
    pub fn agent_id(&self) -> Option<&AgentId> {
        self.agent().map(|(id, _)| id)
    }

    /// The scopes that the caller holds.
    pub fn scopes(&self) -> &ScopeSet {
        &self.scopes
    }

    /// Whether a held scope covers `scope`. Text that is no scope is never covered.
    pub fn has_scope(&self, scope: impl AsRef<str>) -> bool {
        scope
            .as_ref()
            .parse::<Scope>()
            .is_ok_and(|scope| self.scopes.covers(&scope))
    }

    /// Checks that the caller holds all of `scopes`, and is granted `service` if one is named.
    ///
    /// # Errors
    ///
    /// `insufficient_scope` if the caller lacks one of `scopes`, and otherwise
    /// `service_not_granted` if the caller is not granted `service`.
    pub fn require(&self, scopes: &ScopeSet, service: Option<&str>) -> Result<(), Rejection> {
        if !self.scopes.covers_all(scopes) {
            return Err(Rejection::insufficient_scope(scopes.clone()).keeping_scopes_of(self));
        }
        match service {
            Some(name) if self.services().permit(name).is_none() => {
                Err(Code::ServiceNotGranted.into())
            }
            _ => Ok(()),
        }
    }

    /// The services that the caller is granted. Only an agent has any.
    pub fn services(&self) -> &Grants {
        self.agent().map_or(&NO_GRANTS, |(_, grants)| grants)
    }

    /// The host's data on the caller's key.
    pub fn metadata(&self) -> &Metadata {
        self.details
            .as_ref()
            .and_then(|details| details.metadata.as_deref())
            .unwrap_or(&NO_METADATA)
    }

    fn agent(&self) -> Option<&(AgentId, Grants)> {
        self.details.as_ref()?.agent.as_ref()
    }

    fn with(self, change: impl FnOnce(&mut Details)) -> Self {
        let mut details = self.details.map_or_else(Details::default, |boxed| *boxed);
        change(&mut details);
        Self {
            details: (details != Details::default()).then(|| Box::new(details)),
            ..self
        }
    }
}

impl Serialize for Identity {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut object = serializer.serialize_struct("Identity", 8)?;
        object.serialize_field("kind", &self.kind())?;
        object.serialize_field("owner", &self.owner)?;
        object.serialize_field("email", &self.email())?;
        object.serialize_field("keyId", &self.key_id)?;
        object.serialize_field("agentId", &self.agent_id())?;
        object.serialize_field("scopes", &self.scopes)?;
        object.serialize_field("services", self.services())?;
        object.serialize_field("metadata", self.metadata())?;
        object.end()
    }
}
