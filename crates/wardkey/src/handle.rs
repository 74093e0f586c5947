use wardkey_manage::{Agents, Keys, Manager, Owners, Services};
use wardkey_tower::{AuthLayer, ClientAddress};
use wardkey_verify::Verifier;

use crate::Builder;

/// A verifier and a manager over one store. Clones share them.
#[derive(Clone, Debug)]
pub struct Wardkey {
    verifier: Verifier,
    manager: Manager,
    address: ClientAddress,
}

impl Wardkey {
    pub(crate) fn new(verifier: Verifier, manager: Manager, address: ClientAddress) -> Self {
        Self {
            verifier,
            manager,
            address,
        }
    }

    /// Opens `sqlite://FILE`, `sqlite::memory:` or `postgres://…` with the default settings, and
    /// creates or migrates Wardkey's tables.
    #[cfg(any(feature = "sqlite", feature = "postgres"))]
    pub async fn connect(url: impl Into<String>) -> Result<Self, crate::StartError> {
        Self::builder().database(url).build().await
    }

    /// Starts from an existing pool or a source of your own, or with other settings.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// The Layer that authenticates requests. All Layers of one `Wardkey` share its cache and
    /// limits.
    pub fn layer(&self) -> AuthLayer {
        AuthLayer::new(self.verifier.clone()).client_address(self.address.clone())
    }

    /// Manages keys, as an operator.
    pub fn keys(&self) -> Keys {
        self.manager.keys()
    }

    /// Manages agents and their grants, as an operator.
    pub fn agents(&self) -> Agents {
        self.manager.agents()
    }

    /// Manages services, as an operator.
    pub fn services(&self) -> Services {
        self.manager.services()
    }

    /// Manages owners, as an operator.
    pub fn owners(&self) -> Owners {
        self.manager.owners()
    }

    /// The manager, for the audit trail, the nodes, and acting as an owner.
    pub fn manager(&self) -> &Manager {
        &self.manager
    }

    /// The verifier, for keys that do not arrive over HTTP.
    pub fn verifier(&self) -> &Verifier {
        &self.verifier
    }

    /// The HTTP API's routers, to configure and mount.
    #[cfg(feature = "server")]
    pub fn routers(&self) -> wardkey_server::Routers {
        wardkey_server::Routers::new(self.verifier.clone(), self.manager.clone())
            .client_address(self.address.clone())
    }

    /// Writes the last usage and gives this node's lease back. If a process ends without it,
    /// changes stay unconfirmed until its lease runs out.
    pub async fn shutdown(&self) {
        self.verifier.shutdown().await;
    }
}
