//! Only a command that can add something creates a database.

use wardkey_harness::Postgres;

use crate::support::*;

const NEED_A_DATABASE: [&str; 16] = [
    "key list",
    "key show key_1",
    "key usage key_1",
    "key verify",
    "key revoke key_1",
    "key rotate key_1",
    "agent list",
    "agent show agent_1",
    "service list",
    "owner list",
    "owner show ada",
    "owner suspend ada",
    "owner update ada --email ada@example.com",
    "owner erase ada --yes",
    "audit",
    "nodes",
];

fn assert_commands_say_that_there_is_none(site: &Site) {
    for command in NEED_A_DATABASE {
        let output = site.run(command);
        assert!(
            output.code == 1 && output.stderr.contains("there is no"),
            "{command}: {}",
            output.stderr
        );
    }
    site.write("keys.csv", "key\nthe-first-key-of-the-old-system\n");
    let dry_run = site.run("import --from csv keys.csv --dry-run");
    assert!(dry_run.stderr.contains("there is no"), "{}", dry_run.stderr);
    assert!(
        dry_run.code == 0 && dry_run.stdout.contains("1 keys added"),
        "{}",
        dry_run.stdout
    );
}

#[test]
fn a_missing_sqlite_file_is_not_created() {
    for url in ["sqlite://wardkey.db", "sqlite://wardkey.db?mode=rwc"] {
        let site = Site::new().with_env("WARDKEY_DATABASE_URL", url);
        assert_commands_say_that_there_is_none(&site);
        assert_eq!(site.folder.path().read_dir().unwrap().count(), 1, "{url}");
    }
}

#[test]
fn a_sqlite_file_without_wardkeys_tables_is_left_as_it_is() {
    let site = Site::new();
    site.write("wardkey.db", "");
    assert_commands_say_that_there_is_none(&site);
    assert_eq!(site.path("wardkey.db").metadata().unwrap().len(), 0);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn no_table_is_created_in_postgresql() {
    let postgres = Postgres::start();
    assert_commands_say_that_there_is_none(
        &Site::new().with_env("WARDKEY_DATABASE_URL", postgres.url()),
    );
    assert_eq!(
        postgres.sql("SELECT count(*) FROM pg_tables WHERE schemaname = 'public'"),
        "0"
    );
}
