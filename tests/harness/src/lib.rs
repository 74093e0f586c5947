//! Throw-away servers and a client for Wardkey's own tests and benchmarks. Every server listens
//! on loopback, keeps its files in a temporary folder, and is killed when its handle is dropped.

pub mod bench;
mod certificate;
mod client;
mod link;
mod load;
mod nginx;
mod postgres;
mod process;
mod redis;
pub mod token;
mod wrk;

use std::time::{Duration, Instant};

pub use certificate::Certificate;
pub use client::{Client, Reply};
pub use link::Link;
pub use load::{Cost, Load, compare};
pub use nginx::Nginx;
pub use postgres::{PgBouncer, Postgres};
pub use process::{Process, Signal, example, free_port, program};
pub use redis::Redis;
pub use wrk::Wrk;

/// Runs a scenario of `tests/browser` in Chromium.
#[track_caller]
pub fn browse(arguments: &[&str]) {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../browser/scenarios.py");
    let mut python = std::process::Command::new("python3");
    let output = python
        .args(["-B", script])
        .args(arguments)
        .env("CHROMIUM", program("chromium"))
        .output()
        .expect("python3");
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}

/// Polls until `ready` gives a value. For events in other processes, which no fake clock reaches.
#[track_caller]
pub fn eventually<T>(what: &str, mut ready: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        if let Some(value) = ready() {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}
