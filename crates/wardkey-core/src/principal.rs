use std::any::Any;
use std::fmt;
use std::ops::Deref;
use std::sync::{Arc, LazyLock};

use serde::ser::SerializeStruct;
use serde::{Deserialize, Serialize, Serializer};

use crate::{AgentId, Code, Grants, KeyId, Metadata, OwnerId, Rejection, Scope, ScopeSet};

static NO_GRANTS: LazyLock<Grants> = LazyLock::new(Grants::default);
static NO_METADATA: LazyLock<Metadata> = LazyLock::new(Metadata::new);

/// The authenticated caller of a request. It is cheap to clone, and has the methods of
/// [`Identity`].
///
/// The Layer puts it in the request's extensions. With axum, `Principal` and
/// `Option<Principal>` are extractors.
#[derive(Clone)]
pub struct Principal(Arc<dyn Subject>);

impl Principal {
    /// Wraps a verifier's entry.
    #[doc(hidden)]
    #[inline]
    pub fn from_subject(subject: Arc<dyn Subject>) -> Self {
        Self(subject)
    }

    /// The verifier's entry.
    #[doc(hidden)]
    pub fn subject(&self) -> &dyn Subject {
        &*self.0
    }
}

/// A principal that no verifier stands behind, for testing handlers.
impl From<Identity> for Principal {
    fn from(identity: Identity) -> Self {
        Self(Arc::new(identity))
    }
}

impl Deref for Principal {
    type Target = Identity;

    #[inline]
    fn deref(&self) -> &Identity {
        self.0.identity()
    }
}

impl fmt::Debug for Principal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Principal").field(&**self).finish()
    }
}

impl Serialize for Principal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (**self).serialize(serializer)
    }
}

/// What stands behind a [`Principal`]. It lets a cache entry be the principal, so that a hit
/// allocates nothing. Not part of the API.
#[doc(hidden)]
pub trait Subject: Any + Send + Sync {
    fn identity(&self) -> &Identity;

    /// A request that was admitted has been refused further in.
    fn refused(&self, _code: Code) {}
}

/// How a caller was authenticated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum PrincipalKind {
    /// An API key.
    Key,
    /// An agent's key.
    Agent,
    /// A person: a JWT, or the host's own sign-in.
    User,
}

/// Who a caller is and what they hold. It serialises as `/v1/whoami` answers.
#[derive(Clone, Debug, PartialEq)]
pub struct Identity {
    kind: PrincipalKind,
    owner: OwnerId,
    key_id: Option<KeyId>,
    scopes: ScopeSet,
    // Boxed, as most cached keys have none of these.
    email: Option<Box<str>>,
    agent: Option<Box<(AgentId, Grants)>>,
    metadata: Option<Box<Metadata>>,
}

impl Identity {
    /// A person, with no scopes.
    pub fn user(owner: OwnerId) -> Self {
        Self {
            kind: PrincipalKind::User,
            owner,
            key_id: None,
            scopes: ScopeSet::default(),
            email: None,
            agent: None,
            metadata: None,
        }
    }

    /// The holder of a key, with no scopes.
    pub fn key(owner: OwnerId, id: KeyId) -> Self {
        Self { kind: PrincipalKind::Key, key_id: Some(id), ..Self::user(owner) }
    }

    /// Makes the caller an agent with these grants.
    pub fn with_agent(self, id: AgentId, services: Grants) -> Self {
        Self { kind: PrincipalKind::Agent, agent: Some(Box::new((id, services))), ..self }
    }

    /// Sets the scopes.
    pub fn with_scopes(self, scopes: ScopeSet) -> Self {
        Self { scopes, ..self }
    }

    /// Sets the email.
    pub fn with_email(self, email: Option<&str>) -> Self {
        Self { email: email.map(Into::into), ..self }
    }

    /// Sets the metadata.
    pub fn with_metadata(self, metadata: Metadata) -> Self {
        Self { metadata: (!metadata.is_empty()).then(|| Box::new(metadata)), ..self }
    }

    /// How the caller was authenticated.
    pub fn kind(&self) -> PrincipalKind {
        self.kind
    }

    /// The user or organisation that the caller acts for.
    pub fn owner(&self) -> &OwnerId {
        &self.owner
    }

    /// The owner's email, if known.
    pub fn email(&self) -> Option<&str> {
        self.email.as_deref()
    }

    /// The key that was presented, if one was.
    pub fn key_id(&self) -> Option<&KeyId> {
        self.key_id.as_ref()
    }

    /// The agent, if the caller is one.
    pub fn agent_id(&self) -> Option<&AgentId> {
        self.agent.as_ref().map(|agent| &agent.0)
    }

    /// The scopes held.
    pub fn scopes(&self) -> &ScopeSet {
        &self.scopes
    }

    /// Whether a held scope covers `scope`. Text that is no scope is never covered.
    pub fn has_scope(&self, scope: impl AsRef<str>) -> bool {
        scope.as_ref().parse::<Scope>().is_ok_and(|scope| self.scopes.covers(&scope))
    }

    /// Refuses unless the caller holds all of `scopes`, and is granted `service` if one is named.
    pub fn require(&self, scopes: &ScopeSet, service: Option<&str>) -> Result<(), Rejection> {
        if !self.scopes.covers_all(scopes) {
            return Err(Rejection::insufficient_scope(scopes.clone()));
        }
        match service {
            Some(name) if self.services().permit(name).is_none() => {
                Err(Code::ServiceNotGranted.into())
            }
            _ => Ok(()),
        }
    }

    /// The services granted. Only an agent has any.
    pub fn services(&self) -> &Grants {
        self.agent.as_ref().map_or(&NO_GRANTS, |agent| &agent.1)
    }

    /// The host's data on the key.
    pub fn metadata(&self) -> &Metadata {
        self.metadata.as_deref().unwrap_or(&NO_METADATA)
    }
}

impl Subject for Identity {
    fn identity(&self) -> &Identity {
        self
    }
}

impl Serialize for Identity {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut object = serializer.serialize_struct("Identity", 8)?;
        object.serialize_field("kind", &self.kind)?;
        object.serialize_field("owner", &self.owner)?;
        object.serialize_field("email", &self.email)?;
        object.serialize_field("keyId", &self.key_id)?;
        object.serialize_field("agentId", &self.agent_id())?;
        object.serialize_field("scopes", &self.scopes)?;
        object.serialize_field("services", self.services())?;
        object.serialize_field("metadata", self.metadata())?;
        object.end()
    }
}
