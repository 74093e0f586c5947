use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::{Certificate, Process, Signal, eventually, free_port, program};

/// PostgreSQL and PgBouncer refuse to run as root.
const NOBODY: u32 = 65534;

/// A PostgreSQL server with an empty database of its own.
pub struct Postgres {
    process: Process,
    pub port: u16,
    folder: Folder,
}

/// A PgBouncer in transaction mode, with fewer server connections than a node's pool has.
pub struct PgBouncer {
    _process: Process,
    pub postgres: Postgres,
    port: u16,
}

/// A temporary folder of the user that the servers run as.
struct Folder {
    root: TempDir,
    user: Option<u32>,
}

impl Postgres {
    pub fn start() -> Self {
        let folder = Folder::new();
        let port = free_port();
        let options = "-D data -U wardkey -A trust -E UTF8 --locale C.UTF-8 --no-sync";
        run(folder.command("initdb").args(options.split(' ')));
        let postgres = Self {
            process: folder.postgres(port),
            port,
            folder,
        };
        postgres.wait_until_ready();
        postgres
    }

    pub fn url(&self) -> String {
        Self::url_at(self.port)
    }

    /// The URL of the database behind a relay or pooler that listens on `port`.
    pub fn url_at(port: u16) -> String {
        format!("postgres://wardkey@127.0.0.1:{port}/postgres?sslmode=disable")
    }

    /// What `psql` prints for the statements.
    pub fn sql(&self, statements: &str) -> String {
        run(self.psql().args(["-c", statements]))
    }

    /// A `psql` command for this database, which prints bare values and stops at an error.
    pub fn psql(&self) -> Command {
        let mut command = Command::new(program("psql"));
        command.args(["-XAtq", "-v", "ON_ERROR_STOP=1", &self.url()]);
        command
    }

    /// What `pg_dump` writes, without comments or commands that only some versions of psql know.
    pub fn dump(&self) -> String {
        let dump = run(Command::new(program("pg_dump")).args(["--no-owner", &self.url()]));
        let is_noise = |line: &str| {
            ["--", r"\restrict", r"\unrestrict"]
                .iter()
                .any(|prefix| line.starts_with(prefix))
        };
        let lines = dump
            .lines()
            .filter(|line| !line.is_empty() && !is_noise(line));
        lines.flat_map(|line| [line, "\n"]).collect()
    }

    /// Runs a file of SQL, such as one that [`Self::dump`] gave.
    pub fn restore(&self, dump: &Path) {
        run(self.psql().arg("-f").arg(dump));
    }

    /// Ends every server process without a checkpoint, so that the next start must recover.
    pub fn crash(&mut self) {
        self.process.stop(Signal::QUIT);
    }

    /// Starts the server again after [`Self::crash`], on the same port and data.
    pub fn restart(&mut self) {
        self.process = self.folder.postgres(self.port);
        self.wait_until_ready();
    }

    /// Starts a standby that has this server's data as it is now, and hears of no later write.
    pub fn start_lagging_standby(&self) -> Self {
        let folder = Folder::new();
        let options = "-D data -h 127.0.0.1 -U wardkey --checkpoint fast --no-sync -p";
        let mut backup = folder.command("pg_basebackup");
        run(backup.args(options.split(' ')).arg(self.port.to_string()));
        folder.write("data/standby.signal", "");
        let port = free_port();
        let standby = Self {
            process: folder.postgres(port),
            port,
            folder,
        };
        standby.wait_until_ready();
        standby
    }

    /// Makes a standby the primary.
    pub fn promote(&self) {
        assert_eq!(self.sql("SELECT pg_promote()"), "t");
    }

    /// Starts the server again after [`Self::crash`], as a standby that follows no primary.
    pub fn restart_as_standby(&mut self) {
        self.folder.write("data/standby.signal", "");
        self.restart();
    }

    /// Makes the server ask this role for its password. Other roles stay trusted.
    pub fn require_password_of(&self, role: &str) {
        let rules = format!("host all {role} all scram-sha-256\nhost all all all trust\n");
        self.folder.write("data/pg_hba.conf", &rules);
        let loaded_at = || self.sql("SELECT pg_conf_load_time()");
        let before = loaded_at();
        self.sql("SELECT pg_reload_conf()");
        eventually("new rules", || (loaded_at() != before).then_some(()));
    }

    /// Turns TLS on, and returns the path of the certificate to trust.
    pub fn enable_tls(&self) -> PathBuf {
        let certificate = Certificate::for_loopback();
        self.folder.write("data/server.key", &certificate.key);
        let path = self.folder.write("data/server.crt", &certificate.pem);
        self.sql("ALTER SYSTEM SET ssl = on");
        self.sql("SELECT pg_reload_conf()");
        eventually("TLS", || (self.sql("SHOW ssl") == "on").then_some(()));
        path
    }

    fn wait_until_ready(&self) {
        eventually("PostgreSQL", || {
            self.process
                .output()
                .contains("ready to accept")
                .then_some(())
        });
    }
}

impl PgBouncer {
    pub fn start() -> Self {
        let postgres = Postgres::start();
        let port = free_port();
        let config = format!(
            "[databases]\npostgres = host=127.0.0.1 port={} user=wardkey\n[pgbouncer]\n\
             listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n\
             pool_mode = transaction\ndefault_pool_size = 5\n",
            postgres.port
        );
        let config = postgres.folder.write("pgbouncer.ini", &config);
        let mut process = Process::spawn(postgres.folder.command("pgbouncer").arg(config));
        process.wait_for_port(port);
        Self {
            _process: process,
            postgres,
            port,
        }
    }

    pub fn url(&self) -> String {
        Postgres::url_at(self.port)
    }
}

impl Folder {
    fn new() -> Self {
        let root = TempDir::new().expect("a folder");
        let user = rustix::process::geteuid().is_root().then_some(NOBODY);
        chown(&root, user, user).expect("a new owner");
        Self { root, user }
    }

    fn write(&self, name: &str, content: &str) -> PathBuf {
        let path = self.root.path().join(name);
        std::fs::write(&path, content).expect("a file");
        std::fs::set_permissions(&path, PermissionsExt::from_mode(0o600)).expect("a mode");
        chown(&path, self.user, self.user).expect("a new owner");
        path
    }

    fn command(&self, name: &str) -> Command {
        let mut command = Command::new(program(name));
        command.current_dir(&self.root).env("LC_ALL", "C.UTF-8");
        if let Some(user) = self.user {
            command.uid(user).gid(user);
        }
        command
    }

    fn postgres(&self, port: u16) -> Process {
        let options = [
            "-D",
            "data",
            "-h",
            "127.0.0.1",
            "-k",
            "",
            "-p",
            &port.to_string(),
        ];
        Process::spawn(self.command("postgres").args(options)).ending_with(Signal::QUIT)
    }
}

fn run(command: &mut Command) -> String {
    let output = command.output().expect("a program");
    assert!(
        output.status.success(),
        "{command:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8_lossy(&output.stdout)
        .trim_end()
        .to_owned()
}
