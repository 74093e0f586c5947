//! One log line for each request.
//!
//! The caller is found deep inside a handler, so the line is kept in the task while it runs. With
//! the log off, there is no line and the notes do nothing.

use std::sync::Arc;
use std::time::Instant;

use axum::response::Response;
use http::Request;
use parking_lot::Mutex;
use wardkey_core::{Identity, KeyId, OwnerId, ServiceName, redact};

/// nginx's status for a client that left before its answer.
const CLIENT_HUNG_UP: u16 = 499;
const MAX_TEXT_CHARS: usize = 256;

tokio::task_local! {
    static LINE: Arc<Mutex<Line>>;
}

/// A line is written when it is dropped, so also when the request is cancelled.
struct Line {
    method: String,
    path: String,
    key_id: Option<KeyId>,
    owner: Option<OwnerId>,
    service: Option<ServiceName>,
    status: u16,
    started: Instant,
}

impl Drop for Line {
    fn drop(&mut self) {
        tracing::info!(
            target: "wardkey::access",
            method = self.method,
            path = self.path,
            key_id = self.key_id.as_ref().map(KeyId::as_str),
            owner = self.owner.as_ref().map(OwnerId::as_str),
            service = self.service.as_ref().map(ServiceName::as_str),
            status = self.status,
            duration_ms = self.started.elapsed().as_micros() as f64 / 1000.0,
            "request"
        );
    }
}

/// Logs the request when `respond` has the headers of its response.
pub(crate) async fn record<B, F: Future<Output = Response>>(
    request: Request<B>,
    respond: impl FnOnce(Request<B>) -> F,
) -> Response {
    // A client may have put a key in either.
    let safe = |text: &str| redact(text).chars().take(MAX_TEXT_CHARS).collect();
    let line = Arc::new(Mutex::new(Line {
        method: safe(request.method().as_str()),
        path: safe(request.uri().path()),
        key_id: None,
        owner: None,
        service: None,
        status: CLIENT_HUNG_UP,
        started: Instant::now(),
    }));
    let response = LINE.scope(Arc::clone(&line), respond(request)).await;
    line.lock().status = response.status().as_u16();
    response
}

pub(crate) fn note_caller(caller: &Identity) {
    edit(|line| {
        line.key_id = caller.key_id().cloned();
        line.owner = Some(caller.owner().clone());
    });
}

/// Pass only a configured or granted name, and never a client's text.
pub(crate) fn note_service(service: &ServiceName) {
    edit(|line| line.service = Some(service.clone()));
}

/// For a path that is known to hold a key, which may be of a shape that `redact` misses.
pub(crate) fn hide_path() {
    edit(|line| line.path = "[hidden]".into());
}

fn edit(change: impl FnOnce(&mut Line)) {
    let _ = LINE.try_with(|line| change(&mut line.lock()));
}
