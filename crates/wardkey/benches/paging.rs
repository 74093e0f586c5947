//! A page of a list, with 100,000 and with 1,000,000 keys stored.

mod common;

use std::time::Instant;

use wardkey::store::KeyStatus;
use wardkey::{KeyFilter, PageRequest, Wardkey};
use wardkey_harness::bench::{at_most, interleave};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let runtime = tokio::runtime::Runtime::new()?;
    let folder = tempfile::tempdir()?;
    let mut stores = Vec::new();
    for count in [100_000, 1_000_000] {
        let (url, _) = runtime.block_on(common::populate(&folder, count))?;
        stores.push((runtime.block_on(Wardkey::connect(url))?, count));
    }
    let all = KeyFilter::default;
    for (name, filter, from_the_middle) in [
        ("first page", all(), false),
        ("middle page", all(), true),
        ("one owner", all().owner("owner-7"), false),
        ("active", all().status(KeyStatus::Active), true),
        (
            "revoked, of which there are none",
            all().status(KeyStatus::Revoked),
            false,
        ),
        ("search for common text", all().search("key 9"), false),
    ] {
        let micros = interleave(2, 201, |which| {
            let (wardkey, count) = &stores[which];
            let page =
                PageRequest::default().after(from_the_middle.then(|| format!("c{:x}", count / 2)));
            let start = Instant::now();
            runtime
                .block_on(wardkey.keys().list(filter.clone(), page))
                .expect("a page");
            start.elapsed().as_secs_f64() * 1e6
        });
        let [small, large] = micros.try_into().expect("a time for each store");
        at_most(
            &format!("{name}: {small:.0} µs to {large:.0} µs"),
            large / small,
            2.0,
        );
    }
    Ok(())
}
