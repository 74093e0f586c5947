//! Traffic on every node, which fails the test if access that has settled as gone is admitted.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::JoinHandle;
use std::time::{Duration, SystemTime};

use serde_json::{Value, json};
use wardkey::Timestamp;
use wardkey_harness::{Client, eventually};

use crate::support::text;

pub(super) struct Load {
    admin: Client,
    nodes: Vec<Client>,
    shared: Arc<Shared>,
    /// Targets that every node has cached, and that still have access.
    ready: VecDeque<Arc<Target>>,
    /// One thread for each node. Each returns how many of its requests were admitted.
    traffic: Vec<JoinHandle<usize>>,
    /// Single requests, each sent to one node just after a change.
    probes: Vec<JoinHandle<()>>,
}

#[derive(Default)]
struct Shared {
    targets: Mutex<Vec<Arc<Target>>>,
    stop: AtomicBool,
}

/// An agent's access to `billing`, and the route that takes it away.
struct Target {
    key: String,
    route: String,
    gone_by: OnceLock<SystemTime>,
}

impl Load {
    pub(super) fn start(admin: Client, nodes: Vec<Client>) -> Self {
        let shared = Arc::new(Shared::default());
        let mut traffic = Vec::new();
        for node in nodes.clone() {
            let shared = shared.clone();
            traffic.push(std::thread::spawn(move || shared.send_until_stopped(&node)));
        }
        Self {
            admin,
            nodes,
            shared,
            ready: VecDeque::new(),
            traffic,
            probes: Vec::new(),
        }
    }

    /// Makes agents, and has every node cache their keys.
    pub(super) fn prepare(&mut self, count: usize) {
        for _ in 0..count {
            let new = json!({ "owner": "ada", "name": "bot", "services": ["billing"] });
            let agent = eventually("an agent", || {
                Some(self.admin.post("/v1/agents", new.clone())).filter(|reply| reply.status != 503)
            })
            .expect(201);
            let route = match self.shared.targets.lock().unwrap().len() % 2 {
                0 => format!("/v1/keys/{}", text(&agent["keyId"])),
                _ => format!("/v1/agents/{}/services/billing", text(&agent["id"])),
            };
            let target = Arc::new(Target {
                key: text(&agent["key"]),
                route,
                gone_by: OnceLock::new(),
            });
            for node in &self.nodes {
                assert_eq!(target.answer(node), 200, "{}", node.base);
            }
            self.shared.targets.lock().unwrap().push(target.clone());
            self.ready.push_back(target);
        }
    }

    /// Revokes or ungrants the next agent. Returns the propagation, unless the store is down.
    pub(super) fn revoke_next(&mut self) -> Option<Value> {
        let target = self.ready.pop_front().unwrap();
        let reply = self.admin.delete(&target.route);
        if reply.status == 503 {
            return None;
        }
        let propagation = reply.expect(200)["propagation"].take();
        let gone_by = if propagation["confirmed"] == true {
            SystemTime::now()
        } else {
            let settles_by: Timestamp = text(&propagation["settlesBy"]).parse().unwrap();
            settles_by.into()
        };
        target.gone_by.set(gone_by).unwrap();
        // On threads, so that a node that is paused holds only its own request up.
        for node in self.nodes.clone() {
            let target = target.clone();
            self.probes.push(std::thread::spawn(move || {
                target.probe(&node);
            }));
        }
        self.assert_no_thread_has_failed();
        Some(propagation)
    }

    fn assert_no_thread_has_failed(&mut self) {
        for probe in self.probes.extract_if(.., |probe| probe.is_finished()) {
            probe.join().unwrap();
        }
        // Until the load is stopped, only a failed assertion ends a traffic thread.
        assert!(!self.traffic.iter().any(JoinHandle::is_finished));
    }

    /// Waits until every change has settled, then tries each on `node`.
    pub(super) fn probe_settled(&self, node: &Client) {
        for target in self.settled() {
            assert!(target.probe(node).is_some(), "{}", target.route);
        }
    }

    /// Checks that every node refuses all that was taken away, and that the load was real.
    pub(super) fn finish(mut self) {
        for target in self.settled() {
            for node in &self.nodes {
                assert!(matches!(target.answer(node), 401 | 403), "{}", target.route);
            }
        }
        self.shared.stop.store(true, SeqCst);
        for probe in self.probes.drain(..) {
            probe.join().unwrap();
        }
        let admitted: usize = self
            .traffic
            .drain(..)
            .map(|thread| thread.join().unwrap())
            .sum();
        assert!(admitted > 0);
    }

    fn settled(&self) -> Vec<Arc<Target>> {
        let mut gone = self.shared.targets.lock().unwrap().clone();
        gone.retain(|target| target.gone_by.get().is_some());
        eventually("changes to settle", || {
            gone.iter().all(|target| target.is_gone()).then_some(())
        });
        gone
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.shared.stop.store(true, SeqCst);
    }
}

impl Shared {
    /// Tries recent targets on one node, and returns how many requests were admitted.
    fn send_until_stopped(&self, node: &Client) -> usize {
        let mut random = fastrand::Rng::with_seed(1);
        let mut admitted = 0;
        while !self.stop.load(SeqCst) {
            if let Some(target) = random.choice(self.recent_targets())
                && target.probe(node) == Some(200)
            {
                admitted += 1;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        admitted
    }

    fn recent_targets(&self) -> Vec<Arc<Target>> {
        let targets = self.targets.lock().unwrap();
        targets.iter().rev().take(20).cloned().collect()
    }
}

impl Target {
    fn is_gone(&self) -> bool {
        self.gone_by
            .get()
            .is_some_and(|time| *time <= SystemTime::now())
    }

    /// Verifies the key on `node`, and panics if it is admitted though its access is gone. Returns
    /// the status, if the node is there to give one.
    fn probe(&self, node: &Client) -> Option<u16> {
        let was_gone = self.is_gone();
        let body = json!({ "key": self.key, "service": "billing" }).to_string();
        let reply = node
            .header("content-type", "application/json")
            .send("POST", "/v1/verify", &body)
            .ok()?;
        assert!(
            !was_gone || reply.status != 200,
            "{} admitted {}",
            node.base,
            self.route
        );
        Some(reply.status)
    }

    fn answer(&self, node: &Client) -> u16 {
        eventually("an answer", || {
            self.probe(node).filter(|status| *status != 503)
        })
    }
}
