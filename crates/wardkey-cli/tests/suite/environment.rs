//! Environment variables that are set but empty.

use crate::support::*;

#[test]
fn an_empty_variable_is_an_absent_one() {
    for empty in ["", " "] {
        let mut site = Site::new();
        for name in [
            "WARDKEY_DATABASE_URL",
            "WARDKEY_CONFIG",
            "WARDKEY_ADMIN_LISTEN",
            "WARDKEY_WORKERS",
            "WARDKEY_REDIS_URL",
            "WARDKEY_REMOTE_URL",
            "WARDKEY_MAX_STALENESS",
            "WARDKEY_LOG_FORMAT",
            "RUST_LOG",
        ] {
            site = site.with_env(name, empty);
        }
        let key = site.key("").secret;
        assert_eq!(site.serve("").whoami(&key), 200, "{empty:?}");
    }
}

#[test]
fn an_empty_variable_leaves_the_files_setting_in_force() {
    let site = Site::new().with_config("database = 'sqlite://chosen.db'");
    let site = site.with_env("WARDKEY_DATABASE_URL", "");
    site.json("migrate");
    assert!(site.path("chosen.db").exists());
}
