//! Captures what a test logs.

use std::sync::{Arc, Mutex};

/// Collects what this thread logs, at every level.
#[derive(Clone, Default)]
pub(crate) struct CapturedLog(Arc<Mutex<Vec<u8>>>);

thread_local!(static LOG: CapturedLog = CapturedLog::default());

impl CapturedLog {
    /// Starts collecting this thread's log. The subscriber is global, since a scoped one races
    /// other threads for tracing's callsite cache.
    pub(crate) fn capture() -> Self {
        let subscriber =
            tracing_subscriber::fmt().with_env_filter("wardkey=trace,tower_http=trace");
        let _ = subscriber
            .with_ansi(false)
            .with_writer(|| LOG.with(CapturedLog::clone))
            .try_init();
        LOG.with(CapturedLog::clone)
    }

    /// Everything logged so far.
    pub(crate) fn text(&self) -> String {
        String::from_utf8(self.0.lock().unwrap().clone()).unwrap()
    }
}

impl std::io::Write for CapturedLog {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}
