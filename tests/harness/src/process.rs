use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};

pub use rustix::process::Signal;
use rustix::process::{Pid, kill_process};
use tempfile::NamedTempFile;

use crate::eventually;

/// A child process whose output goes to a file.
pub struct Process {
    child: Child,
    log: NamedTempFile,

    drop_signal: Signal,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let log = NamedTempFile::new().expect("a log file");
        let file = || log.as_file().try_clone().expect("a log handle");
        let child = command
            .stdin(Stdio::null())
            .stdout(file())
            .stderr(file())
            .spawn();
        let child = child.unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
        Self {
            child,
            log,
            drop_signal: Signal::KILL,
        }
    }

    /// Ends the process with this signal when dropped, instead of `KILL`. For servers that have
    /// children of their own.
    pub fn ending_with(mut self, signal: Signal) -> Self {
        self.drop_signal = signal;
        self
    }

    /// Standard output and error so far.
    pub fn output(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.log.path()).expect("the log")).into_owned()
    }

    /// Waits for `marker` in the output, and returns the word that follows it.
    pub fn word_after(&mut self, marker: &str) -> String {
        eventually(marker, || {
            let exited = self.child.try_wait().expect("a status").is_some();
            let output = self.output();
            let rest = output
                .split_once(marker)
                .and_then(|(_, rest)| rest.split_once('\n'));
            assert!(
                rest.is_some() || !exited,
                "it ended without {marker:?}:\n{output}"
            );
            let mut words = rest?.0.trim_start().split([' ', '"', '\'']);
            words.next().map(str::to_owned)
        })
    }

    /// Waits until the port accepts connections.
    pub fn wait_for_port(&mut self, port: u16) {
        eventually("a port to open", || {
            let running = self.child.try_wait().expect("a status").is_none();
            assert!(running, "it ended:\n{}", self.output());
            std::net::TcpStream::connect(("127.0.0.1", port)).ok()
        });
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).expect("a signal");
    }

    /// Sends a signal, and waits for the process to end.
    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        self.wait()
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually("a process to end", || {
            self.child.try_wait().expect("a status")
        })
    }

    /// A figure from `/proc/PID/status`, such as `VmHWM`, in bytes.
    pub fn memory(&self, field: &str) -> u64 {
        self.memory_if_running(field).expect("a running process")
    }

    /// A figure from `/proc/PID/status` in bytes, or `None` once the process has ended.
    pub fn memory_if_running(&self, field: &str) -> Option<u64> {
        crate::bench::memory(&self.id().to_string(), field)
    }

    /// The processor time that the process has used, in user and kernel mode.
    pub fn processor_time(&self) -> std::time::Duration {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.id())).expect("a process");
        let (_name, fields) = stat.rsplit_once(") ").expect("a name in brackets");
        // The 14th and 15th fields, in hundredths of a second.
        let times = fields.split(' ').skip(11).take(2);
        let ticks: u64 = times
            .map(|ticks| ticks.parse::<u64>().expect("a number"))
            .sum();
        std::time::Duration::from_millis(ticks * 10)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if matches!(self.child.try_wait(), Ok(None)) {
            let _ = kill_process(Pid::from_child(&self.child), self.drop_signal);
            let _ = self.child.wait();
        }
        if std::thread::panicking() {
            let output = self.output();
            let tail: Vec<&str> = output.lines().rev().take(15).collect();
            for line in tail.iter().rev() {
                eprintln!("[{}] {line}", self.child.id());
            }
        }
    }
}

/// A loopback port that is free, from below the range that the kernel hands out by itself.
pub fn free_port() -> u16 {
    use std::sync::atomic::{AtomicU32, Ordering};
    static NEXT: AtomicU32 = AtomicU32::new(0);
    loop {
        let offset = std::process::id() % 100 * 200 + NEXT.fetch_add(1, Ordering::Relaxed);
        let port = 10_000 + (offset % 20_000) as u16;
        if TcpListener::bind(("127.0.0.1", port)).is_ok() {
            return port;
        }
    }
}

/// Finds a program on the path, or where Debian puts servers.
pub fn program(name: &str) -> PathBuf {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let postgres = std::fs::read_dir("/usr/lib/postgresql")
        .into_iter()
        .flatten()
        .flatten();
    let mut versions: Vec<PathBuf> = postgres.map(|entry| entry.path().join("bin")).collect();
    versions.sort();
    let folders = versions
        .into_iter()
        .rev()
        .chain(std::env::split_paths(&path));
    let mut candidates = folders
        .chain(["/usr/sbin".into()])
        .map(|folder| folder.join(name));
    let found = candidates.find(|candidate| candidate.is_file());
    found.unwrap_or_else(|| panic!("`{name}` is not installed; `tests/run` installs it"))
}

/// The command for an example, which `cargo test` builds beside the tests.
pub fn example(name: &str) -> Command {
    let test = std::env::current_exe().expect("the test's path");
    let path = test
        .ancestors()
        .nth(2)
        .expect("a profile folder")
        .join("examples")
        .join(name);
    assert!(
        path.is_file(),
        "build the examples first: cargo build --examples"
    );
    Command::new(path)
}
