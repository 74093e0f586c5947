use std::process::Command;

use crate::{Process, free_port, program};

/// A Redis that keeps nothing on disk.
pub struct Redis {
    pub process: Process,
    pub port: u16,
}

impl Redis {
    pub fn start() -> Self {
        Self::start_on(free_port())
    }

    /// Starts an empty Redis on a chosen port, such as that of one that was stopped.
    pub fn start_on(port: u16) -> Self {
        let options = [
            "--bind",
            "127.0.0.1",
            "--save",
            "",
            "--port",
            &port.to_string(),
        ];
        let mut process = Process::spawn(Command::new(program("redis-server")).args(options));
        process.wait_for_port(port);
        Self { process, port }
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    /// What `redis-cli` prints for a command.
    pub fn ask(&self, command: &str) -> String {
        let output = Command::new(program("redis-cli"))
            .args(["-u", &self.url(), command])
            .output();
        String::from_utf8_lossy(&output.expect("redis-cli").stdout)
            .trim()
            .to_owned()
    }
}
