//! Delegations, and a revoke behind them, in a PostgreSQL that is 10 ms away.

use std::time::{Duration, Instant};

use tokio::task::JoinSet;
use wardkey::{Attempt, Delegation, IssuedKey, NewKey, Principal, Scope, Wardkey};
use wardkey_harness::bench::{at_least, at_most, median};
use wardkey_harness::{Link, Postgres};

const ROUND_TRIP: Duration = Duration::from_millis(10);
const WAITING: usize = 50;
const ROUNDS: usize = 15;

type Error = Box<dyn std::error::Error>;

/// A key of `ada` that can delegate.
struct Parent {
    key: IssuedKey,
    holder: Principal,
}

impl Parent {
    async fn new(node: &Wardkey) -> Result<Self, Error> {
        let new = NewKey::new("ada", "parent").scope(Scope::DELEGATE);
        let key = node.keys().create(new).await?;
        let admission = node
            .verifier()
            .verify(Attempt::new(key.secret().expose()))
            .await?;
        let holder = admission.principal().clone();
        Ok(Self { key, holder })
    }

    /// Starts `count` delegations at once.
    fn delegate(&self, node: &Wardkey, count: usize, into: &mut JoinSet<Option<IssuedKey>>) {
        for _ in 0..count {
            let (keys, holder) = (node.keys(), self.holder.clone());
            let asked = Delegation::new(Duration::from_secs(600));
            into.spawn(async move { keys.delegate(&holder, asked).await.ok() });
        }
    }
}

#[tokio::main]
async fn main() -> Result<(), Error> {
    let postgres = Postgres::start();
    let link = Link::with_round_trip(postgres.port, ROUND_TRIP);
    let node = Wardkey::connect(Postgres::url_at(link.port)).await?;
    for parents in [8, 4] {
        let rate = delegations_per_round_trip(&node, parents).await?;
        at_least(
            &format!("delegations for each round trip, {parents} parents"),
            rate,
            1.0,
        );
    }

    let mut quiet = Vec::new();
    let mut behind_own = Vec::new();
    let mut behind_others = Vec::new();
    for _ in 0..ROUNDS {
        let parent = Parent::new(&node).await?;
        quiet.push(revoke_behind(&node, &parent, &[]).await?);
        let parent = Parent::new(&node).await?;
        behind_own.push(revoke_behind(&node, &parent, &[&parent]).await?);
        let [parent, one, other] = [
            Parent::new(&node).await?,
            Parent::new(&node).await?,
            Parent::new(&node).await?,
        ];
        behind_others.push(revoke_behind(&node, &parent, &[&one, &other]).await?);
    }
    let quiet = median(&quiet);
    for (whose, millis) in [("its own", behind_own), ("its owner's", behind_others)] {
        let millis = median(&millis);
        let what = format!(
            "a revoke behind {WAITING} of {whose} delegations, {millis:.0} / {quiet:.0} ms"
        );
        at_most(&what, millis / quiet, 3.0);
    }
    Ok(())
}

async fn delegations_per_round_trip(node: &Wardkey, count: usize) -> Result<f64, Error> {
    const EACH: usize = 100;
    let mut parents = Vec::new();
    for _ in 0..count {
        parents.push(Parent::new(node).await?);
    }
    let start = Instant::now();
    let mut delegations = JoinSet::new();
    for _ in 0..EACH {
        for parent in &parents {
            parent.delegate(node, 1, &mut delegations);
        }
    }
    let made = delegations.join_all().await.iter().flatten().count();
    assert_eq!(made, EACH * count);
    Ok(made as f64 * ROUND_TRIP.as_secs_f64() / start.elapsed().as_secs_f64())
}

/// The milliseconds that a confirmed revoke of `revoked` takes while delegations of `busy` wait.
async fn revoke_behind(node: &Wardkey, revoked: &Parent, busy: &[&Parent]) -> Result<f64, Error> {
    let mut delegations = JoinSet::new();
    for parent in busy {
        parent.delegate(node, WAITING / busy.len() + 2, &mut delegations);
    }
    let mut children = Vec::new();
    for _ in 0..2 {
        children.extend(delegations.join_next().await.transpose()?.flatten());
    }

    let start = Instant::now();
    assert!(
        node.keys()
            .revoke(revoked.key.id())
            .await?
            .propagation()
            .confirmed
    );
    let millis = start.elapsed().as_secs_f64() * 1e3;

    children.extend(delegations.join_all().await.into_iter().flatten());
    for child in children {
        let stored = node.keys().get(child.id()).await?;
        let is_own = stored.parent_id.as_ref() == Some(revoked.key.id());
        assert_eq!(stored.revoked_at.is_some(), is_own);
    }
    Ok(millis)
}
