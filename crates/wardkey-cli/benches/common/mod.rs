//! Servers for the benchmarks to load, and databases for those servers.

#![allow(dead_code, reason = "each benchmark uses a part")]

use std::path::Path;
use std::process::Command;

use tempfile::TempDir;
use wardkey::Digest;
use wardkey_harness::{Process, Wrk};

/// The service that [`Agents`] are granted.
pub(crate) const SERVICE: &str = "api-1";

/// Runs the binary in `folder`, with arguments that are separated by spaces.
pub(crate) fn wardkey(folder: &Path, arguments: &str) -> Process {
    let mut command = Command::new(env!("CARGO_BIN_EXE_wardkey"));
    Process::spawn(
        command
            .current_dir(folder)
            .args(arguments.split_whitespace()),
    )
}

/// `wardkey serve` with one worker, since wrk needs a core too.
pub(crate) struct Server {
    pub(crate) process: Process,
    base: String,
}

impl Server {
    pub(crate) fn start(folder: &Path, arguments: &str) -> Self {
        let serve = format!("serve --listen 127.0.0.1:0 --workers 1 {arguments}");
        let mut process = wardkey(folder, &serve);
        let base = process.word_after("listening on");
        Self { process, base }
    }

    pub(crate) fn url(&self, path: &str) -> String {
        format!("{}{path}", self.base)
    }
}

/// A SQLite database of agents. Each has one key, with a rate limit that no benchmark reaches.
pub(crate) struct Agents {
    folder: TempDir,
    keys: Vec<String>,
}

impl Agents {
    pub(crate) fn import(count: usize) -> std::io::Result<Self> {
        let folder = tempfile::tempdir()?;
        let keys: Vec<String> = (0..count).map(|n| format!("agt_{n:064x}")).collect();
        let mut agents = String::from("id,userId,keyHash,isActive\n");
        let mut grants = String::from("agentId,serviceId\n");
        for (id, key) in keys.iter().enumerate() {
            let hash = hex::encode(Digest::of(key).as_bytes());
            agents += &format!("{id},1,{hash},t\n");
            grants += &format!("{id},1\n");
        }
        let path = folder.path();
        std::fs::write(path.join("agents.csv"), agents)?;
        std::fs::write(path.join("services.csv"), "id,userId,name\n1,1,api")?;
        std::fs::write(path.join("agent_services.csv"), grants)?;
        let mut import = wardkey(path, "import --from agent-gateway .");
        assert!(import.wait().success());

        // That kind of export has no limits.
        let limit =
            r#"UPDATE wardkey_keys SET rate_limits = '[{"limit":1000000000,"windowSeconds":60}]'"#;
        let mut sqlite = Command::new("sqlite3");
        let sqlite = sqlite.current_dir(path).args(["wardkey.db", limit]);
        assert!(sqlite.status()?.success());
        Ok(Self { folder, keys })
    }

    /// Starts a server on a copy of the database.
    pub(crate) fn serve(&self, name: &str, arguments: &str) -> std::io::Result<Server> {
        let path = self.folder.path();
        std::fs::copy(path.join("wardkey.db"), path.join(name))?;
        let arguments = format!("--database sqlite://{name} {arguments}");
        Ok(Server::start(path, &arguments))
    }

    /// A load generator that sends the first `count` keys.
    pub(crate) fn wrk(&self, count: usize) -> Wrk {
        Wrk::with_keys(self.keys[..count].iter())
    }
}
