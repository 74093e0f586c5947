//! Ten minutes of traffic with plans, holds, JWTs, webhooks and delegation, while keys are made,
//! rotated and revoked: is memory flat, and are usage and spending exact?

use std::alloc::System;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use serde_json::json;
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};
use wardkey::{
    Attempt, Delegation, IssuedKey, Jwt, KeyPrefix, NewKey, NewPlan, Principal, Rejection, Secret,
    UsageQuery, Wardkey, Webhook,
};
use wardkey_harness::bench::{at_most, median, memory};
use wardkey_harness::token;

/// More than one usage batch takes, so that usage is appended and rolled up.
const LIVE_KEYS: usize = 3000;
const LIVE_TOKENS: usize = 200;
const OWNERS: usize = 100;
const QUOTA: u64 = 1_000_000_000_000;
const HOLD: u64 = 50;
const WEBHOOK_SECRET: &str = "whsec_YS1zZWNyZXQtZm9yLXRoZS1zb2FrLW9ubHk=";

/// Resident memory includes what the allocator keeps free, so live allocations are counted too.
#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

type Error = Box<dyn std::error::Error>;

/// What an owner's callers have been admitted for.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Spent {
    requests: u64,
    units: u64,
}

struct Soak {
    wardkey: Wardkey,
    keys: VecDeque<IssuedKey>,
    tokens: VecDeque<String>,
    made: usize,
    delegated: usize,
    by_owner: [Spent; OWNERS],
    requests_with_keys: u64,
}

impl Soak {
    async fn verify(&self, credential: &str) -> Result<Principal, Rejection> {
        let attempt = Attempt::new(credential).bearer(true);
        let admission = self.wardkey.verifier().verify(attempt).await?;
        Ok(admission.into_principal())
    }

    /// Makes a request that must be admitted. One in ten holds units and settles for fewer.
    async fn request(&mut self, credential: String) -> Result<Principal, Error> {
        let who = self.verify(&credential).await?;
        let mut units = 1;
        if fastrand::u8(..10) == 0 {
            units = fastrand::u64(1..HOLD);
            who.hold(HOLD).await?.settle(units);
        }
        let spent = &mut self.by_owner[who.owner().as_str().parse::<usize>()?];
        spent.requests += 1;
        spent.units += units;
        self.requests_with_keys += u64::from(who.key_id().is_some());
        Ok(who)
    }

    fn any_key(&self) -> String {
        let key = &self.keys[fastrand::usize(..self.keys.len())];
        key.secret().expose().to_owned()
    }

    /// Makes a key, and now and then rotates one and revokes the oldest.
    async fn change_keys(&mut self) -> Result<(), Error> {
        let keys = self.wardkey.keys();
        let mut new = NewKey::new((self.made % OWNERS).to_string(), "soak")
            .scope("wardkey:delegate")
            .rate_limit("1000000/10s");
        if self.made.is_multiple_of(20) {
            new = new.quota("1000000000/total");
        }
        self.keys.push_back(keys.create(new).await?);
        self.made += 1;
        if self.made.is_multiple_of(3) {
            let chosen = fastrand::usize(..self.keys.len());
            let rotated = keys.rotate(self.keys[chosen].id(), Duration::ZERO).await?;
            self.keys[chosen] = rotated.into_inner();
        }
        if self.keys.len() > LIVE_KEYS
            && let Some(oldest) = self.keys.pop_front()
        {
            assert!(keys.revoke(oldest.id()).await?.propagation().confirmed);
            assert!(self.verify(oldest.secret().expose()).await.is_err());
        }
        Ok(())
    }

    async fn use_a_delegated_key(&mut self) -> Result<(), Error> {
        let newest = self.keys.back().ok_or("there is no key")?;
        let parent = self.request(newest.secret().expose().to_owned()).await?;
        let asked = Delegation::new(Duration::from_secs(60)).quota("1000/total");
        let child = self.wardkey.keys().delegate(&parent, asked).await?;
        self.delegated += 1;
        for _ in 0..5 {
            self.request(child.secret().expose().to_owned()).await?;
        }
        Ok(())
    }

    /// Signs a token that expires in a minute, and uses some of the latest ones.
    async fn use_tokens(&mut self) -> Result<(), Error> {
        let now = self.wardkey.verifier().clock().now().as_millis() / 1000;
        let owner = fastrand::usize(..OWNERS).to_string();
        let claims = json!({ "sub": owner, "exp": now + 60, "jti": self.made.to_string() });
        self.tokens.push_front(token::with(claims));
        self.tokens.truncate(LIVE_TOKENS);
        for _ in 0..100 {
            let token = self.tokens[fastrand::usize(..self.tokens.len())].clone();
            self.request(token).await?;
        }
        Ok(())
    }

    async fn step(&mut self) -> Result<(), Error> {
        self.change_keys().await?;
        if self.made.is_multiple_of(5) {
            self.use_a_delegated_key().await?;
        }
        self.use_tokens().await?;
        for _ in 0..1000 {
            self.request(self.any_key()).await?;
        }
        let unknown = Secret::generate(&KeyPrefix::KEY)?;
        assert!(self.verify(unknown.expose()).await.is_err());
        Ok(())
    }

    /// Compares what was counted here with the database, which a new node reads.
    async fn check_usage_and_spending(&self, url: &str) -> Result<(), Error> {
        let reader = Wardkey::connect(url).await?;
        for (owner, expected) in self.by_owner.iter().enumerate() {
            let owner = owner.to_string();
            let usage = reader.owners().usage(&owner, UsageQuery::default()).await?;
            let stored = Spent {
                requests: usage.totals["ok"],
                units: usage.units,
            };
            assert_eq!(stored, *expected, "owner {owner}");
            let left = reader.owners().get(&owner).await?.quota_remaining;
            assert_eq!(left, Some(QUOTA - expected.units), "owner {owner}");
        }
        let traffic = reader.manager().traffic(UsageQuery::default()).await?;
        assert_eq!(traffic.totals["ok"], self.requests());
        let of_roots = "SELECT sum(admitted) FROM wardkey_usage_totals
            JOIN wardkey_keys ON id = key_id WHERE root_id IS NULL";
        let of_roots: u64 = sqlx::query_scalar(of_roots)
            .fetch_one(&sqlx::SqlitePool::connect(url).await?)
            .await?;
        assert_eq!(of_roots, self.requests_with_keys);
        Ok(())
    }

    fn requests(&self) -> u64 {
        self.by_owner.iter().map(|spent| spent.requests).sum()
    }
}

/// Starts a receiver of `key.create` events. Returns its webhook, and its count of deliveries.
async fn start_receiver() -> Result<(Webhook, Arc<AtomicU64>), Error> {
    let deliveries = Arc::new(AtomicU64::new(0));
    let counter = Arc::clone(&deliveries);
    let receive = async move |_event: String| {
        counter.fetch_add(1, Relaxed);
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}/", listener.local_addr()?);
    let app = axum::Router::new().route("/", axum::routing::post(receive));
    tokio::spawn(axum::serve(listener, app).into_future());
    let webhook = Webhook::new(&url, WEBHOOK_SECRET)?.events(["key.create"])?;
    Ok((webhook, deliveries))
}

fn live_mebibytes() -> f64 {
    let stats = ALLOCATOR.stats();
    mebibytes(
        stats
            .bytes_allocated
            .saturating_sub(stats.bytes_deallocated) as u64,
    )
}

fn mebibytes(bytes: u64) -> f64 {
    bytes as f64 / f64::from(1 << 20)
}

#[tokio::main]
async fn main() -> Result<(), Error> {
    let folder = tempfile::tempdir()?;
    let url = format!("sqlite://{}/soak.db", folder.path().display());
    let (webhook, deliveries) = start_receiver().await?;
    let jwt = Jwt::builder(token::ISSUER, "api").hs256_secret(token::SECRET);
    // A cache that the churn fills within the first minutes, so that eviction is tested too.
    let wardkey = Wardkey::builder()
        .database(&url)
        .cache_capacity(5000)
        .authenticator(jwt.build()?)
        .webhook(webhook)
        .build()
        .await?;
    let plan = NewPlan::new("default")
        .rate_limit("1000000000/min")
        .quota(format!("{QUOTA}/total"));
    wardkey.plans().create(plan).await?;

    let mut soak = Soak {
        wardkey,
        keys: VecDeque::new(),
        tokens: VecDeque::new(),
        made: 0,
        delegated: 0,
        by_owner: [Spent::default(); OWNERS],
        requests_with_keys: 0,
    };
    let start = Instant::now();
    let mut live_by_minute = Vec::new();
    let mut resident_by_minute = Vec::new();
    for minute in 1..=10 {
        let mut samples = Vec::new();
        while start.elapsed() < Duration::from_secs(60 * minute) {
            soak.step().await?;
            samples.push(live_mebibytes());
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        let live = median(&samples);
        let resident = mebibytes(memory("self", "RssAnon").unwrap_or(0));
        live_by_minute.push(live);
        resident_by_minute.push(resident);
        println!(
            "minute {minute}: {live:.1} MiB live, {resident:.1} MiB resident, {} keys made, \
             {} delegated, {} requests admitted",
            soak.made,
            soak.delegated,
            soak.requests()
        );
    }
    let last_deliveries = async {
        while deliveries.load(Relaxed) < soak.made as u64 {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), last_deliveries).await?;
    soak.wardkey.shutdown().await;
    assert_eq!(deliveries.load(Relaxed), soak.made as u64);
    soak.check_usage_and_spending(&url).await?;
    println!("usage and spending are exact, and each new key was announced once");
    for (what, by_minute) in [("live", live_by_minute), ("resident", resident_by_minute)] {
        let growth = by_minute[9] / by_minute[4];
        at_most(&format!("{what} memory, minute 10 / minute 5"), growth, 1.1);
    }
    Ok(())
}
