#[cfg(feature = "webhooks")]
use std::sync::Arc;

use wardkey_core::{Principal, Rejection};
use wardkey_manage::{Agents, Keys, Manager, Owners, Plans, Services};
use wardkey_tower::{AuthLayer, ClientAddress};
use wardkey_verify::{Attempt, Verifier};
#[cfg(feature = "webhooks")]
use wardkey_webhooks::{Webhook, internal::Deliveries};

use crate::Builder;

/// Verifies and manages the API keys in one store.
///
/// Make one at start-up, with `Wardkey::connect` or [`Wardkey::builder`], and clone it where it is
/// needed: clones share one cache and one set of limits. [`layer`](Self::layer) guards routes,
/// [`keys`](Self::keys) issues and revokes keys, and [`shutdown`](Self::shutdown) belongs at the
/// end of `main`.
///
/// ```no_run
/// use wardkey::{NewKey, Wardkey};
///
/// # #[cfg(feature = "sqlite")]
/// # async fn run() -> Result<(), Box<dyn std::error::Error>> {
/// let wardkey = Wardkey::connect("sqlite://wardkey.db").await?;
/// let issued = wardkey.keys().create(NewKey::new("ada", "laptop")).await?;
///
/// let who = wardkey.verify(issued.secret().expose()).await?;
/// println!("the key belongs to {}", who.owner());
///
/// wardkey.shutdown().await;
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Wardkey {
    verifier: Verifier,
    manager: Manager,
    address: ClientAddress,
    #[cfg(feature = "webhooks")]
    deliveries: Option<Arc<Deliveries>>,
}

impl Wardkey {
    pub(crate) fn new(verifier: Verifier, manager: Manager, address: ClientAddress) -> Self {
        Self {
            verifier,
            manager,
            address,
            #[cfg(feature = "webhooks")]
            deliveries: None,
        }
    }

    #[cfg(feature = "webhooks")]
    pub(crate) async fn deliver(
        mut self,
        webhooks: Vec<Webhook>,
    ) -> Result<Self, crate::StartError> {
        if !webhooks.is_empty() {
            let started = Deliveries::start(&self.manager, webhooks).await;
            let failed =
                |error| crate::StartError::new(format!("cannot start the webhooks: {error}"));
            self.deliveries = Some(Arc::new(started.map_err(failed)?));
        }
        Ok(self)
    }

    /// Opens `sqlite://FILE`, `sqlite::memory:` or `postgres://…` with the default settings, and
    /// creates or migrates Wardkey's tables.
    ///
    /// A SQLite file that is missing is created. For other settings, use
    /// [`builder`](Self::builder).
    ///
    /// # Errors
    ///
    /// Fails if the database cannot be opened or migrated.
    /// [`StartError::downcast_ref`](crate::StartError::downcast_ref) then gives an
    /// [`OpenError`](crate::OpenError).
    #[cfg(any(
        feature = "sqlite",
        feature = "postgres",
        feature = "postgres-no-provider"
    ))]
    pub async fn connect(url: impl Into<String>) -> Result<Self, crate::StartError> {
        Self::builder().database(url).build().await
    }

    /// Starts to configure a `Wardkey` that uses an existing pool, a key table of your own, or
    /// settings other than the defaults.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// Makes a tower `Layer` that refuses requests without a valid credential, and gives the others
    /// a [`Principal`](crate::Principal).
    ///
    /// The Layer checks no scope: add a [`RequireScope`](crate::RequireScope) inside it for that.
    /// All Layers of one `Wardkey` share its cache and limits.
    #[doc(alias = "middleware")]
    pub fn layer(&self) -> AuthLayer {
        AuthLayer::new(self.verifier.clone()).client_address(self.address.clone())
    }

    /// Checks a key or a JWT that did not arrive over HTTP, such as one in a queue's message. It is
    /// charged and counted like a request.
    ///
    /// There is no client address, so a key with allowed networks is refused. To give one, use
    /// [`verifier`](Self::verifier).
    ///
    /// # Errors
    ///
    /// The [`Rejection`] that the Layer would answer with.
    pub async fn verify(&self, credential: impl AsRef<[u8]>) -> Result<Principal, Rejection> {
        let verdict = self.verifier.verify(Attempt::new(&credential).bearer(true));
        Ok(verdict.await?.into_principal())
    }

    /// Creates, lists, changes, rotates and revokes keys, as an operator.
    ///
    /// An operator can reach every owner's keys. To act for one owner, within the
    /// [`Policy`](crate::Policy), use [`Manager::acting_as`].
    pub fn keys(&self) -> Keys {
        self.manager.keys()
    }

    /// Creates and retires agents, and grants them services, as an operator.
    pub fn agents(&self) -> Agents {
        self.manager.agents()
    }

    /// Adds, changes and removes the services that agents can be granted, as an operator.
    pub fn services(&self) -> Services {
        self.manager.services()
    }

    /// Lists, limits, suspends and erases the owners of keys, as an operator.
    pub fn owners(&self) -> Owners {
        self.manager.owners()
    }

    /// Adds, changes and removes the plans that limit owners, as an operator.
    pub fn plans(&self) -> Plans {
        self.manager.plans()
    }

    /// The [`Manager`], which reads the audit trail, the events and the list of nodes, and can act as an owner.
    pub fn manager(&self) -> &Manager {
        &self.manager
    }

    /// The [`Verifier`], for an [`Attempt`] with an address or a cost, and for a decision in two steps.
    pub fn verifier(&self) -> &Verifier {
        &self.verifier
    }

    /// Makes the HTTP API's routers, to configure and mount in an axum application. Nothing is
    /// served until one is mounted.
    #[cfg(feature = "server")]
    pub fn routers(&self) -> wardkey_server::Routers {
        wardkey_server::Routers::new(self.verifier.clone(), self.manager.clone())
            .client_address(self.address.clone())
    }

    /// Writes the last usage counts and gives this node's lease back. Call this once the server has
    /// stopped.
    ///
    /// If a process ends without this call, changes stay unconfirmed until its lease runs out. The
    /// call affects every clone: later requests still work, but each asks the store.
    #[doc(alias = "close")]
    pub async fn shutdown(&self) {
        self.verifier.shutdown().await;
        #[cfg(feature = "webhooks")]
        if let Some(deliveries) = &self.deliveries {
            deliveries.stop().await;
        }
    }
}
