//! Which of PostgreSQL's roles can reach the tables after a migration.

use wardkey_core::NodeId;
use wardkey_core::store::{ChangeFeed, Lease};
use wardkey_harness::Postgres;
use wardkey_sqlx::SqlStore;

use crate::migrated;

/// The tables and sequences on which the role has some right.
fn reachable_by(postgres: &Postgres, role: &str) -> String {
    postgres.sql(&format!(
        "SELECT count(DISTINCT c.oid) FROM pg_class c, aclexplode(c.relacl) a
         WHERE c.relname LIKE 'wardkey%' AND a.grantee = '{role}'::regrole"
    ))
}

fn create_format_1(postgres: &Postgres) {
    postgres.sql(concat!(
        "CREATE TABLE wardkey_migrations (version BIGINT PRIMARY KEY, applied_at BIGINT);
         INSERT INTO wardkey_migrations VALUES (1, 0);",
        include_str!("../../migrations/postgres/1.sql")
    ));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn supabases_public_roles_lose_their_rights_and_other_roles_keep_theirs() {
    for is_upgrade in [false, true] {
        let postgres = Postgres::start();
        postgres.sql(
            "CREATE ROLE anon; CREATE ROLE authenticated; CREATE ROLE service_role;
             ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO anon, authenticated, service_role;
             ALTER DEFAULT PRIVILEGES GRANT ALL ON SEQUENCES TO anon, authenticated, service_role",
        );
        if is_upgrade {
            create_format_1(&postgres);
        }
        migrated(&postgres.url()).await;
        let all = postgres.sql(
            "SELECT count(*) FROM pg_class WHERE relname LIKE 'wardkey%' AND relkind IN ('r', 'S')",
        );
        let reached =
            ["anon", "authenticated", "service_role"].map(|role| reachable_by(&postgres, role));
        assert_eq!(reached, ["0", "0", &all], "upgrade: {is_upgrade}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_role_that_was_granted_the_tables_of_format_1_can_use_the_new_ones() {
    let postgres = Postgres::start();
    create_format_1(&postgres);
    postgres.sql(
        r#"CREATE ROLE "The App" LOGIN;
           GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO "The App""#,
    );
    migrated(&postgres.url()).await;
    let url = postgres.url().replace("wardkey@", "The%20App@");
    let store = SqlStore::connect(&url).await.unwrap();
    store.check_format().await.unwrap();
    let lease = Lease::new(
        NodeId::from_i64(1),
        "node",
        std::time::Duration::from_secs(1),
    );
    store.renew(&lease).await.unwrap();
    store.prune().await.unwrap();
}
