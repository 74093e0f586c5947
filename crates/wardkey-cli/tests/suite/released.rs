//! Everything that a release accepted is still accepted. The lists are in `tests/released`.

use wardkey_harness::{Certificate, Process, token};

use crate::support::*;

const JWT: &str = "[jwt]\nissuer = 'https://id.example.com'\naudience = 'api'\n";

fn entries(list: &str) -> impl Iterator<Item = &str> {
    list.lines().filter(|line| !line.starts_with('#'))
}

/// Runs `serve` with only these options, and returns once it listens.
fn start(site: &Site, options: &str) -> Process {
    let mut process =
        Process::spawn(&mut site.command(&with_closed_port(&format!("serve {options}"))));
    process.word_after("listening on");
    process
}

#[test]
fn every_released_command_and_flag_is_accepted() {
    let site = Site::new();
    site.write("empty.toml", "");
    site.json("migrate");
    for line in entries(include_str!("../released/commands.txt")) {
        let output = site.run_with(line, "a-key-that-does-not-exist");
        assert!(
            output.code == 0 || output.code == 1,
            "{line}: {}",
            output.stderr
        );
    }
}

#[test]
fn every_released_flag_of_serve_is_accepted() {
    let site = Site::new();
    site.json("migrate");
    let process = start(
        &site,
        "--listen 127.0.0.1:0 --admin-listen 127.0.0.1:0 --upstream billing=http://NOWHERE \
         --compat relay,koauth --workers 1 --redis redis://NOWHERE --max-staleness 10s \
         --log-format json --no-migrate",
    );
    assert!(
        process.output().contains(r#""message":"management is on"#),
        "{}",
        process.output()
    );
}

#[test]
fn every_released_environment_variable_is_read() {
    for name in [
        "WARDKEY_DATABASE_URL",
        "WARDKEY_CONFIG",
        "WARDKEY_LISTEN",
        "WARDKEY_ADMIN_LISTEN",
        "WARDKEY_WORKERS",
        "WARDKEY_REDIS_URL",
        "WARDKEY_REMOTE_URL",
        "WARDKEY_MAX_STALENESS",
        "WARDKEY_LOG_FORMAT",
    ] {
        let site = Site::new()
            .with_env("WARDKEY_LISTEN", "127.0.0.1:0")
            .with_env(name, "nonsense");
        let mut process = Process::spawn(&mut site.command("serve"));
        assert!(!process.wait().success(), "{name}");
    }
}

#[test]
fn every_released_setting_is_accepted() {
    let site = Site::new()
        .with_config(with_closed_port(include_str!("../released/settings.toml")))
        .with_env("SECRET", token::SECRET);
    let certificate = Certificate::for_loopback();
    site.write("certificate.pem", &certificate.pem);
    site.write("key.pem", &certificate.key);
    site.write("token", "a-token");
    assert!(start(&site, "").output().contains("listening on https://"));
}

#[test]
fn every_released_source_of_jwt_keys_is_accepted() {
    let ed25519 = "-----BEGIN PUBLIC KEY-----\nMCowBQYDK2VwAyEAWGZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmY=\n\
                   -----END PUBLIC KEY-----\n";
    for config in [
        format!("{JWT}jwks_url = 'http://NOWHERE/keys'"),
        format!("{JWT}discovery = 'http://NOWHERE/discovery'"),
        format!("{JWT}public_key_file = 'issuer.pem'"),
        "[jwt]\nissuer = 'http://NOWHERE'\naudience = 'api'\ndiscovery = true".into(),
    ] {
        let site = Site::new().with_config(with_closed_port(&config));
        site.write("issuer.pem", ed25519);
        assert_eq!(
            site.serve("").client.get("/healthz").status,
            200,
            "{config}"
        );
    }
}

#[test]
fn every_released_setting_of_a_remote_node_is_accepted() {
    let home = Site::new();
    let key = home.key("--scope wardkey:verify").secret;
    let server = home.serve("");
    let url = &server.client.base;
    let settings = "[remote]\nca_file = 'ca.pem'\ndanger_allow_plain_http = true\n";
    for (config, flags) in [
        (format!("{settings}url = '{url}'"), String::new()),
        (settings.to_owned(), format!("--remote {url}")),
    ] {
        let site = Site::new()
            .with_config(&config)
            .with_env("WARDKEY_REMOTE_KEY", &key);
        site.write("ca.pem", Certificate::for_loopback().pem);
        assert_eq!(site.serve(&flags).whoami(&key), 200, "{config} {flags}");
    }
}

#[test]
fn every_released_route_is_served() {
    let site = Site::new()
        .with_config(format!("{JWT}hs256_secret_env = 'SECRET'"))
        .with_env("SECRET", token::SECRET);
    let mut server = site.serve("--compat relay,koauth,riavzon");
    let admin = server.admin();
    assert!(
        admin
            .get("/v1/no-such-route")
            .text
            .contains("no such route")
    );
    for line in entries(include_str!("../released/routes.txt")) {
        let (method, target) = line.split_once(' ').unwrap();
        let reply = admin.send(method, target, "").unwrap();
        let is_unknown = reply.status == 405
            || reply.text.contains("no such route")
            || (method == "GET" && reply.status == 400);
        assert!(!is_unknown, "{line}: {} {}", reply.status, reply.text);
    }
}
