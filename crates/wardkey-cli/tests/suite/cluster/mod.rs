//! Three server processes on one PostgreSQL, under load and under faults.

mod events;
mod limits;
mod load;
mod owners;

use wardkey_harness::{Client, Link, PgBouncer, Postgres, Signal, eventually};

use self::load::Load;
use crate::support::*;

const SHORT_LEASE: &str = "max_staleness = '3s'\nconfirm_timeout = '500ms'\nlookup_timeout = '1s'";
const LONG_TIMEOUTS: &str = "confirm_timeout = '20s'\nlookup_timeout = '20s'";

/// The node that takes the management requests.
const ADMIN_NODE: usize = 0;
/// The node that a remote node asks.
const UPSTREAM_NODE: usize = 1;
/// The node that tests pause, kill, cut off or replace.
const FAULTY_NODE: usize = 2;

struct Cluster {
    nodes: Vec<Server>,
    site: Site,
    admin_key: String,
}

impl Cluster {
    /// Starts three nodes, of which [`FAULTY_NODE`] reaches the database at `faulty_url`.
    fn start(url: &str, faulty_url: &str, settings: &str) -> Self {
        let site = Site::new()
            .with_env("WARDKEY_DATABASE_URL", url)
            .with_env("RUST_LOG", "info,wardkey::decision=off");
        let site = site.with_env("SECRET", "sixteen-bytes-or-more");
        let site = site.with_env("HOOK_SECRET", HOOK_SECRET);
        let site = site.with_config(format!("throttle.failures = 'off'\n{settings}"));
        let nodes = [url, url, faulty_url]
            .map(|url| site.serve(&format!("--database {url}")))
            .into();
        site.json("service add billing");
        Self {
            nodes,
            admin_key: site.key("--scope wardkey:admin").secret,
            site,
        }
    }

    fn admin(&self) -> Client {
        self.nodes[ADMIN_NODE].client.bearer(&self.admin_key)
    }

    fn registered_nodes(&self) -> usize {
        item_count(&self.admin().get("/v1/nodes").expect(200))
    }

    fn load(&self) -> Load {
        Load::start(
            self.admin(),
            self.nodes.iter().map(|node| node.client.clone()).collect(),
        )
    }

    /// Waits until the nodes are ready, and changes are confirmed again.
    fn recover(&self, load: &mut Load) {
        for node in &self.nodes {
            eventually("a lease", || {
                (node.client.get("/readyz").status == 200).then_some(())
            });
        }
        eventually("a confirmation", || {
            load.prepare(1);
            load.revoke_next()
                .filter(|propagation| propagation["confirmed"] == true)
        });
    }

    /// Takes access away while [`FAULTY_NODE`] cannot answer.
    fn change_unconfirmed(&self, load: &mut Load) {
        let propagation = load.revoke_next().unwrap();
        assert_eq!(propagation["confirmed"], false);
        assert!(
            propagation["pendingNodes"].as_u64() >= Some(1),
            "{propagation}"
        );
        for _ in 0..3 {
            load.revoke_next().unwrap();
        }
    }

    fn wait_for_a_lease_to_end(&self) {
        let lagging =
            |node: &serde_json::Value| node["live"] == false && node["lag"].as_u64() > Some(0);
        eventually("a lease to end", || {
            self.site.json("nodes")["items"]
                .as_array()?
                .iter()
                .any(lagging)
                .then_some(())
        });
    }
}

fn confirm_many(mut load: Load, count: usize) {
    for _ in 0..count / 20 {
        load.prepare(20);
        for _ in 0..20 {
            let propagation = load.revoke_next().unwrap();
            assert_eq!(propagation["confirmed"], true);
            assert_eq!(propagation["pendingNodes"], 0);
        }
    }
    load.finish();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn no_request_after_a_confirmed_change_is_admitted() {
    let postgres = Postgres::start();
    let cluster = Cluster::start(&postgres.url(), &postgres.url(), LONG_TIMEOUTS);
    assert_eq!(cluster.registered_nodes(), 3);
    confirm_many(cluster.load(), 1020);
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn a_confirmed_change_holds_behind_pgbouncer() {
    let bouncer = PgBouncer::start();
    confirm_many(
        Cluster::start(&bouncer.url(), &bouncer.url(), LONG_TIMEOUTS).load(),
        60,
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_confirmed_change_holds_with_a_remote_node_among_the_three() {
    let postgres = Postgres::start();
    let mut cluster = Cluster::start(&postgres.url(), &postgres.url(), LONG_TIMEOUTS);
    cluster.nodes[FAULTY_NODE].process.stop(Signal::TERM);
    let site = Site::new().with_env(
        "WARDKEY_REMOTE_KEY",
        cluster.site.key("--scope wardkey:verify").secret,
    );
    let site = site.with_config(format!("throttle.failures = 'off'\n{LONG_TIMEOUTS}"));
    cluster.nodes[FAULTY_NODE] = site.serve(&format!(
        "--remote {}",
        cluster.nodes[UPSTREAM_NODE].client.base
    ));
    assert_eq!(cluster.registered_nodes(), 3);
    confirm_many(cluster.load(), 200);
    assert!(!site.path("wardkey.db").exists());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_killed_listener_costs_only_time() {
    let postgres = Postgres::start();
    let cluster = Cluster::start(&postgres.url(), &postgres.url(), LONG_TIMEOUTS);
    let count = |of: &str| {
        postgres.sql(&format!(
            "SELECT count({of}) FROM pg_stat_activity WHERE query LIKE 'LISTEN%'"
        ))
    };
    let mut load = cluster.load();
    for _ in 0..2 {
        load.prepare(4);
        eventually("three listeners", || (count("*") == "3").then_some(()));
        assert_eq!(count("pg_terminate_backend(pid)"), "3");
        for _ in 0..4 {
            assert_eq!(load.revoke_next().unwrap()["confirmed"], true);
        }
    }
    load.finish();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_database_crash_loses_no_acknowledged_change() {
    let mut postgres = Postgres::start();
    let cluster = Cluster::start(&postgres.url(), &postgres.url(), SHORT_LEASE);
    let mut load = cluster.load();
    load.prepare(40);
    for _ in 0..5 {
        load.revoke_next().unwrap();
    }
    std::thread::scope(|scope| {
        scope.spawn(|| postgres.crash());
        for _ in 0..30 {
            if load.revoke_next().is_none() {
                break;
            }
        }
    });
    for node in &cluster.nodes {
        eventually("the lease to end", || {
            (node.client.get("/readyz").status == 503).then_some(())
        });
        assert_eq!(node.whoami(&cluster.admin_key), 503, "{}", node.address());
    }
    postgres.restart();
    cluster.recover(&mut load);
    load.finish();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_node_paused_past_its_lease_does_not_trust_its_cache_when_it_wakes() {
    let postgres = Postgres::start();
    let cluster = Cluster::start(&postgres.url(), &postgres.url(), SHORT_LEASE);
    let mut load = cluster.load();
    load.prepare(5);
    cluster.nodes[FAULTY_NODE].process.signal(Signal::STOP);
    cluster.change_unconfirmed(&mut load);
    cluster.wait_for_a_lease_to_end();
    load.revoke_next().unwrap();
    cluster.nodes[FAULTY_NODE].process.signal(Signal::CONT);
    load.probe_settled(&cluster.nodes[FAULTY_NODE].client);
    cluster.recover(&mut load);
    load.finish();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_killed_node_holds_confirmation_up_only_until_its_lease_ends() {
    let postgres = Postgres::start();
    let mut cluster = Cluster::start(&postgres.url(), &postgres.url(), SHORT_LEASE);
    let mut load = cluster.load();
    load.prepare(4);
    cluster.nodes[FAULTY_NODE].process.stop(Signal::KILL);
    cluster.change_unconfirmed(&mut load);
    cluster.nodes[FAULTY_NODE] = cluster
        .site
        .serve_on(cluster.nodes[FAULTY_NODE].address(), "");
    cluster.recover(&mut load);
    load.finish();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_node_whose_link_drops_traffic_stops_admitting_and_comes_back() {
    let postgres = Postgres::start();
    let link = Link::to(postgres.port);
    let cluster = Cluster::start(&postgres.url(), &Postgres::url_at(link.port), SHORT_LEASE);
    let mut load = cluster.load();
    load.prepare(4);
    link.set_dropping(true);
    cluster.change_unconfirmed(&mut load);
    cluster.wait_for_a_lease_to_end();
    assert_eq!(cluster.nodes[FAULTY_NODE].client.get("/readyz").status, 503);
    load.probe_settled(&cluster.nodes[FAULTY_NODE].client);
    link.set_dropping(false);
    cluster.recover(&mut load);
    load.finish();
}
