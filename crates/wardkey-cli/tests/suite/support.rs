//! Runs the binary in a temporary folder, as a command or as a server.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;
use wardkey_harness::{Client, Process};

/// A service's setting by which deleting an invoice needs `billing:delete`.
pub(crate) const DELETE_RULE: &str =
    "rules = [{ methods = ['DELETE'], path = '/invoices/{id}', scopes = ['billing:delete'] }]";

pub(crate) const HOOK_SECRET: &str = "whsec_dGhpcnR5LXR3byBieXRlcyBvZiBhbiBleGFtcGxlLi4=";

/// A folder to run the binary in, with its environment.
pub(crate) struct Site {
    pub(crate) folder: TempDir,
    env: Vec<(&'static str, String)>,
}

/// A key that was just created.
pub(crate) struct Key {
    pub(crate) id: String,
    pub(crate) secret: String,
}

/// The exit status and output of a command that has ended.
pub(crate) struct Output {
    pub(crate) code: i32,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

/// A running `wardkey serve`, and a client with no credential.
pub(crate) struct Server {
    pub(crate) process: Process,
    pub(crate) client: Client,
}

impl Site {
    pub(crate) fn new() -> Self {
        Self {
            folder: TempDir::new().unwrap(),
            env: Vec::new(),
        }
    }

    pub(crate) fn with_env(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.env.push((name, value.into()));
        self
    }

    pub(crate) fn with_config(self, text: impl AsRef<[u8]>) -> Self {
        self.write("wardkey.toml", text);
        self.with_env("WARDKEY_CONFIG", "wardkey.toml")
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    /// The command for arguments that are separated by spaces.
    pub(crate) fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_wardkey"));
        command
            .current_dir(&self.folder)
            .env_clear()
            .envs(self.env.clone());
        command.args(arguments.split_whitespace());
        command
    }

    pub(crate) fn run_with(&self, arguments: &str, stdin: impl AsRef<[u8]>) -> Output {
        let mut command = self.command(arguments);
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        child
            .stdin
            .take()
            .unwrap()
            .write_all(stdin.as_ref())
            .unwrap();
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Output {
            code: output.status.code().unwrap(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    pub(crate) fn run(&self, arguments: &str) -> Output {
        self.run_with(arguments, "")
    }

    #[track_caller]
    pub(crate) fn json(&self, arguments: &str) -> Value {
        let output = self.run(&format!("--json {arguments}"));
        assert_eq!(output.code, 0, "{arguments}: {}", output.stderr);
        serde_json::from_str(&output.stdout).unwrap()
    }

    /// Creates a key for `ada`.
    pub(crate) fn key(&self, options: &str) -> Key {
        Key::from_json(&self.json(&format!("key create --owner ada --name laptop {options}")))
    }

    pub(crate) fn serve(&self, options: &str) -> Server {
        self.serve_on("127.0.0.1:0", options)
    }

    pub(crate) fn serve_on(&self, address: &str, options: &str) -> Server {
        let mut process =
            Process::spawn(&mut self.command(&format!("serve --listen {address} {options}")));
        let client = Client::new(process.word_after("listening on"));
        Server { process, client }
    }
}

impl Key {
    pub(crate) fn from_json(issued: &Value) -> Self {
        Self {
            id: text(&issued["id"]),
            secret: text(&issued["key"]),
        }
    }
}

impl Server {
    /// A client with the admin key that the server printed at its first start.
    pub(crate) fn admin(&mut self) -> Client {
        self.client.bearer(&self.process.word_after("Bearer"))
    }

    pub(crate) fn whoami(&self, key: &str) -> u16 {
        self.client.bearer(key).get("/v1/whoami").status
    }

    pub(crate) fn address(&self) -> &str {
        self.client.base.split_once("://").unwrap().1
    }
}

pub(crate) fn text(value: &Value) -> String {
    value
        .as_str()
        .unwrap_or_else(|| panic!("{value} is not text"))
        .to_owned()
}

/// `text` with each `NOWHERE` replaced by a loopback address where nothing listens.
pub(crate) fn with_closed_port(text: &str) -> String {
    text.replace(
        "NOWHERE",
        &format!("127.0.0.1:{}", wardkey_harness::free_port()),
    )
}

/// One text field of each object in a JSON array.
pub(crate) fn field_of_each(objects: &Value, field: &str) -> Vec<String> {
    let objects = objects.as_array().unwrap();
    objects.iter().map(|object| text(&object[field])).collect()
}

/// The number of items on a page of a list.
pub(crate) fn item_count(page: &Value) -> usize {
    page["items"].as_array().unwrap().len()
}

/// `text` as Windows PowerShell saves it.
pub(crate) fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}
