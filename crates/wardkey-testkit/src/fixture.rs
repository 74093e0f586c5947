use std::sync::Arc;

use wardkey_core::store::Store;
use wardkey_core::{FakeClock, KeyRecord, Secret};
use wardkey_manage::{Caller, IssuedKey, Manager, ManagerSettings, NewKey};
use wardkey_verify::{Settings, Verifier};

/// An empty store, with a manager on a fake clock.
#[allow(missing_debug_implementations, reason = "a store need not be Debug")]
pub struct Fixture {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) clock: FakeClock,
    pub(crate) manager: Manager,
}

/// Runs one check on its own runtime.
pub fn run<S: Store, G>(open: impl Future<Output = (S, G)>, check: impl AsyncFnOnce(Fixture)) {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .build()
        .unwrap();
    runtime.block_on(async {
        let (store, _guard) = open.await;
        let store: Arc<dyn Store> = Arc::new(store);
        let clock = FakeClock::default();
        let mut settings = ManagerSettings::default();
        settings.clock = Arc::new(clock.clone());
        settings.confirm_timeout *= 10;
        let manager = Manager::new(Some(store.clone()), settings);
        check(Fixture {
            store,
            clock,
            manager,
        })
        .await;
    });
}

impl Fixture {
    pub(crate) async fn create_key(&self, new: NewKey) -> IssuedKey {
        self.manager.keys().create(new).await.unwrap()
    }

    pub(crate) async fn find(&self, secret: &Secret) -> Option<KeyRecord> {
        self.store.find(&secret.digest()).await.unwrap()
    }

    pub(crate) fn as_owner(&self, id: &str) -> Manager {
        self.manager.acting_as(Caller::owner(id.parse().unwrap()))
    }

    /// Starts a verifier on the store, and waits until it holds a lease.
    pub(crate) async fn verifier(&self) -> Verifier {
        let mut settings = Settings::default();
        settings.clock = Arc::new(self.clock.clone());
        let builder = Verifier::builder(self.store.clone()).feed(self.store.clone());
        let verifier = builder
            .usage(self.store.clone())
            .settings(settings)
            .build()
            .unwrap();
        verifier.sync().await.unwrap();
        verifier
    }
}
