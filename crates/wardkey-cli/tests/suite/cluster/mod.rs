//! Three server processes on one PostgreSQL, under load and under faults.

mod limits;
mod load;

use serde_json::json;
use wardkey_harness::{Client, Link, PgBouncer, Postgres, Signal, eventually};

use self::load::Load;
use crate::support::*;

const SHORT_LEASE: &str = "max_staleness = '3s'\nconfirm_timeout = '500ms'\nlookup_timeout = '1s'";
const LONG_TIMEOUTS: &str = "confirm_timeout = '20s'\nlookup_timeout = '20s'";

struct Cluster {
    nodes: Vec<Server>,
    site: Site,
    admin_key: String,
}

impl Cluster {
    /// Three nodes. The last reaches the database at `last_url`.
    fn start(url: &str, last_url: &str, settings: &str) -> Self {
        let site = Site::new()
            .with_env("WARDKEY_DATABASE_URL", url)
            .with_env("RUST_LOG", "info,wardkey::decision=off");
        let site = site.with_env("SECRET", "sixteen-bytes-or-more");
        let site = site.with_config(format!("throttle.failures = 'off'\n{settings}"));
        let nodes = [url, url, last_url]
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
        self.nodes[0].client.bearer(&self.admin_key)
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

    /// Takes access away while the last node cannot answer.
    fn change_unconfirmed(&self, load: &mut Load) {
        let propagation = load.revoke_next().unwrap();
        assert_eq!(propagation["confirmed"], false);
        assert!(
            propagation["pendingNodes"].as_u64() >= Some(1),
            "{propagation}"
        );
        (0..3).for_each(|_| drop(load.revoke_next().unwrap()));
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
            assert_eq!(
                (&propagation["confirmed"], &propagation["pendingNodes"]),
                (&json!(true), &json!(0))
            );
        }
    }
    load.finish();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn no_request_after_a_confirmed_change_is_admitted() {
    let postgres = Postgres::start();
    let cluster = Cluster::start(&postgres.url(), &postgres.url(), LONG_TIMEOUTS);
    assert_eq!(
        cluster.admin().get("/v1/nodes").expect(200)["items"]
            .as_array()
            .unwrap()
            .len(),
        3
    );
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
    cluster.nodes[2].process.stop(Signal::TERM);
    let site = Site::new().with_env(
        "WARDKEY_REMOTE_KEY",
        cluster.site.key("--scope wardkey:verify").secret,
    );
    let site = site.with_config(format!("throttle.failures = 'off'\n{LONG_TIMEOUTS}"));
    cluster.nodes[2] = site.serve(&format!("--remote {}", cluster.nodes[1].client.base));
    assert_eq!(
        cluster.admin().get("/v1/nodes").expect(200)["items"]
            .as_array()
            .unwrap()
            .len(),
        3
    );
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
        (0..4).for_each(|_| assert_eq!(load.revoke_next().unwrap()["confirmed"], true));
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
    (0..5).for_each(|_| drop(load.revoke_next().unwrap()));
    std::thread::scope(|scope| {
        scope.spawn(|| postgres.crash());
        (0..30).map_while(|_| load.revoke_next()).count()
    });
    for node in &cluster.nodes {
        eventually("the lease to end", || {
            (node.client.get("/readyz").status == 503).then_some(())
        });
        assert_eq!(node.whoami(&cluster.admin_key), 503);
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
    cluster.nodes[2].process.signal(Signal::STOP);
    cluster.change_unconfirmed(&mut load);
    cluster.wait_for_a_lease_to_end();
    load.revoke_next().unwrap();
    cluster.nodes[2].process.signal(Signal::CONT);
    load.probe_settled();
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
    cluster.nodes[2].process.stop(Signal::KILL);
    cluster.change_unconfirmed(&mut load);
    cluster.nodes[2] = cluster.site.serve_on(cluster.nodes[2].address(), "");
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
    assert_eq!(cluster.nodes[2].client.get("/readyz").status, 503);
    load.probe_settled();
    link.set_dropping(false);
    cluster.recover(&mut load);
    load.finish();
}
