//! The node that most tests run against.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use serde_json::Value;
use wardkey::*;
use wardkey_harness::Reply;

use super::requests::{request, send};
use super::routes::sample_routes;
use super::spy::SpyStore;
use super::values::{DAY, MINUTE};

/// One node on an in-memory SQLite database and a fake clock.
pub(crate) struct Fixture {
    pub(crate) wardkey: Wardkey,
    pub(crate) clock: FakeClock,
    /// The store as the node's verifier sees it. Management goes to the store directly.
    pub(crate) spy: SpyStore,
    /// The sample routes behind the layer, with the management and verification routes.
    pub(crate) app: Router,
}

impl Fixture {
    /// A fixture with the default settings.
    pub(crate) async fn new() -> Self {
        Self::with(|builder| builder).await
    }

    /// A fixture whose builder `configure` changes last, so it can override any setting.
    pub(crate) async fn with(configure: impl FnOnce(Builder) -> Builder) -> Self {
        let store = SqlStore::connect("sqlite::memory:").await.unwrap();
        store.migrate().await.unwrap();
        let clock = FakeClock::default();
        let spy = SpyStore {
            store: store.clone(),
            state: Arc::default(),
        };
        let builder = Wardkey::builder()
            .clock(clock.clone())
            .store(store)
            .usage_interval(DAY);
        let builder = builder.lookup_timeout(MINUTE).confirm_timeout(MINUTE);
        let builder = builder
            .source(spy.clone())
            .change_feed(spy.clone())
            .usage_sink(spy.clone());
        let wardkey = configure(builder).build().await.unwrap();
        let app = sample_routes()
            .layer(wardkey.layer())
            .merge(wardkey.routers().management())
            .merge(wardkey.routers().verification());
        wardkey.verifier().sync().await.unwrap();
        Self {
            wardkey,
            clock,
            spy,
            app,
        }
    }

    /// A fixture whose clock starts a day ago, so that the store finds its rows old.
    pub(crate) async fn yesterday() -> Self {
        let clock = FakeClock::at(SystemClock::default().now().saturating_sub(DAY));
        let fixture = Self::with(|builder| builder.clock(clock.clone())).await;
        Self { clock, ..fixture }
    }

    /// A fixture that also accepts the tokens that `jwt` describes.
    pub(crate) async fn with_jwt(jwt: JwtBuilder) -> Self {
        Self::with(|builder| builder.authenticator(jwt.build().unwrap())).await
    }

    /// Creates a key as an operator.
    pub(crate) async fn create_key(&self, new: NewKey) -> IssuedKey {
        self.wardkey.keys().create(new).await.unwrap()
    }

    /// An agent of `ada` that is granted `billing` and not `search`.
    pub(crate) async fn create_agent(&self) -> IssuedAgent {
        for name in ["billing", "search"] {
            self.wardkey.services().create(name).await.unwrap();
        }
        self.wardkey
            .agents()
            .create(NewAgent::new("ada", "bot").service("billing"))
            .await
            .unwrap()
    }

    /// A manager that acts as this owner, who holds no scope.
    pub(crate) fn manager_for(&self, owner: &str) -> Manager {
        self.wardkey
            .manager()
            .acting_as(Caller::owner(owner.parse().unwrap()))
    }

    /// Sends a GET with `secret` in `x-api-key`.
    pub(crate) async fn get(&self, path: &str, secret: &Secret) -> Reply {
        self.call(secret, "GET", path, Value::Null).await
    }

    /// Sends a request with `token` as its bearer credential.
    pub(crate) async fn call_with_bearer(
        &self,
        token: &str,
        method: &str,
        path: &str,
        body: Value,
    ) -> Reply {
        send(
            &self.app,
            request(
                method,
                path,
                &[("authorization", &format!("Bearer {token}"))],
                body,
            ),
        )
        .await
    }

    /// The status that `secret` gets from a route that any valid key may use.
    pub(crate) async fn status(&self, secret: &Secret) -> u16 {
        self.get("/me", secret).await.status
    }

    /// Sends a request with `secret` in `x-api-key`.
    pub(crate) async fn call(
        &self,
        secret: &Secret,
        method: &str,
        path: &str,
        body: Value,
    ) -> Reply {
        send(
            &self.app,
            request(method, path, &[("x-api-key", secret.expose())], body),
        )
        .await
    }

    /// Imports a folder of these files.
    pub(crate) async fn import(
        &self,
        system: System,
        files: &[(&str, &[u8])],
        configure: impl FnOnce(Import) -> Import,
    ) -> Result<ImportReport, Error> {
        let folder = tempfile::TempDir::new().unwrap();
        for (name, content) in files {
            std::fs::write(folder.path().join(name), content).unwrap();
        }
        self.wardkey
            .manager()
            .import(configure(Import::new(system, folder.path())))
            .await
    }

    /// The stored key that a secret is valid for, or why it is refused.
    pub(crate) async fn stored_key(&self, secret: &str) -> Result<Key, Code> {
        let attempt = Attempt::new(secret).address(std::net::IpAddr::from([192, 0, 2, 1]));
        let candidate = self
            .wardkey
            .verifier()
            .identify(attempt)
            .await
            .map_err(|rejection| rejection.code())?;
        Ok(self
            .wardkey
            .keys()
            .get(candidate.identity().key_id().unwrap())
            .await
            .unwrap())
    }

    /// Moves the clock, and lets the node renew its lease.
    pub(crate) async fn advance(&self, time: Duration) {
        self.clock.advance(time);
        self.wardkey.verifier().sync().await.unwrap();
    }
}
