//! Memory for each cached key, and time per request with 100,000 and 1,000,000 of them.

mod common;

use std::time::Duration;

use wardkey::Wardkey;
use wardkey_harness::bench::{at_most, interleave, memory};

use crate::common::drive::{bare, bearers, drive, warm};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let runtime = tokio::runtime::Runtime::new()?;
    let folder = tempfile::tempdir()?;
    let (url, secrets) = runtime.block_on(common::populate(&folder, 1_000_000))?;
    let keys = bearers(&secrets);
    let mut nodes = Vec::new();
    for keys in [&keys[..100_000], &keys[..]] {
        // Loading a million keys takes long enough that the first would be due again.
        let builder = Wardkey::builder()
            .database(&url)
            .cache_capacity(2_000_000)
            .reload_interval(Duration::from_secs(3600));
        let wardkey = runtime.block_on(builder.build())?;
        let app = bare().layer(wardkey.layer()).with_state(());
        let (half, rest) = keys.split_at(keys.len() / 2);
        runtime.block_on(warm(&app, half));
        let before = memory("self", "RssAnon").unwrap_or(0);
        runtime.block_on(warm(&app, rest));
        // Over the second half, when what the heap had free has been used up.
        let bytes = (memory("self", "RssAnon").unwrap_or(0) - before) as f64 / rest.len() as f64;
        if keys.len() == 1_000_000 {
            at_most("resident bytes per cached key", bytes, 768.0);
        }
        runtime.block_on(wardkey.verifier().flush())?;
        nodes.push((app, keys));
    }
    let ns = interleave(2, 31, |which| {
        let (app, keys) = &nodes[which];
        runtime.block_on(drive(app.clone(), keys, 50_000))
    });
    let [small, large] = ns.try_into().expect("a time for each node");
    at_most(
        &format!("1,000,000 keys {large:.0} / 100,000 keys {small:.0} ns"),
        large / small,
        2.0,
    );
    Ok(())
}
