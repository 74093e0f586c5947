use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::ConnectInfo;
use axum::routing::{any, get};
use http::Request;
use http_body_util::BodyExt;
use serde_json::Value;
use tokio::sync::{Semaphore, oneshot};
use tower::ServiceExt;
use wardkey::store::{
    Block, ChangeFeed, ChangePage, KeySource, Lease, Reservation, StoreError, UsageBatch, UsageSink,
};
use wardkey::*;
use wardkey_harness::Reply;

pub(crate) const MINUTE: Duration = Duration::from_secs(60);
pub(crate) const DAY: Duration = Duration::from_secs(86_400);

pub(crate) struct World {
    pub(crate) wardkey: Wardkey,
    pub(crate) clock: FakeClock,
    pub(crate) spy: Spy,
    pub(crate) app: Router,
}

impl World {
    pub(crate) async fn new() -> Self {
        Self::with(|builder| builder).await
    }

    pub(crate) async fn with(configure: impl FnOnce(Builder) -> Builder) -> Self {
        let store = SqlStore::connect("sqlite::memory:").await.unwrap();
        store.migrate().await.unwrap();
        let (clock, spy) = (
            FakeClock::default(),
            Spy {
                store: store.clone(),
                state: Arc::default(),
            },
        );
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
        let app = routes()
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

    pub(crate) async fn key(&self, new: NewKey) -> IssuedKey {
        self.wardkey.keys().create(new).await.unwrap()
    }

    /// An agent of `ada` that is granted `billing` and not `search`.
    pub(crate) async fn agent(&self) -> IssuedAgent {
        for name in ["billing", "search"] {
            self.wardkey.services().create(name).await.unwrap();
        }
        self.wardkey
            .agents()
            .create(NewAgent::new("ada", "bot").service("billing"))
            .await
            .unwrap()
    }

    pub(crate) async fn get(&self, path: &str, secret: &Secret) -> Reply {
        self.call(secret, "GET", path, Value::Null).await
    }

    pub(crate) async fn bearer(&self, token: &str, method: &str, path: &str, body: Value) -> Reply {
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

    pub(crate) async fn status(&self, secret: &Secret) -> u16 {
        self.get("/me", secret).await.status
    }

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
        with: impl FnOnce(Import) -> Import,
    ) -> Result<ImportReport, Error> {
        let folder = tempfile::TempDir::new().unwrap();
        files
            .iter()
            .for_each(|(name, content)| std::fs::write(folder.path().join(name), content).unwrap());
        self.wardkey
            .manager()
            .import(with(Import::new(system, folder.path())))
            .await
    }

    /// The stored key that a secret is valid for, or why it is refused.
    pub(crate) async fn standing(&self, secret: &str) -> Result<Key, Code> {
        let attempt = Attempt::new(secret).address(std::net::IpAddr::from([192, 0, 2, 1]));
        let candidate = self
            .wardkey
            .verifier()
            .identify(attempt)
            .await
            .map_err(|it| it.code())?;
        Ok(self
            .wardkey
            .keys()
            .get(candidate.identity().key_id().unwrap())
            .await
            .unwrap())
    }

    /// Moves the clock, and lets the node renew its lease.
    pub(crate) async fn pass(&self, time: Duration) {
        self.clock.advance(time);
        self.wardkey.verifier().sync().await.unwrap();
    }
}

pub(crate) fn sha256(text: &str) -> String {
    hex::encode(Digest::of(text).as_bytes())
}

pub(crate) fn laptop() -> NewKey {
    NewKey::new("ada", "laptop")
}

pub(crate) fn stranger() -> Secret {
    Secret::generate(&KeyPrefix::KEY).unwrap()
}

pub(crate) fn routes() -> Router {
    let ok = || any(|| async { "ok" });
    let permit = |axum::Extension(permit): axum::Extension<ServicePermit>| async move {
        permit.service().to_string()
    };
    Router::new()
        .route(
            "/me",
            get(|who: Principal| async move { who.owner().to_string() }),
        )
        .route(
            "/maybe",
            any(|who: Option<Principal>| async move { who.is_some().to_string() }),
        )
        .route(
            "/echo",
            any(|request: Request<Body>| async move {
                let original = request.extensions().get::<axum::extract::OriginalUri>();
                format!("{} {original:?} {:?}", request.uri(), request.headers())
            }),
        )
        .route("/dear", ok().layer(QuotaCost::new(5)))
        .route(
            "/dear-reports",
            ok().layer((QuotaCost::new(5), RequireScope::new("reports:read"))),
        )
        .route("/reports", ok().layer(RequireScope::new("reports:read")))
        .route(
            "/call/{service}",
            any(permit).layer(RequireService::from_path_param("service")),
        )
}

pub(crate) fn request(
    method: &str,
    path: &str,
    headers: &[(&str, &str)],
    body: Value,
) -> Request<Body> {
    let mut request = Request::builder().method(method).uri(path);
    for (name, value) in headers {
        request = request.header(*name, value.as_bytes());
    }
    match body {
        Value::Null => request.body(Body::empty()).unwrap(),
        _ => request
            .header("content-type", "application/json")
            .body(body.to_string().into())
            .unwrap(),
    }
}

pub(crate) fn from(peer: &str, mut request: Request<Body>) -> Request<Body> {
    request
        .extensions_mut()
        .insert(ConnectInfo(SocketAddr::new(peer.parse().unwrap(), 4711)));
    request
}

pub(crate) async fn fetch(app: &Router, path: &str, headers: &[(&str, &str)]) -> Reply {
    send(app, request("GET", path, headers, Value::Null)).await
}

pub(crate) async fn fetch_from(app: &Router, peer: &str, key: &Secret) -> Reply {
    send(
        app,
        from(
            peer,
            request("GET", "/me", &[("x-api-key", key.expose())], Value::Null),
        ),
    )
    .await
}

pub(crate) async fn send(app: &Router, request: Request<Body>) -> Reply {
    let (parts, body) = app.clone().oneshot(request).await.unwrap().into_parts();
    let text = String::from_utf8(body.collect().await.unwrap().to_bytes().into()).unwrap();
    let json = serde_json::from_str(&text).unwrap_or_default();
    Reply {
        status: parts.status.as_u16(),
        headers: parts.headers,
        text,
        json,
    }
}

/// Serves the router on loopback until the runtime ends, and returns its URL.
pub(crate) async fn serve(app: Router) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async { axum::serve(listener, app).await });
    url
}

/// The real store, with its calls counted, stalled or failed.
#[derive(Clone)]
pub(crate) struct Spy {
    pub(crate) store: SqlStore,
    pub(crate) state: Arc<SpyState>,
}

#[derive(Default)]
pub(crate) struct SpyState {
    lookups: AtomicUsize,
    pub(crate) batches: AtomicUsize,
    pub(crate) reservations: AtomicUsize,
    pub(crate) down: AtomicBool,
    pub(crate) loses_replies: AtomicBool,
    pub(crate) hides_changes: AtomicBool,
    stall: Mutex<Option<(oneshot::Sender<()>, oneshot::Receiver<()>)>>,
    /// Lookups that find nothing wait here.
    pub(crate) misses: Mutex<Option<Arc<Semaphore>>>,
}

impl Spy {
    pub(crate) fn lookups(&self) -> usize {
        self.state.lookups.load(SeqCst)
    }

    /// Holds the next lookup back after it has read the store. Returns a signal that it has, and
    /// one to let it go.
    pub(crate) fn stall_next(&self) -> (oneshot::Receiver<()>, oneshot::Sender<()>) {
        let ((has_read, read), (release, released)) = (oneshot::channel(), oneshot::channel());
        *self.state.stall.lock().unwrap() = Some((has_read, released));
        (read, release)
    }

    fn up(&self) -> Result<&SqlStore, StoreError> {
        if self.state.down.load(SeqCst) {
            Err(StoreError::message("down"))
        } else {
            Ok(&self.store)
        }
    }
}

#[async_trait]
impl KeySource for Spy {
    async fn upgrade(&self, key: &str) -> Result<bool, StoreError> {
        self.up()?.upgrade(key).await
    }

    async fn is_suspended(&self, owner: &OwnerId) -> Result<bool, StoreError> {
        self.state.lookups.fetch_add(1, SeqCst);
        self.up()?.is_suspended(owner).await
    }

    async fn find(&self, digest: &Digest) -> Result<Option<KeyRecord>, StoreError> {
        self.state.lookups.fetch_add(1, SeqCst);
        let found = self.up()?.find(digest).await?;
        let stall = self.state.stall.lock().unwrap().take();
        if let Some((has_read, released)) = stall {
            let _ = has_read.send(());
            let _ = released.await;
        }
        let misses = self.state.misses.lock().unwrap().clone();
        if let Some(misses) = misses.filter(|_| found.is_none()) {
            let _ = misses.acquire().await;
        }
        Ok(found)
    }
}

#[async_trait]
impl ChangeFeed for Spy {
    async fn renew(&self, lease: &Lease) -> Result<(), StoreError> {
        self.up()?.renew(lease).await
    }

    async fn changes(&self, after: u64, limit: u32) -> Result<ChangePage, StoreError> {
        let mut page = self.up()?.changes(after, limit).await?;
        if self.state.hides_changes.load(SeqCst) {
            page.changes.clear();
        }
        Ok(page)
    }

    async fn acknowledge(&self, node: NodeId, position: u64) -> Result<(), StoreError> {
        self.up()?.acknowledge(node, position).await
    }

    async fn release(&self, node: NodeId) -> Result<(), StoreError> {
        self.up()?.release(node).await
    }

    async fn key_formats(&self) -> Result<Vec<KeyFormat>, StoreError> {
        self.up()?.key_formats().await
    }

    async fn wake(&self, position: u64) {
        self.store.wake(position).await;
    }
}

#[async_trait]
impl UsageSink for Spy {
    async fn reserve(&self, reservation: &Reservation) -> Result<Block, StoreError> {
        self.state.reservations.fetch_add(1, SeqCst);
        self.up()?.reserve(reservation).await
    }

    async fn give_back(&self, blocks: &[Block]) -> Result<(), StoreError> {
        self.up()?.give_back(blocks).await
    }

    async fn record(&self, batch: &UsageBatch) -> Result<(), StoreError> {
        self.state.batches.fetch_add(1, SeqCst);
        self.up()?.record(batch).await?;
        if self.state.loses_replies.load(SeqCst) {
            Err(StoreError::message("lost"))
        } else {
            Ok(())
        }
    }
}

/// Collects what this thread logs, at every level.
#[derive(Clone, Default)]
pub(crate) struct Log(Arc<Mutex<Vec<u8>>>);

thread_local!(static LOG: Log = Log::default());

impl Log {
    /// One global subscriber, since a scoped one races other threads for tracing's callsite cache.
    pub(crate) fn capture() -> Self {
        let subscriber =
            tracing_subscriber::fmt().with_env_filter("wardkey=trace,tower_http=trace");
        let _ = subscriber
            .with_ansi(false)
            .with_writer(|| LOG.with(Log::clone))
            .try_init();
        LOG.with(Log::clone)
    }

    pub(crate) fn text(&self) -> String {
        String::from_utf8(self.0.lock().unwrap().clone()).unwrap()
    }
}

impl std::io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}
