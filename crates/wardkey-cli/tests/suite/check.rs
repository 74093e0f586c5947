//! `wardkey check`.

use serde_json::Value;
use wardkey_harness::{Certificate, Postgres, Redis};

use crate::support::*;

struct Checked {
    exit_code: i32,
    /// The report's entry for the part that was asked about.
    entry: Value,
}

fn check(site: &Site, part: &str) -> Checked {
    let output = site.run("--json check");
    let report: Value = serde_json::from_str(&output.stdout).expect(&output.stderr);
    let entries = report["checks"].as_array().unwrap();
    let Some(entry) = entries.iter().find(|entry| entry["name"] == part) else {
        panic!("no {part} in {report}");
    };
    Checked {
        exit_code: output.code,
        entry: entry.clone(),
    }
}

#[track_caller]
fn assert_fails(site: &Site, part: &str, cause: &str) {
    let Checked { exit_code, entry } = check(site, part);
    assert!(
        exit_code == 1 && text(&entry["detail"]).contains(cause),
        "expected {cause:?}: {entry}"
    );
}

fn working_site() -> Site {
    let site = Site::new().with_config("[services.billing]");
    site.json("migrate");
    site
}

#[test]
fn a_working_setup_passes() {
    let output = working_site().run("check");
    assert!(
        output.code == 0 && output.stdout.contains("database"),
        "{}{}",
        output.stdout,
        output.stderr
    );
}

#[test]
fn the_check_leaves_the_database_as_it_was() {
    let site = working_site();
    let before = std::fs::read(site.path("wardkey.db")).unwrap();
    check(&site, "database");
    assert_eq!(std::fs::read(site.path("wardkey.db")).unwrap(), before);
}

#[test]
fn the_check_passes_beside_a_server_that_has_the_port() {
    let site = Site::new();
    let server = site.serve("");
    assert_eq!(
        site.run(&format!("check --listen {}", server.address()))
            .code,
        0
    );
}

#[test]
fn a_database_that_serve_would_create_passes() {
    let Checked { exit_code, entry } = check(&Site::new(), "database");
    assert!(
        exit_code == 0 && text(&entry["detail"]).contains("there is no"),
        "{entry}"
    );
}

#[test]
fn the_check_creates_no_database() {
    let site = Site::new();
    check(&site, "database");
    assert_eq!(site.folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_database_that_serve_could_not_use_fails() {
    for (config, cause) in [
        ("migrate = false", "wardkey migrate"),
        (
            "database = 'sqlite://no-such-folder/wardkey.db'",
            "no-such-folder",
        ),
        ("database = 'sqlite://wardkey.toml'", "not a database"),
        (
            "database = 'postgres://ada:hunter2@NOWHERE/keys'",
            "refused",
        ),
    ] {
        let site = Site::new().with_config(with_closed_port(config));
        assert_fails(&site, "database", cause);
        assert!(!site.run("check").stdout.contains("hunter2"), "{config}");
    }
}

#[test]
fn a_wrong_setting_or_file_is_misuse_with_its_line() {
    for config in [
        "[policy]\nmax_lifetime = 0",
        "[services.billing]\nca_file = 'missing.pem'",
        "[tls]\ncert_file = 'certificate.pem'\nkey_file = 'another-key.pem'",
    ] {
        let site = Site::new().with_config(config);
        site.write("certificate.pem", Certificate::for_loopback().pem);
        site.write("another-key.pem", Certificate::for_loopback().key);
        let output = site.run("check");
        assert!(
            output.code == 2 && output.stderr.contains("line 2"),
            "{config}: {}",
            output.stderr
        );
    }
}

#[test]
fn an_issuer_that_cannot_be_reached_fails() {
    let site = Site::new().with_config(with_closed_port(
        "[jwt]\nissuer = 'http://NOWHERE'\naudience = 'api'",
    ));
    assert_fails(&site, "issuer", "refused");
}

#[test]
fn a_remote_node_needs_its_server_to_accept_its_key() {
    let home = Site::new();
    let accepted = home.key("--scope wardkey:verify").secret;
    let refused = home.key("").secret;
    let server = home.serve("");
    let node = |key: &str| {
        Site::new()
            .with_env("WARDKEY_REMOTE_URL", &server.client.base)
            .with_env("WARDKEY_REMOTE_KEY", key)
    };
    assert_eq!(check(&node(&accepted), "remote").exit_code, 0);
    assert_fails(&node(&refused), "remote", "wardkey:verify");
}

#[test]
fn a_redis_that_cannot_be_reached_fails() {
    let site = Site::new().with_env("WARDKEY_REDIS_URL", with_closed_port("redis://NOWHERE"));
    assert_fails(&site, "redis", "refused");
}

#[test]
#[ignore = "needs Redis"]
fn a_working_redis_passes_and_gets_no_key() {
    let redis = Redis::start();
    let site = Site::new().with_env("WARDKEY_REDIS_URL", redis.url());
    assert_eq!(check(&site, "redis").exit_code, 0);
    assert_eq!(redis.ask("DBSIZE"), "0");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_standby_fails() {
    let primary = Postgres::start();
    let site_on = |url: String| Site::new().with_config(format!("database = {url:?}"));
    site_on(primary.url()).json("migrate");
    let standby = primary.start_lagging_standby();
    assert_fails(&site_on(standby.url()), "database", "standby");
}
