//! Random trees of owners, agents, keys and children, checked against a simple model.
//!
//! The model knows what each level has spent. One node must admit exactly the requests that fit at
//! every level, show the model's counts after each step, and leave them in the store when it stops.

use fastrand::Rng;
use wardkey_harness::Postgres;

use super::*;

const STEPS: usize = 120;

#[derive(Clone, Copy, Debug, Default)]
struct Terms {
    /// Requests an hour. The clock stands still, so none leaves the window.
    rate: Option<u64>,
    quota: Option<u64>,
}

impl Terms {
    fn random(rng: &mut Rng) -> Self {
        Self {
            rate: (rng.u8(..3) == 0).then(|| rng.u64(1..40)),
            quota: rng.bool().then(|| rng.u64(0..600)),
        }
    }

    fn rate_limits(self) -> Vec<String> {
        self.rate
            .iter()
            .map(|rate| format!("{rate}/hour"))
            .collect()
    }
}

/// Sets both kinds of limit on any patch.
macro_rules! patch {
    ($patch:expr, $terms:expr) => {
        match $terms.quota {
            Some(quota) => $patch.quota(format!("{quota}/total")),
            None => $patch.no_quota(),
        }
        .rate_limits($terms.rate_limits())
    };
}

#[derive(Clone, Debug)]
enum Subject {
    Owner(String),
    /// An owner with no limits of their own, on a plan of this name.
    Plan(String),
    Agent(AgentId),
    Key(KeyId),
    /// A delegated key, which cannot be edited.
    Child,
}

#[derive(Debug)]
struct Counter {
    subject: Subject,
    terms: Terms,
    requests: u64,
    spent: u64,
}

struct Caller {
    credential: String,
    key: Option<KeyId>,
    /// Positions in `World::counters`, narrowest first.
    levels: Vec<usize>,
}

struct OpenHold {
    hold: Hold,
    units: u64,
    /// The levels that had a quota when the hold was taken.
    levels: Vec<usize>,
}

struct World {
    rng: Rng,
    store: SqlStore,
    node: Wardkey,
    counters: Vec<Counter>,
    callers: Vec<Caller>,
    holds: Vec<OpenHold>,
}

async fn start_node(store: &SqlStore) -> Wardkey {
    let builder = Wardkey::builder()
        .store(store.clone())
        .clock(FakeClock::default());
    let builder = builder
        .usage_interval(DAY)
        .lookup_timeout(MINUTE)
        .confirm_timeout(MINUTE);
    let builder = builder.authenticator(jwt_builder().build().unwrap());
    builder.build().await.unwrap()
}

impl World {
    async fn grow(seed: u64, store: SqlStore) -> Self {
        let mut world = Self {
            rng: Rng::with_seed(seed),
            node: start_node(&store).await,
            store,
            counters: Vec::new(),
            callers: Vec::new(),
            holds: Vec::new(),
        };
        for number in 0..2 {
            world.add_owner(format!("owner-{seed}-{number}")).await;
        }
        for position in 0..world.counters.len() {
            world.edit(position).await;
        }
        world
    }

    fn add_counter(&mut self, subject: Subject, terms: Terms, above: &[usize]) -> Vec<usize> {
        self.counters.push(Counter {
            subject,
            terms,
            requests: 0,
            spent: 0,
        });
        [&[self.counters.len() - 1], above].concat()
    }

    async fn add_owner(&mut self, id: String) {
        let mut patch = OwnerPatch::new().create(true);
        let mut subject = Subject::Owner(id.clone());
        if self.rng.bool() {
            self.node.plans().create(NewPlan::new(&id)).await.unwrap();
            patch = patch.plan(&id);
            subject = Subject::Plan(id.clone());
        }
        self.node.owners().update(&id, patch).await.unwrap();
        let owner = self.add_counter(subject, Terms::default(), &[]);
        self.callers.push(Caller {
            credential: token_of(&id),
            key: None,
            levels: owner.clone(),
        });

        let agent = self
            .node
            .agents()
            .create(NewAgent::new(&id, "bot"))
            .await
            .unwrap();
        let of_agent =
            self.add_counter(Subject::Agent(agent.id().clone()), Terms::default(), &owner);
        for _ in 0..self.rng.usize(1..4) {
            let mut new = NewKey::new(&id, "key").scope(Scope::DELEGATE);
            let mut above = &owner;
            if self.rng.bool() {
                new = new.agent(agent.id());
                above = &of_agent;
            }
            let key = self.node.keys().create(new).await.unwrap();
            let levels = self.add_counter(Subject::Key(key.id().clone()), Terms::default(), above);
            self.add_key(key, levels).await;
        }
    }

    /// Adds a key, and a chain of children below it. Nothing above the children has a limit yet.
    async fn add_key(&mut self, mut key: IssuedKey, mut levels: Vec<usize>) {
        for depth in 0.. {
            let credential = key.secret().expose().to_owned();
            self.callers.push(Caller {
                credential,
                key: Some(key.id().clone()),
                levels: levels.clone(),
            });
            if depth == 3 || self.rng.bool() {
                return;
            }
            let Some(parent) = self.request(self.callers.len() - 1, 1).await else {
                return;
            };
            let terms = Terms::random(&mut self.rng);
            let mut asked = for_an_hour().scopes([Scope::DELEGATE]);
            for limit in terms.rate_limits() {
                asked = asked.rate_limit(limit);
            }
            if let Some(quota) = terms.quota {
                asked = asked.quota(format!("{quota}/total"));
            }
            key = self.node.keys().delegate(&parent, asked).await.unwrap();
            levels = self.add_counter(Subject::Child, terms, &levels);
        }
    }

    async fn edit(&mut self, position: usize) {
        let mut terms = Terms::random(&mut self.rng);
        let node = &self.node;
        match &self.counters[position].subject {
            Subject::Owner(id) => drop(
                node.owners()
                    .update(id, patch!(OwnerPatch::new(), terms))
                    .await
                    .unwrap(),
            ),
            Subject::Agent(id) => drop(
                node.agents()
                    .update(id, patch!(AgentPatch::new(), terms))
                    .await
                    .unwrap(),
            ),
            Subject::Key(id) => drop(
                node.keys()
                    .update(id, patch!(KeyPatch::new(), terms))
                    .await
                    .unwrap(),
            ),
            Subject::Plan(name) => {
                // An owner's saved window is read only if they have a long limit at their lookup.
                terms.rate.get_or_insert(1000);
                node.plans()
                    .update(name, patch!(PlanPatch::new(), terms))
                    .await
                    .unwrap();
            }
            Subject::Child => return,
        }
        self.counters[position].terms = terms;
    }

    fn with_quota(&self, caller: usize) -> Vec<usize> {
        let levels = self.callers[caller].levels.iter().copied();
        levels
            .filter(|level| self.counters[*level].terms.quota.is_some())
            .collect()
    }

    fn fits(&self, caller: usize, units: u64) -> bool {
        let mut counters = self
            .with_quota(caller)
            .into_iter()
            .map(|level| &self.counters[level]);
        counters.all(|counter| counter.spent + units <= counter.terms.quota.unwrap())
    }

    fn replace_cost(&mut self, levels: &[usize], before: u64, after: u64) {
        for level in levels {
            self.counters[*level].spent = self.counters[*level].spent + after - before;
        }
    }

    fn count_request(&mut self, caller: usize, change: i64) {
        for level in &self.callers[caller].levels {
            let counter = &mut self.counters[*level];
            if counter.terms.rate.is_some() {
                counter.requests = counter.requests.strict_add_signed(change);
            }
        }
    }

    async fn request(&mut self, caller: usize, cost: u32) -> Option<Principal> {
        let Caller {
            credential, levels, ..
        } = &self.callers[caller];
        let has_room = levels
            .iter()
            .map(|level| &self.counters[*level])
            .all(|counter| {
                counter
                    .terms
                    .rate
                    .is_none_or(|rate| counter.requests < rate)
            });
        let attempt = Attempt::new(credential).bearer(true).cost(cost);
        let decision = self.node.verifier().verify(attempt).await;
        assert_eq!(
            decision.is_ok(),
            has_room && self.fits(caller, cost.into()),
            "{decision:?}"
        );
        let who = decision.ok()?.into_principal();
        self.count_request(caller, 1);
        self.replace_cost(&self.with_quota(caller), 0, cost.into());
        Some(who)
    }

    async fn hold(&mut self, caller: usize, who: Principal) {
        let units = self.rng.u64(2..120);
        let levels = self.with_quota(caller);
        self.replace_cost(&levels, 1, 0);
        let held = who.hold(units).await;
        assert_eq!(held.is_ok(), self.fits(caller, units), "a hold of {units}");
        match held {
            Ok(hold) => {
                self.replace_cost(&levels, 0, units);
                self.holds.push(OpenHold {
                    hold,
                    units,
                    levels,
                });
            }
            Err(_) => self.count_request(caller, -1),
        }
    }

    async fn step(&mut self) {
        let caller = self.rng.usize(..self.callers.len());
        match self.rng.u8(..100) {
            0..35 => {
                let cost = self.rng.u32(1..20);
                self.request(caller, cost).await;
            }
            35..60 => {
                if let Some(who) = self.request(caller, 1).await {
                    self.hold(caller, who).await;
                }
            }
            60..75 if !self.holds.is_empty() => {
                let open = self.holds.swap_remove(self.rng.usize(..self.holds.len()));
                let real = self.rng.u64(..150);
                open.hold.settle(real);
                self.replace_cost(&open.levels, open.units, real);
            }
            75..83 => self.charge_or_reject(caller).await,
            83..93 => {
                let position = self.rng.usize(..self.counters.len());
                self.edit(position).await;
            }
            93..97 => self.node.verifier().flush().await.unwrap(),
            97.. => self.restart().await,
            _ => {}
        }
        self.assert_node_agrees(caller).await;
    }

    async fn charge_or_reject(&mut self, caller: usize) {
        let Some(who) = self.request(caller, 1).await else {
            return;
        };
        let units = self.rng.u64(..80);
        who.charge(units);
        if self.rng.bool() {
            self.replace_cost(&self.with_quota(caller), 0, units);
        } else {
            let _ = who.reject(Code::InsufficientScope);
            self.replace_cost(&self.with_quota(caller), 1, 0);
        }
    }

    /// The holds that are open keep their amounts.
    async fn restart(&mut self) {
        self.holds.clear();
        self.node.shutdown().await;
        for caller in &self.callers {
            if let Some(key) = &caller.key {
                let key = json!(self.node.keys().get(key).await.unwrap());
                match key.get("effectiveLimits") {
                    Some(levels) => self.assert_quotas(caller, levels),
                    None => self.assert_only_level(caller, &key),
                }
            }
        }
        self.node = start_node(&self.store).await;
    }

    /// A key with one level shows it in its own fields, if that is the key or its root.
    fn assert_only_level(&self, caller: &Caller, key: &Value) {
        assert!(self.limited(caller).count() <= 1);
        if key["quota"].is_object() {
            self.assert_quotas(caller, &json!([key]));
        }
    }

    fn limited<'a>(&'a self, caller: &'a Caller) -> impl Iterator<Item = &'a Counter> {
        let counters = caller.levels.iter().map(|level| &self.counters[*level]);
        counters.filter(|counter| counter.terms.rate.is_some() || counter.terms.quota.is_some())
    }

    fn assert_quotas(&self, caller: &Caller, shown: &Value) {
        assert_eq!(
            shown.as_array().unwrap().len(),
            self.limited(caller).count()
        );
        for (counter, shown) in self.limited(caller).zip(shown.as_array().unwrap()) {
            let quota = counter.terms.quota;
            let expected = (
                quota.map(|quota| quota.saturating_sub(counter.spent)),
                quota.map(|quota| counter.spent.saturating_sub(quota)),
            );
            let shown = (
                shown["quotaRemaining"].as_u64(),
                shown["quotaOverdraft"].as_u64(),
            );
            assert_eq!(shown, expected, "{counter:?}");
        }
    }

    async fn assert_node_agrees(&self, caller: usize) {
        let caller = &self.callers[caller];
        let bearer = format!("Bearer {}", caller.credential);
        let app = self.node.routers().verification();
        let shown = fetch(&app, "/v1/limits", &[("authorization", &bearer)])
            .await
            .expect(200);
        self.assert_quotas(caller, &shown["levels"]);
        for (counter, shown) in self
            .limited(caller)
            .zip(shown["levels"].as_array().unwrap())
        {
            let left = counter
                .terms
                .rate
                .map(|rate| rate.saturating_sub(counter.requests));
            assert_eq!(
                shown["rateLimits"][0]["remaining"].as_u64(),
                left,
                "{counter:?}"
            );
        }
    }
}

async fn check_seeds(url: &str, seeds: std::ops::Range<u64>) {
    for seed in seeds {
        println!("seed {seed}");
        let store = SqlStore::connect(url).await.unwrap();
        store.migrate().await.unwrap();
        let mut world = World::grow(seed, store.clone()).await;
        for _ in 0..STEPS {
            world.step().await;
        }
        world.restart().await;
        world.node.shutdown().await;
        store.close().await;
    }
}

#[tokio::test]
async fn a_node_agrees_with_the_model_on_sqlite() {
    check_seeds("sqlite::memory:", 0..25).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_node_agrees_with_the_model_on_postgres() {
    let postgres = Postgres::start();
    check_seeds(&postgres.url(), 100..104).await;
}
