//! Bounds the calls to the store, and sheds load when there are too many.
//!
//! Jobs that wait together go to the store together. A job that would wait too long is refused
//! before it queues, so the store's time goes only to requests that can still use the answer. A
//! call that has started is never cut short for the time that its jobs have waited.

mod schedule;

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::time::Instant;

use self::schedule::{Batch, Schedule};
pub(crate) use self::schedule::{LaneLimits, Overloaded};

/// Makes one call to the store for a batch of jobs, and answers each. It must bound its own time.
pub(crate) trait Worker: Send + Sync + 'static {
    /// A job that is dropped instead of run must make its caller stop waiting.
    type Job: Send + 'static;

    fn run(&self, jobs: Vec<Self::Job>) -> impl Future<Output = ()> + Send;
}

pub(crate) struct StoreQueue<W: Worker> {
    worker: Arc<W>,
    schedule: Mutex<Schedule<W::Job>>,
    runtime: Handle,
}

impl<W: Worker> StoreQueue<W> {
    /// A queue that makes at most `max_running` calls at once, for requests that wait `timeout`.
    pub(crate) fn new(
        worker: Arc<W>,
        lanes: Vec<LaneLimits>,
        max_running: usize,
        timeout: Duration,
        runtime: Handle,
    ) -> Arc<Self> {
        Arc::new(Self {
            worker,
            schedule: Mutex::new(Schedule::new(lanes, max_running, timeout)),
            runtime,
        })
    }

    /// Queues a job in the lane with this index. It runs even if its caller stops waiting.
    pub(crate) fn submit(self: &Arc<Self>, lane: usize, job: W::Job) -> Result<(), Overloaded> {
        self.schedule.lock().push(lane, job, Instant::now())?;
        self.start_calls();
        Ok(())
    }

    fn start_calls(self: &Arc<Self>) {
        loop {
            let Some(batch) = self.schedule.lock().take(Instant::now()) else {
                return;
            };
            self.runtime.spawn(Arc::clone(self).call(batch));
        }
    }

    async fn call(self: Arc<Self>, batch: Batch<W::Job>) {
        let _running = Running {
            queue: &self,
            lanes: batch.lanes,
            began_at: Instant::now(),
        };
        self.worker.run(batch.jobs).await;
    }
}

/// A call's slot. It is given up on drop, so also if the store panics.
struct Running<'a, W: Worker> {
    queue: &'a Arc<StoreQueue<W>>,
    lanes: Vec<usize>,
    began_at: Instant,
}

impl<W: Worker> Drop for Running<'_, W> {
    fn drop(&mut self) {
        let took = self.began_at.elapsed();
        self.queue.schedule.lock().finish(&self.lanes, took);
        self.queue.start_calls();
    }
}
