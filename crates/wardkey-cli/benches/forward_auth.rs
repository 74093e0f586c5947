//! Forward-auth with 100,000 keys against one, and with limits in Redis against the node's own.

mod common;

use wardkey_harness::{Load, Redis, Wrk, compare};

use crate::common::{Agents, SERVICE, Server};

const KEYS: usize = 100_000;
/// Long enough for usage to be rolled up.
const ROUNDS: usize = 15;

fn load<'a>(wrk: &'a Wrk, server: &'a Server) -> Load<'a> {
    Load {
        wrk,
        url: server.url(&format!("/v1/forward-auth/{SERVICE}")),
        processes: vec![&server.process],
    }
}

fn compare_key_counts(agents: &Agents) -> std::io::Result<()> {
    let (one_key, all_keys) = (agents.wrk(1), agents.wrk(KEYS));
    let servers = [agents.serve("one", "")?, agents.serve("many", "")?];
    let loads = [load(&one_key, &servers[0]), load(&all_keys, &servers[1])];
    let [one, many] = compare(loads, ROUNDS);
    many.at_least("100,000 keys / one key", one, 0.92);
    Ok(())
}

fn compare_limits(agents: &Agents, keys: usize) -> std::io::Result<()> {
    let wrk = agents.wrk(keys);
    let redis = Redis::start();
    let alone = agents.serve(&format!("alone-{keys}"), "")?;
    let with_redis = format!("--redis {}", redis.url());
    let sharing = agents.serve(&format!("sharing-{keys}"), &with_redis)?;
    let mut shared = load(&wrk, &sharing);
    shared.processes.push(&redis.process);
    let [local, shared] = compare([load(&wrk, &alone), shared], ROUNDS);
    // A node that cannot reach Redis limits alone, which would flatter the figure.
    assert!(!sharing.process.output().contains("cannot reach"));
    assert_eq!(redis.ask("DBSIZE"), keys.to_string());
    shared.at_least(&format!("{keys} keys: Redis / local limits"), local, 0.6);
    Ok(())
}

fn main() -> std::io::Result<()> {
    let agents = Agents::import(KEYS)?;
    compare_key_counts(&agents)?;
    compare_limits(&agents, 1)?;
    compare_limits(&agents, KEYS)
}
