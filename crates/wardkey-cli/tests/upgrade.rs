//! Nodes of the last release and of this one, side by side on one database.
//!
//! `WARDKEY_RELEASED_BINARY` names the release's binary.
#![allow(clippy::unwrap_used)]

use std::process::Command;

use serde_json::{Value, json};
use wardkey_harness::{Client, Postgres, Process, Signal};

#[derive(Clone, Copy)]
enum Release {
    Last,
    This,
}

impl Release {
    fn command(self, arguments: &str) -> Command {
        let mut command = Command::new(match self {
            Self::Last => std::env::var("WARDKEY_RELEASED_BINARY").expect("the release's binary"),
            Self::This => env!("CARGO_BIN_EXE_wardkey").to_owned(),
        });
        command.env_clear().args(arguments.split(' '));
        command
    }

    fn serve(self, options: &str, remote_key: &str) -> Node {
        let mut command = self.command(&format!("serve --listen 127.0.0.1:0 {options}"));
        let mut process = Process::spawn(command.env("WARDKEY_REMOTE_KEY", remote_key));
        let client = Client::new(process.word_after("listening on"));
        Node { process, client }
    }
}

struct Node {
    process: Process,
    client: Client,
}

impl Node {
    fn whoami(&self, key: &Value) -> u16 {
        self.client
            .bearer(key["key"].as_str().unwrap())
            .get("/v1/whoami")
            .status
    }
}

/// A node of each release on the database, and a remote node of each that asks the other's.
struct Cluster {
    nodes: [Node; 4],
    admin_key: String,
}

impl Cluster {
    /// The old node runs first, and the new one migrates the database under it.
    fn start(url: &str) -> Self {
        let database = format!("--database {url}");
        let scopes = "--scope wardkey:admin --scope wardkey:verify";
        let create = format!("key create --json --owner ops --name admin {scopes} {database}");
        let created = Release::Last.command(&create).output().unwrap();
        let admin: Value = serde_json::from_slice(&created.stdout).unwrap();
        let admin_key = admin["key"].as_str().unwrap().to_owned();

        let old = Release::Last.serve(&database, "");
        for list in ["keys", "agents", "owners", "nodes", "audit"] {
            old.client
                .bearer(&admin_key)
                .get(&format!("/v1/{list}"))
                .expect(200);
        }
        let new = Release::This.serve(&database, "");
        let old_remote = Release::Last.serve(&format!("--remote {}", new.client.base), &admin_key);
        let new_remote = Release::This.serve(&format!("--remote {}", old.client.base), &admin_key);
        Self {
            nodes: [old, new, old_remote, new_remote],
            admin_key,
        }
    }

    /// An operator at the old node, and one at the new.
    fn admins(&self) -> [Client; 2] {
        [0, 1].map(|node| self.nodes[node].client.bearer(&self.admin_key))
    }

    fn statuses(&self, key: &Value) -> [u16; 4] {
        self.nodes.each_ref().map(|node| node.whoami(key))
    }

    fn assert_each_confirms_the_others_changes(&self) {
        for admin in self.admins() {
            for path in ["keys", "owners"] {
                let key = admin
                    .post("/v1/keys", json!({ "owner": "ada", "name": "a" }))
                    .expect(201);
                assert_eq!(self.statuses(&key), [200; 4]);
                let id = if path == "keys" {
                    key["id"].as_str().unwrap()
                } else {
                    "ada"
                };
                let ended = admin.delete(&format!("/v1/{path}/{id}")).expect(200);
                assert_eq!(
                    ended["propagation"]["confirmed"], true,
                    "{} {path}",
                    admin.base
                );
                assert_eq!(self.statuses(&key), [401; 4], "{} {path}", admin.base);
            }
        }
    }

    fn assert_each_release_is_listed(&self) {
        let [old, new] = self.admins();
        assert_eq!(
            old.get("/v1/nodes").expect(200)["items"]
                .as_array()
                .unwrap()
                .len(),
            4
        );
        let nodes = new.get("/v1/nodes").expect(200);
        let is_new = |node: &&Value| node["version"] == env!("CARGO_PKG_VERSION");
        // An old server does not pass its remote node's version on.
        assert_eq!(
            nodes["items"]
                .as_array()
                .unwrap()
                .iter()
                .filter(is_new)
                .count(),
            1
        );
    }

    /// Every node spends from one quota, and gives the rest of its block back as it stops.
    fn assert_a_quota_is_shared(mut self) {
        let [_, admin] = self.admins();
        let new = json!({
            "owner": "ada", "name": "metered",
            "quota": { "limit": 1000, "period": "total" },
            "rateLimits": [{ "limit": 100, "windowSeconds": 86_400 }],
        });
        let key = admin.post("/v1/keys", new).expect(201);
        for _ in 0..3 {
            assert_eq!(self.statuses(&key), [200; 4]);
        }
        for node in [3, 2, 0] {
            assert!(self.nodes[node].process.stop(Signal::TERM).success());
        }
        wardkey_harness::eventually("the last block", || {
            let stored = admin.get(&format!("/v1/keys/{}", key["id"].as_str().unwrap()));
            (stored.json["quotaRemaining"] == 988).then_some(())
        });
    }
}

fn assert_releases_work_together(url: &str) {
    let cluster = Cluster::start(url);
    cluster.assert_each_confirms_the_others_changes();
    cluster.assert_each_release_is_listed();
    cluster.assert_a_quota_is_shared();
}

#[test]
fn both_releases_work_together_on_postgres() {
    assert_releases_work_together(&Postgres::start().url());
}

#[test]
fn both_releases_work_together_on_sqlite() {
    let folder = tempfile::TempDir::new().unwrap();
    assert_releases_work_together(&format!("sqlite://{}/keys.db", folder.path().display()));
}
