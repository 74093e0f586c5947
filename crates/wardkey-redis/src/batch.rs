//! Lets requests that arrive together share one call of the script.
//!
//! A batch is sent as soon as the runtime has polled the other tasks that are ready, and does not
//! wait for the answer to the batch before it. So no request waits for more than its one round trip.

use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use redis::{ErrorKind, ServerErrorKind};
use tokio::sync::oneshot;
use wardkey_core::store::StoreError;

use crate::charge::{Action, Call, Naming, Reading, Request};
use crate::connection::Connection;
use crate::link::Link;

/// Few enough that one call keeps Redis from other clients for about a millisecond.
const MAX_REQUESTS: usize = 128;

type Answer = Result<Reading, StoreError>;

pub(crate) struct Batcher {
    connection: Arc<Connection>,
    timeout: Duration,
    /// The batch that requests may join. The task that will send it owns it.
    open: Mutex<Weak<Mutex<Option<Batch>>>>,
}

#[derive(Default)]
struct Batch {
    call: Call,
    waiting: Vec<oneshot::Sender<Answer>>,
}

impl Batcher {
    pub(crate) fn new(connection: Arc<Connection>, timeout: Duration) -> Arc<Self> {
        Arc::new(Self {
            connection,
            timeout,
            open: Mutex::default(),
        })
    }

    /// Charges the request in a batch. `None` means that it needs a call of its own.
    pub(crate) async fn charge(self: &Arc<Self>, request: Request<'_>) -> Option<Answer> {
        if !request.has_limit() || !self.connection.takes_batches() {
            return None;
        }
        self.join(request).await.ok()
    }

    fn join(self: &Arc<Self>, request: Request<'_>) -> oneshot::Receiver<Answer> {
        let mut open = self.open.lock();
        if let Some(shared) = open.upgrade()
            && let Some(batch) = &mut *shared.lock()
            && batch.waiting.len() < MAX_REQUESTS
        {
            return batch.add(request);
        }
        let mut batch = Batch::default();
        let answer = batch.add(request);
        let shared = Arc::new(Mutex::new(Some(batch)));
        *open = Arc::downgrade(&shared);
        drop(open);

        let batcher = Arc::clone(self);
        tokio::spawn(async move {
            tokio::task::yield_now().await;
            let batch = shared.lock().take();
            if let Some(batch) = batch {
                batcher.send(batch).await;
            }
        });
        answer
    }

    /// A request that this leaves without an answer has not been charged.
    async fn send(&self, Batch { call, waiting }: Batch) {
        let call = &call;
        let run = |redis: Link| async move {
            // The connection may have been replaced since the batch was opened.
            if !redis.takes_batches() {
                return Ok(Vec::new());
            }
            match call.run(Action::Charge, redis.clone()).await {
                Err(error) if error.kind() == ErrorKind::Server(ServerErrorKind::CrossSlot) => {
                    redis.refuse_batches();
                    Ok(Vec::new())
                }
                result => result,
            }
        };
        match self.connection.run(self.timeout, self.timeout, run).await {
            Ok(readings) => {
                for (request, reading) in waiting.into_iter().zip(readings) {
                    let _ = request.send(Ok(reading));
                }
            }
            Err(error) => {
                for request in waiting {
                    let _ = request.send(Err(StoreError::message(error.to_string())));
                }
            }
        }
    }
}

impl Batch {
    fn add(&mut self, request: Request<'_>) -> oneshot::Receiver<Answer> {
        let (sender, answer) = oneshot::channel();
        self.call.add(request, Naming::OneServer);
        self.waiting.push(sender);
        answer
    }
}
