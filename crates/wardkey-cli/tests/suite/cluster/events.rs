//! Usage by service, refusals and webhooks, on three nodes.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use axum::http::{HeaderMap, StatusCode};
use axum::{Json, Router};
use serde_json::{Value, json};
use wardkey_harness::{Postgres, Signal, eventually};

use super::{Cluster, LONG_TIMEOUTS};
use crate::support::*;

/// A webhook's receiver. It stops when its runtime is dropped.
struct Receiver {
    url: String,
    state: Arc<Received>,
    _runtime: tokio::runtime::Runtime,
}

#[derive(Default)]
struct Received {
    /// Each attempt's id and body, and whether it was accepted.
    attempts: Mutex<Vec<(String, Value, bool)>>,
    is_down: AtomicBool,
    hangs: AtomicBool,
}

impl Receiver {
    fn start() -> Self {
        let state = Arc::new(Received::default());
        let received = Arc::clone(&state);
        let receive = async move |headers: HeaderMap, Json(body): Json<Value>| {
            let id = headers["webhook-id"].to_str().unwrap().to_owned();
            let hangs = received.hangs.load(SeqCst);
            let accepts = !hangs && !received.is_down.load(SeqCst);
            received.attempts.lock().unwrap().push((id, body, accepts));
            if hangs {
                std::future::pending::<()>().await;
            }
            if accepts {
                StatusCode::OK
            } else {
                StatusCode::BAD_GATEWAY
            }
        };
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let listener = runtime
            .block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))
            .unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        runtime.spawn(async { axum::serve(listener, Router::new().fallback(receive)).await });
        Self {
            url,
            state,
            _runtime: runtime,
        }
    }

    fn cluster(&self, postgres: &Postgres, events: &str) -> Cluster {
        let settings = format!(
            "{LONG_TIMEOUTS}\nusage_interval = '200ms'
             [[webhooks]]\nurl = '{}'\nsecret_env = 'HOOK_SECRET'\nevents = {events}",
            self.url
        );
        Cluster::start(&postgres.url(), &postgres.url(), &settings)
    }

    fn attempts(&self) -> usize {
        self.state.attempts.lock().unwrap().len()
    }

    /// Waits for `count` accepted deliveries, and returns their ids and bodies.
    fn accepted(&self, count: usize) -> Vec<(String, Value)> {
        eventually("the deliveries", || {
            let mut attempts = self.state.attempts.lock().unwrap().clone();
            attempts.retain(|(_, _, accepted)| *accepted);
            let accepted = attempts.into_iter().map(|(id, body, _)| (id, body));
            Some(Vec::from_iter(accepted)).filter(|accepted| accepted.len() >= count)
        })
    }
}

/// Asks each node about each service `each` times at once, and counts the requests that pass.
fn race(cluster: &Cluster, key: &str, services: &[&str], each: usize) -> usize {
    std::thread::scope(|scope| {
        let mut threads = Vec::new();
        for node in &cluster.nodes {
            for service in services {
                let client = node.client.bearer(key);
                let passes = move |_: &usize| {
                    client.get(&format!("/v1/forward-auth/{service}")).status == 200
                };
                threads.push(scope.spawn(move || (0..each).filter(passes).count()));
            }
        }
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .sum()
    })
}

#[test]
#[ignore = "needs PostgreSQL"]
fn three_nodes_announce_each_threshold_once_and_their_usage_adds_up() {
    let postgres = Postgres::start();
    let receiver = Receiver::start();
    let mut cluster = receiver.cluster(&postgres, "['quota.*']");
    for command in ["service add search", "service add payroll"] {
        cluster.site.json(command);
    }
    let create =
        "agent create --owner grace --name bot --service billing,search --quota 1000/month";
    let agent = cluster.site.json(create);
    cluster.site.json("owner update grace --quota 1200/month");
    let key = text(&agent["key"]);

    let services = ["billing", "search", "payroll"];
    let mut rounds = 200;
    let mut admitted = race(&cluster, &key, &services, rounds);
    eventually("the last units", || {
        rounds += 1;
        admitted += race(&cluster, &key, &services, 1);
        (admitted == 1000).then_some(())
    });
    receiver.accepted(3);
    for node in &mut cluster.nodes {
        node.process.stop(Signal::TERM);
    }

    let events = receiver.accepted(3);
    let about = |(_, body): &(String, Value)| {
        format!(
            "{} {}",
            text(&body["data"]["detail"]["level"]),
            text(&body["type"])
        )
    };
    let mut announced: Vec<String> = events.iter().map(about).collect();
    announced.sort();
    assert_eq!(
        announced,
        ["agent quota.low", "agent quota.spent", "owner quota.low"]
    );
    assert_eq!(
        postgres.sql("SELECT count(*) FROM wardkey_audit WHERE action LIKE 'quota.%'"),
        "3"
    );

    let each = rounds * 3;
    let totals =
        json!({ "ok": 1000, "quota_exceeded": 2 * each - 1000, "service_not_granted": each });
    let usage = cluster
        .site
        .json(&format!("agent usage {}", text(&agent["id"])));
    assert_eq!((&usage["totals"], &usage["units"]), (&totals, &json!(1000)));
    for part in usage["services"].as_array().unwrap() {
        let of_service = cluster
            .site
            .json(&format!("service usage {}", text(&part["service"])));
        assert_eq!(of_service["totals"], part["counts"]);
        let counts = part["counts"].as_object().unwrap().values();
        assert_eq!(
            counts.filter_map(Value::as_u64).sum::<u64>(),
            each as u64,
            "{part}"
        );
    }
    let refusals = cluster
        .site
        .json(&format!("key refusals {}", text(&agent["keyId"])));
    let causes = BTreeSet::from_iter(field_of_each(&refusals["items"], "cause"));
    assert!(
        causes.contains("agent_quota") && causes.contains("service_not_granted"),
        "{causes:?}"
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn no_event_is_lost_to_a_killed_node_or_a_receiver_that_is_down() {
    let postgres = Postgres::start();
    let receiver = Receiver::start();
    let mut cluster = receiver.cluster(&postgres, "['key.revoke', 'key.expiring']");
    let key = cluster.site.key("");

    receiver.state.hangs.store(true, SeqCst);
    cluster
        .admin()
        .delete(&format!("/v1/keys/{}", key.id))
        .expect(200);
    eventually("an attempt", || (receiver.attempts() == 1).then_some(()));
    for node in &mut cluster.nodes {
        node.process.stop(Signal::KILL);
    }
    let expiring = cluster.site.key("--expires 3d");
    receiver.state.is_down.store(true, SeqCst);
    receiver.state.hangs.store(false, SeqCst);
    cluster.nodes = (0..3).map(|_| cluster.site.serve("")).collect();
    eventually("a second attempt", || {
        (receiver.attempts() == 2).then_some(())
    });
    receiver.state.is_down.store(false, SeqCst);

    let events = receiver.accepted(2);
    let about = events
        .iter()
        .map(|(_, body)| json!([body["type"], body["data"]["target"]]));
    assert_eq!(
        Vec::from_iter(about),
        [
            json!(["key.revoke", key.id]),
            json!(["key.expiring", expiring.id])
        ]
    );
    let attempts = receiver.state.attempts.lock().unwrap();
    let ids: Vec<&String> = attempts.iter().map(|(id, ..)| id).collect();
    assert_eq!(
        ids,
        [&events[0].0, &events[0].0, &events[0].0, &events[1].0]
    );
}
