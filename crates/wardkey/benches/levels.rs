//! What an owner's limit adds to the Layer.

mod common;

use axum::Router;
use http::HeaderValue;
use wardkey::{NewPlan, Wardkey};
use wardkey_harness::bench::{at_most, interleave};

use crate::common::drive::{bare, bearers, on_threads, warm};

const KEYS: usize = 100_000;
/// `populate` gives each of this many owners every thousandth key.
const OWNERS: usize = 1000;
const ROUNDS: usize = 75;
const REQUESTS_PER_ROUND: usize = 20_000;

type Error = Box<dyn std::error::Error>;

/// The Layer over a database of its own, whose owners are all on `plan`.
struct Contender {
    app: Router,
    keys: Vec<HeaderValue>,
    _folder: tempfile::TempDir,
}

impl Contender {
    async fn new(plan: Option<NewPlan>) -> Result<Self, Error> {
        let folder = tempfile::tempdir()?;
        let (url, secrets) = common::populate(&folder, KEYS).await?;
        let wardkey = Wardkey::connect(&url).await?;
        if let Some(plan) = plan {
            wardkey.plans().create(plan).await?;
        }
        let app = bare().layer(wardkey.layer()).with_state(());
        let keys = bearers(&secrets);
        warm(&app, &keys).await;
        Ok(Self {
            app,
            keys,
            _folder: folder,
        })
    }
}

fn main() -> Result<(), Error> {
    let runtime = tokio::runtime::Runtime::new()?;
    let plan = || NewPlan::new("default");
    let mut contenders = Vec::new();
    for plan in [
        None,
        Some(plan().rate_limit("1000000000/min")),
        Some(plan().quota("1000000000000000/month")),
    ] {
        contenders.push(runtime.block_on(Contender::new(plan))?);
    }
    let bare = bare().with_state(());
    for (whose, step, threads) in [
        ("one owner", OWNERS, 1),
        ("one owner", OWNERS, 2),
        ("1,000 owners", 1, 1),
    ] {
        let pick = |contender: &Contender| contender.keys.iter().step_by(step).cloned().collect();
        let keys: Vec<Vec<HeaderValue>> = contenders.iter().map(pick).collect();
        let ns = interleave(contenders.len() + 1, ROUNDS, |which| {
            let app = contenders
                .get(which)
                .map_or(&bare, |contender| &contender.app);
            let keys = &keys[which % keys.len()];
            on_threads(runtime.handle(), threads, app, keys, REQUESTS_PER_ROUND)
        });
        let ns: [f64; 4] = ns.try_into().expect("a time for each app");
        let [unlimited, rate, quota, _] = ns.map(|time| time - ns[3]);
        println!("{whose}, {threads} threads: the Layer adds {unlimited:.0} ns");
        at_most(
            &format!("  with an owner's rate limit, {rate:.0} ns"),
            rate / unlimited,
            1.25,
        );
        at_most(
            &format!("  with an owner's quota, {quota:.0} ns"),
            quota / unlimited,
            1.25,
        );
    }
    Ok(())
}
