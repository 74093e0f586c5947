use std::process::Command;

use tempfile::TempDir;

use crate::{Process, Signal, program};

/// One nginx process, with no master.
pub struct Nginx {
    pub process: Process,
    _folder: TempDir,
}

impl Nginx {
    /// Runs `http` as the inside of the `http` block, and waits for it to listen on `port`.
    pub fn start(port: u16, http: &str) -> Self {
        let folder = TempDir::new().expect("a folder");
        let paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|module| format!("{module}_temp_path {module};"))
            .concat();
        let config = format!(
            "daemon off; master_process off; pid pid; error_log stderr; events {{ worker_connections 4096; }} \
             http {{ access_log off; {paths}\n{http}\n}}"
        );
        std::fs::write(folder.path().join("nginx.conf"), config).expect("a file");
        let mut command = Command::new(program("nginx"));
        command
            .args(["-e", "stderr", "-c", "nginx.conf", "-p"])
            .arg(folder.path());
        let mut process = Process::spawn(&mut command).ending_with(Signal::TERM);
        process.wait_for_port(port);
        Self {
            process,
            _folder: folder,
        }
    }
}
