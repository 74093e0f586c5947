//! The gateway, with its full check on 100,000 agents' keys, against nginx with none.

use std::process::Command;

use wardkey::Digest;
use wardkey_harness::bench::{at_least, interleave};
use wardkey_harness::{Client, Nginx, Process, Wrk, free_port};

const KEYS: usize = 100_000;

fn main() -> std::io::Result<()> {
    let (folder, origin, plain) = (tempfile::tempdir()?, free_port(), free_port());
    let keys: Vec<String> = (0..KEYS).map(|n| format!("agt_{n:064x}")).collect();
    let agent = |(n, key): (usize, &String)| {
        format!("{n},1,{},t\n", hex::encode(Digest::of(key).as_bytes()))
    };
    for (table, header, rows) in [
        (
            "agents",
            "id,userId,keyHash,isActive",
            keys.iter().enumerate().map(agent).collect(),
        ),
        ("services", "id,userId,name", "1,1,api".to_owned()),
        (
            "agent_services",
            "agentId,serviceId",
            (0..KEYS).map(|n| format!("{n},1\n")).collect(),
        ),
    ] {
        std::fs::write(
            folder.path().join(format!("{table}.csv")),
            format!("{header}\n{rows}"),
        )?;
    }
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
    let urls = [
        format!("http://127.0.0.1:{plain}/proxy/api-1/"),
        format!("{base}/proxy/api-1/"),
    ];

    let wrk = Wrk::with_keys(keys.iter());
    while !Client::new(&base)
        .get("/metrics")
        .text
        .contains(&format!("wardkey_cached_keys {KEYS}"))
    {
        wrk.run(&urls[1], 10);
    }
    let rates = interleave(2, 15, |which| wrk.run(&urls[which], 2));
    at_least(
        &format!(
            "gateway {:.0} / nginx {:.0} requests a second",
            rates[1], rates[0]
        ),
        rates[1] / rates[0],
        0.8,
    );
    Ok(())
}
