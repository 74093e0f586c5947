//! `wardkey migrate --print`.

use wardkey_harness::Postgres;

use crate::support::*;

#[test]
fn printing_creates_no_database() {
    let site = Site::new();
    let printed = site.run("migrate --print");
    assert!(
        printed.stdout.contains("CREATE TABLE wardkey_keys"),
        "{}",
        printed.stderr
    );
    assert!(!site.path("wardkey.db").exists());
}

#[test]
fn for_an_up_to_date_database_only_a_comment_is_printed() {
    let site = Site::new();
    site.json("migrate");
    let printed = site.run("migrate --print").stdout;
    assert_eq!(printed, "-- The database is up to date, at format 2.\n");
}

#[test]
fn the_json_has_both_formats_and_the_script() {
    let site = Site::new();
    let pending = site.json("migrate --print");
    assert_eq!([&pending["from"], &pending["to"]], [0, 2]);
    assert_eq!(
        text(&pending["sql"]).trim(),
        site.run("migrate --print").stdout.trim()
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn psql_makes_a_working_database_from_the_printed_script() {
    let postgres = Postgres::start();
    let site = Site::new()
        .with_env("WARDKEY_DATABASE_URL", postgres.url())
        .with_config("migrate = false");
    site.write("migrate.sql", site.run("migrate --print").stdout);
    let ran = postgres
        .psql()
        .arg("--file")
        .arg(site.path("migrate.sql"))
        .output()
        .unwrap();
    assert!(ran.status.success(), "{ran:?}");
    site.key("");
    assert_eq!(item_count(&site.json("key list")), 1);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn every_command_names_a_url_parameter_that_has_no_effect() {
    let postgres = wardkey_harness::Postgres::start();
    let url = format!("{}&token=hunter2", postgres.url());
    let site = Site::new().with_env("WARDKEY_DATABASE_URL", url);
    for command in ["migrate", "check", "key list"] {
        let Output { code, stderr, .. } = site.run(command);
        assert_eq!(code, 0, "{command}: {stderr}");
        assert!(
            stderr.contains("`token`") && !stderr.contains("hunter2"),
            "{command}: {stderr}"
        );
    }
}
