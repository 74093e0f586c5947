use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context as TaskContext, Poll, ready};
use std::time::Duration;

use futures_core::Stream;
use wardkey_core::store::{AuditRow, Positioned, StoreError};

use super::{Event, ExpiryWatch, event_at};
use crate::context::Context;
use crate::{Error, page};

const PAGE_SIZE: u32 = 200;
const POLL_INTERVAL: Duration = Duration::from_millis(250);

type Rows = Vec<Positioned<AuditRow>>;
type Read = Pin<Box<dyn Future<Output = (Result<Rows, Error>, ExpiryWatch)> + Send>>;

/// Every event in order, as a `Stream` that never ends. [`Manager::events`](crate::Manager::events)
/// makes one.
///
/// Save each event's cursor once you have handled the event, and start from the saved one after a
/// restart. No event is then missed.
///
/// ```
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// # fn save(cursor: &str) {}
/// # let saved: Option<String> = None;
/// let mut events = manager.events(saved.as_deref()).await?;
/// loop {
///     let event = events.recv().await?;
///     if event.kind == "quota.low" {
///         println!("warn {:?}", event.data.owner);
///     }
///     save(&event.cursor);
/// }
/// # }
/// ```
#[must_use = "a stream does nothing unless it is read"]
pub struct Events {
    context: Context,
    /// The position of the last event that was handed out.
    position: u64,
    unread: VecDeque<Positioned<AuditRow>>,
    read: Option<Read>,
    /// Whether the last read found nothing or failed, so that the next one waits first.
    is_idle: bool,
    expiry: ExpiryWatch,
}

impl Events {
    /// The cursor from before the oldest event that is kept.
    pub const START: &str = "c0";

    pub(crate) async fn open(context: &Context, cursor: Option<&str>) -> Result<Self, Error> {
        context.caller().require_operator("read events")?;
        let store = context.event_store()?;
        let position = match cursor {
            Some(cursor) => page::position_of(cursor)?,
            None => store.last_position().await?,
        };
        Ok(Self {
            context: context.clone(),
            position,
            unread: VecDeque::new(),
            read: None,
            is_idle: false,
            expiry: ExpiryWatch::default(),
        })
    }

    /// Waits for the next event. Cancelling the wait loses no event.
    ///
    /// # Errors
    ///
    /// [`Unavailable`](crate::ErrorKind::Unavailable) if the store fails. The next call tries
    /// again.
    pub async fn recv(&mut self) -> Result<Event, Error> {
        poll_fn(|cx| self.poll_recv(cx)).await
    }

    /// The cursor from which a new stream would go on where this one is.
    pub fn cursor(&self) -> String {
        page::cursor_at(self.position)
    }

    fn poll_recv(&mut self, cx: &mut TaskContext<'_>) -> Poll<Result<Event, Error>> {
        loop {
            if let Some((position, row)) = self.unread.pop_front() {
                self.position = position;
                return Poll::Ready(Ok(event_at(position, row)));
            }
            let read = self.read.get_or_insert_with(|| {
                Box::pin(read(
                    self.context.clone(),
                    self.position,
                    self.is_idle,
                    self.expiry,
                ))
            });
            let (rows, expiry) = ready!(read.as_mut().poll(cx));
            self.read = None;
            self.expiry = expiry;
            self.is_idle = !rows.as_ref().is_ok_and(|rows| !rows.is_empty());
            self.unread = rows?.into();
        }
    }
}

async fn read(
    context: Context,
    position: u64,
    waits_first: bool,
    mut expiry: ExpiryWatch,
) -> (Result<Rows, Error>, ExpiryWatch) {
    if waits_first {
        tokio::time::sleep(POLL_INTERVAL).await;
    }
    // In a task, so that a reader who stops polling keeps no connection or lock.
    let reading = tokio::spawn(async move {
        let rows = async {
            let store = context.event_store()?;
            expiry.look_if_due(store, context.now()).await;
            Ok(store.events_after(position, PAGE_SIZE).await?)
        };
        (rows.await, expiry)
    });
    let failed = |error| (Err(StoreError::from(error).into()), expiry);
    reading.await.unwrap_or_else(failed)
}

impl Stream for Events {
    type Item = Result<Event, Error>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut TaskContext<'_>) -> Poll<Option<Self::Item>> {
        self.poll_recv(cx).map(Some)
    }
}

impl fmt::Debug for Events {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Events")
            .field("cursor", &self.cursor())
            .finish_non_exhaustive()
    }
}
