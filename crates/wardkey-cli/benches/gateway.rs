//! The gateway, with its full check on 100,000 agents' keys, against nginx and Envoy with none.

mod common;

use std::path::Path;
use std::process::Command;

use serde_json::json;
use wardkey_harness::{Load, Nginx, Process, compare, free_port};

use crate::common::{Agents, SERVICE};

const KEYS: usize = 100_000;
const ROUNDS: usize = 15;
const KEEP_ALIVE: &str = "keepalive_requests 1000000000;";
const ENVOY: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../../target/interop-tools/bin/envoy"
);

fn start_nginx(port: u16, origin: u16) -> Nginx {
    let http = format!(
        "{KEEP_ALIVE} upstream origin {{ server 127.0.0.1:{origin}; keepalive 128; {KEEP_ALIVE} }}
         server {{ listen 127.0.0.1:{port}; location / {{
             proxy_pass http://origin; proxy_http_version 1.1; proxy_set_header Connection ''; }} }}"
    );
    Nginx::start(port, &http)
}

fn start_envoy(port: u16, origin: u16) -> Process {
    let address =
        |port| json!({ "socket_address": { "address": "127.0.0.1", "port_value": port } });
    let filter = |name| format!("type.googleapis.com/envoy.extensions.filters.{name}");
    let route = json!({ "match": { "prefix": "/" }, "route": { "cluster": "origin" } });
    let router = json!({ "@type": filter("http.router.v3.Router") });
    let http = json!({
        "@type": filter("network.http_connection_manager.v3.HttpConnectionManager"),
        "stat_prefix": "proxy",
        "generate_request_id": false,
        "route_config": { "virtual_hosts": [{ "name": "all", "domains": ["*"], "routes": [route] }] },
        "http_filters": [{ "name": "router", "typed_config": router }],
    });
    let listener = json!({
        "address": address(port),
        "filter_chains": [{ "filters": [{ "name": "http", "typed_config": http }] }],
    });
    let endpoints = json!([{ "lb_endpoints": [{ "endpoint": { "address": address(origin) } }] }]);
    let cluster = json!({
        "name": "origin",
        "load_assignment": { "cluster_name": "origin", "endpoints": endpoints },
    });
    let config = json!({ "static_resources": { "listeners": [listener], "clusters": [cluster] } });
    let options = [
        "--disable-hot-restart",
        "--concurrency",
        "1",
        "--config-yaml",
    ];
    let mut envoy = Process::spawn(Command::new(ENVOY).args(options).arg(config.to_string()));
    envoy.wait_for_port(port);
    envoy
}

fn main() -> std::io::Result<()> {
    assert!(Path::new(ENVOY).exists(), "`tests/interop` installs Envoy");
    let agents = Agents::import(KEYS)?;
    let wrk = agents.wrk(KEYS);
    let [origin, nginx_port, envoy_port] = [(); 3].map(|()| free_port());
    let _origin = Nginx::start(
        origin,
        &format!("{KEEP_ALIVE} server {{ listen 127.0.0.1:{origin}; return 200 ok; }}"),
    );
    let nginx = start_nginx(nginx_port, origin);
    let envoy = start_envoy(envoy_port, origin);
    let upstream = format!("--upstream {SERVICE}=http://127.0.0.1:{origin}");
    let gateway = agents.serve("gateway", &upstream)?;

    let path = format!("/proxy/{SERVICE}/");
    let load = |url, process| Load {
        wrk: &wrk,
        url,
        processes: vec![process],
    };
    let ours = load(gateway.url(&path), &gateway.process);
    for (name, port, process, target) in [
        ("nginx", nginx_port, &nginx.process, 0.8),
        ("Envoy", envoy_port, &envoy, 1.0),
    ] {
        let other = load(format!("http://127.0.0.1:{port}{path}"), process);
        let [ours, other] = compare([ours.clone(), other], ROUNDS);
        ours.at_least(&format!("gateway / {name}"), other, target);
    }
    Ok(())
}
