use std::process::Command;

use tempfile::TempDir;

use crate::{Certificate, Process, eventually, free_port, program};

/// A Redis that keeps no data on disk.
pub struct Redis {
    pub process: Process,
    pub port: u16,
    _folder: TempDir,
}

impl Redis {
    pub fn start() -> Self {
        Self::start_with("")
    }

    /// Starts a Redis with these lines of configuration.
    pub fn start_with(settings: &str) -> Self {
        Self::spawn(free_port(), settings, &[])
    }

    /// Starts an empty Redis on a chosen port, such as that of one that was stopped.
    pub fn start_on(port: u16) -> Self {
        Self::spawn(port, "", &[])
    }

    /// Starts a Redis that also speaks TLS with `certificate`, and returns the URL for that.
    pub fn start_with_tls(certificate: &Certificate) -> (Self, String) {
        let files = TempDir::new().expect("a folder");
        let [pem, key] = ["cert.pem", "key.pem"].map(|name| files.path().join(name));
        std::fs::write(&pem, &certificate.pem).expect("a file");
        std::fs::write(&key, &certificate.key).expect("a file");
        let port = free_port();
        let mut redis = Self::start_with(&format!(
            "tls-port {port}\ntls-cert-file {pem:?}\ntls-key-file {key:?}\ntls-auth-clients no"
        ));
        redis.process.wait_for_port(port);
        (redis, format!("rediss://127.0.0.1:{port}"))
    }

    /// Starts a sentinel that watches `master` under the name `main`, and can fail over alone.
    pub fn start_sentinel(master: &Self, settings: &str) -> Self {
        let settings = format!(
            "sentinel monitor main 127.0.0.1 {} 1\nsentinel down-after-milliseconds main 1000\n\
             sentinel failover-timeout main 2000\n{settings}",
            master.port
        );
        Self::spawn(free_port(), &settings, &["--sentinel"])
    }

    /// Starts a cluster of two shards. The first has the slots below 8192.
    pub fn start_cluster() -> [Self; 2] {
        let bus_ports = [free_port(), free_port()];
        let shards = bus_ports
            .map(|bus| Self::start_with(&format!("cluster-enabled yes\ncluster-port {bus}")));
        for (epoch, (shard, slots)) in (1..).zip(shards.iter().zip(["0 8191", "8192 16383"])) {
            shard.ask(&format!("CLUSTER ADDSLOTSRANGE {slots}"));
            shard.ask(&format!("CLUSTER SET-CONFIG-EPOCH {epoch}"));
        }
        let (port, bus) = (shards[1].port, bus_ports[1]);
        shards[0].ask(&format!("CLUSTER MEET 127.0.0.1 {port} {bus}"));
        for shard in &shards {
            eventually("the cluster to form", || {
                shard.ask("CLUSTER INFO").contains("state:ok").then_some(())
            });
        }
        shards
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    /// What `redis-cli` prints for a command whose words are separated by spaces.
    pub fn ask(&self, command: &str) -> String {
        let output = Command::new(program("redis-cli"))
            .args(["-u", &self.url()])
            .args(command.split(' '))
            .output();
        String::from_utf8_lossy(&output.expect("redis-cli").stdout)
            .trim()
            .to_owned()
    }

    fn spawn(port: u16, settings: &str, flags: &[&str]) -> Self {
        let folder = TempDir::new().expect("a folder");
        let config = folder.path().join("redis.conf");
        let text = format!("bind 127.0.0.1\nport {port}\nsave \"\"\n{settings}\n");
        std::fs::write(&config, text).expect("a file");
        let mut command = Command::new(program("redis-server"));
        let mut process = Process::spawn(command.current_dir(&folder).arg(config).args(flags));
        process.wait_for_port(port);
        Self {
            process,
            port,
            _folder: folder,
        }
    }
}
