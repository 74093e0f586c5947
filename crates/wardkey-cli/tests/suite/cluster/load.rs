//! Traffic on every node, which fails the test if access that has settled as gone is admitted.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::JoinHandle;
use std::time::SystemTime;

use serde_json::{Value, json};
use wardkey::Timestamp;
use wardkey_harness::{Client, eventually};

use crate::support::text;

pub(super) struct Load {
    admin: Client,
    nodes: Vec<Client>,
    shared: Arc<Shared>,
    ready: VecDeque<Arc<Target>>,
    threads: Vec<JoinHandle<usize>>,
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
        let hammer = |node: &Client| {
            let (shared, node, mut random) =
                (shared.clone(), node.clone(), fastrand::Rng::with_seed(1));
            std::thread::spawn(move || {
                let mut admitted = 0;
                while !shared.stop.load(SeqCst) {
                    let recent: Vec<_> = shared
                        .targets
                        .lock()
                        .unwrap()
                        .iter()
                        .rev()
                        .take(20)
                        .cloned()
                        .collect();
                    admitted += usize::from(
                        random
                            .choice(recent)
                            .is_some_and(|it| it.probe(&node) == Some(200)),
                    );
                    std::thread::sleep(std::time::Duration::from_millis(1));
                }
                admitted
            })
        };
        Self {
            admin,
            threads: nodes.iter().map(hammer).collect(),
            nodes,
            shared,
            ready: VecDeque::new(),
        }
    }

    /// Makes agents, and has every node cache their keys.
    pub(super) fn prepare(&mut self, count: usize) {
        for _ in 0..count {
            let new = json!({ "owner": "ada", "name": "bot", "services": ["billing"] });
            let agent = eventually("an agent", || {
                Some(self.admin.post("/v1/agents", new.clone())).filter(|it| it.status != 503)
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
                assert_eq!(target.answer(node), 200);
            }
            self.shared.targets.lock().unwrap().push(target.clone());
            self.ready.push_back(target);
        }
    }

    /// Revokes or ungrants the next agent. Returns the propagation, unless the store is down.
    pub(super) fn revoke_next(&mut self) -> Option<Value> {
        let target = self.ready.pop_front().unwrap();
        let reply = Some(self.admin.delete(&target.route)).filter(|reply| reply.status != 503)?;
        let propagation = reply.expect(200)["propagation"].take();
        if propagation["confirmed"] == true {
            target.gone_by.set(SystemTime::now()).unwrap();
        } else {
            target
                .gone_by
                .set(
                    text(&propagation["settlesBy"])
                        .parse::<Timestamp>()
                        .unwrap()
                        .into(),
                )
                .unwrap();
        }
        // On threads, so that a node that is paused holds only its own request up.
        for node in self.nodes.clone() {
            let target = target.clone();
            self.threads.push(std::thread::spawn(move || {
                target.probe(&node).map_or(0, |_| 0)
            }));
        }
        let (done, running) = self
            .threads
            .drain(..)
            .partition(|thread| thread.is_finished());
        self.threads = running;
        Vec::into_iter(done).for_each(|thread| assert_eq!(thread.join().unwrap(), 0));
        Some(propagation)
    }

    /// Waits until every change has settled, then tries each on the last node.
    pub(super) fn probe_settled(&self) {
        for target in self.settled() {
            assert!(target.probe(&self.nodes[2]).is_some());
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
        assert!(
            self.threads
                .drain(..)
                .map(|thread| thread.join().unwrap())
                .sum::<usize>()
                > 0
        );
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

impl Target {
    fn is_gone(&self) -> bool {
        self.gone_by
            .get()
            .is_some_and(|time| *time <= SystemTime::now())
    }

    /// The status, if the node is there to give one.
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
