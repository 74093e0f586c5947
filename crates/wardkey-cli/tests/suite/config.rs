//! How the configuration file is found and read.

use crate::support::*;

#[test]
fn a_wrong_setting_stops_start_up_with_its_name_and_line() {
    for (text, expected) in [
        (
            "# note\nmax_stalenes = '30s'",
            "line 2: `max_stalenes`: unknown field",
        ),
        (
            "max_staleness = 30",
            "line 1: `max_staleness`: invalid duration",
        ),
        (
            "max_staleness = '0s'",
            "line 1: `max_staleness`: it must be",
        ),
        ("max_staleness = 30s", "line 1: `max_staleness`"),
        (
            "trusted_proxies = ['10.0.0.0/8',\n 'proxy']",
            "`trusted_proxies[1]`: invalid network",
        ),
        (
            "\r\n[policy]\r\nrate_limit = 'lots'",
            "line 3: `policy.rate_limit`",
        ),
        (
            "[policy]\nmax_active_keys = -1",
            "line 2: `policy.max_active_keys`",
        ),
        (
            "[policy]\nscopes = ['wardkey:admin']",
            "line 2: `policy.scopes`",
        ),
        (
            "[signing.clients]\nbff = { secret_env = 'UNSET' }",
            "line 2: `signing.clients.bff.secret_env`",
        ),
        (
            "[[webhooks]]\nurl = 'ftp://u:hunter2@localhost'\nsecret_env = 'UNSET'",
            "line 2: `webhooks[0].url`: invalid webhook URL",
        ),
        (
            "[[webhooks]]\nurl = 'http://localhost'\nsecret_env = 'UNSET'",
            "line 3: `webhooks[0].secret_env`: the environment variable UNSET",
        ),
        (
            "[[webhooks]]\nurl = 'http://localhost'\nsecret_env = 'WARDKEY_CONFIG'",
            "line 3: `webhooks[0].secret_env`: invalid webhook secret",
        ),
        (
            "[[webhooks]]\nurl = 'http://localhost'\nsecret_env = 'S'\nevents = ['keys.*']",
            "line 4: `webhooks[0].events`: invalid event type",
        ),
        (
            "[[webhooks]]\nurl = 'http://localhost'\nsecret_env = 'S'\n\
             [[webhooks]]\nurl = 'http://LOCALHOST/'\nsecret_env = 'S'",
            "line 5: `webhooks[1].url`: another webhook",
        ),
        (
            "database = postgres://u:hunter2@localhost",
            "line 1: `database`",
        ),
    ] {
        let site = Site::new().with_config(text);
        let output = site.run("serve --listen 127.0.0.1:0");
        assert!(
            output.code == 2 && output.stderr.contains(expected),
            "{text}: {}",
            output.stderr
        );
        assert!(!output.stderr.contains("hunter2"), "{text}");
        assert!(!site.path("wardkey.db").exists(), "{text}");
    }
}

#[test]
fn a_file_saved_on_windows_reads_the_same() {
    let text = "\u{feff}database = 'sqlite://chosen.db'\r\n[policy]\r\nmax_lifetime = '1 year'\r\n";
    for (encoding, bytes) in [("UTF-8", text.as_bytes()), ("UTF-16", &utf16(text))] {
        let site = Site::new().with_config(bytes);
        site.json("migrate");
        assert!(site.path("chosen.db").exists(), "{encoding}");
    }
}

#[test]
fn a_flag_beats_the_environment_which_beats_the_file() {
    let site = Site::new().with_config("database = 'sqlite://file.db'");
    let site = site.with_env("WARDKEY_DATABASE_URL", "sqlite://env.db");
    let created = || {
        let mut names = vec!["file.db", "env.db", "flag.db"];
        names.retain(|name| site.path(name).exists());
        names
    };
    site.json("migrate --database sqlite://flag.db");
    assert_eq!(created(), ["flag.db"]);
    site.json("migrate");
    assert_eq!(created(), ["env.db", "flag.db"]);
}

#[test]
fn migrations_can_be_left_to_the_migrate_command() {
    let site = Site::new().with_config("migrate = false");
    assert!(site.run("key list").stderr.contains("wardkey migrate"));
    assert_eq!(site.json("migrate")["from"], 0);
    site.json("key list");
}
