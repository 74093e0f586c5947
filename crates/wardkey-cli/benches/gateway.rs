//! The gateway, with its full check on 100,000 agents' keys, against nginx with none.

use std::path::Path;
use std::process::Command;

use wardkey::Digest;
use wardkey_harness::bench::{at_least, interleave};
use wardkey_harness::{Client, Nginx, Process, Wrk, free_port};

const KEYS: usize = 100_000;

/// Writes an export in which every key is an agent's, and is granted the one service.
fn write_export(folder: &Path, keys: &[String]) -> std::io::Result<()> {
    let mut agents = String::from("id,userId,keyHash,isActive\n");
    let mut grants = String::from("agentId,serviceId\n");
    for (id, key) in keys.iter().enumerate() {
        let hash = hex::encode(Digest::of(key).as_bytes());
        agents += &format!("{id},1,{hash},t\n");
        grants += &format!("{id},1\n");
    }
    std::fs::write(folder.join("agents.csv"), agents)?;
    std::fs::write(folder.join("services.csv"), "id,userId,name\n1,1,api")?;
    std::fs::write(folder.join("agent_services.csv"), grants)
}

fn main() -> std::io::Result<()> {
    let folder = tempfile::tempdir()?;
    let origin = free_port();
    let plain = free_port();
    let keys: Vec<String> = (0..KEYS).map(|n| format!("agt_{n:064x}")).collect();
    write_export(folder.path(), &keys)?;
    let wardkey = |arguments: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_wardkey"));
        Process::spawn(command.current_dir(&folder).args(arguments.split(' ')))
    };
    assert!(wardkey("import --from agent-gateway .").wait().success());

    let keep = "keepalive_requests 1000000000;";
    let _origin = Nginx::start(
        origin,
        &format!("{keep} server {{ listen 127.0.0.1:{origin}; return 200 ok; }}"),
    );
    let _plain = Nginx::start(plain, &format!(
        "{keep} upstream origin {{ server 127.0.0.1:{origin}; keepalive 128; {keep} }}
         server {{ listen 127.0.0.1:{plain}; location / {{
             proxy_pass http://origin; proxy_http_version 1.1; proxy_set_header Connection ''; }} }}"
    ));
    let mut gateway = wardkey(&format!(
        "serve --listen 127.0.0.1:0 --workers 1 --upstream api-1=http://127.0.0.1:{origin}"
    ));
    let base = gateway.word_after("listening on");
    let nginx_url = format!("http://127.0.0.1:{plain}/proxy/api-1/");
    let gateway_url = format!("{base}/proxy/api-1/");

    let wrk = Wrk::with_keys(keys.iter());
    while !Client::new(&base)
        .get("/metrics")
        .text
        .contains(&format!("wardkey_cached_keys {KEYS}"))
    {
        wrk.run(&gateway_url, 10);
    }
    let urls = [nginx_url, gateway_url];
    let rates = interleave(2, 15, |which| wrk.run(&urls[which], 2));
    let [nginx, ours] = rates.try_into().expect("a rate for each URL");
    at_least(
        &format!("gateway {ours:.0} / nginx {nginx:.0} requests a second"),
        ours / nginx,
        0.8,
    );
    Ok(())
}
