//! `wardkey import`, beside a running server.

use serde_json::json;
use wardkey::Digest;
use wardkey_harness::{PgBouncer, Postgres};

use crate::support::*;

/// A running server, and an export of two agents whose first key is repeated on line 4.
///
/// Each check is a method, so that the test on PostgreSQL can run them all on one database.
struct Import {
    server: Server,
    site: Site,
}

fn agent_key(letter: &str) -> String {
    format!("agt_{}", letter.repeat(64))
}

fn hash(key: &str) -> String {
    hex::encode(Digest::of(key).as_bytes())
}

fn agents_csv() -> String {
    format!(
        "id,userId,name,keyHash,isActive,lastUsedAt\n1,7,bot,{},t,2025-01-01\n2,7,other,{},t,\n",
        hash(&agent_key("a")),
        hash(&agent_key("b"))
    )
}

impl Import {
    fn start(site: Site) -> Self {
        let server = site.serve("--compat relay");
        let repeated = format!("3,7,again,{},t,\n", hash(&agent_key("a")));
        site.write("agents.csv", agents_csv() + &repeated);
        site.write("services.csv", "id,userId,name\n5,7,Billing");
        site.write("agent_services.csv", "agentId,serviceId\n1,5");
        site.write("users.csv", "id,email\n7,ada@example.com");
        Self { server, site }
    }

    fn import_agents(&self) {
        let output = self
            .site
            .run("import --from agent-gateway . --skip-invalid");
        assert!(output.stdout.contains("2 keys added"), "{}", output.stderr);
    }

    fn assert_repeated_key_is_refused(&self) {
        let output = self.site.run("import --from agent-gateway .");
        assert!(
            output.code == 1 && output.stderr.contains("line 4"),
            "{}",
            output.stderr
        );
    }

    fn assert_dry_run_adds_nothing(&self) {
        let report = self
            .site
            .json("import --from agent-gateway . --skip-invalid --dry-run");
        assert_eq!(report["added"], 2);
        assert_eq!(self.server.whoami(&agent_key("a")), 401);
    }

    fn assert_agent_has_its_email_and_grant(&self) {
        let agent = self.server.client.bearer(&agent_key("a"));
        let identity = agent.get("/v1/whoami").expect(200);
        assert_eq!(identity["email"], "ada@example.com");
        assert_eq!(identity["services"], json!(["billing-5"]));
    }

    fn assert_relay_route_refuses_an_agent(&self) {
        let body = json!({ "key": agent_key("a") });
        self.server
            .client
            .post("/api/auth/validate-key", body)
            .expect(401);
    }

    fn assert_second_import_revokes_an_inactive_agent(&self) {
        self.site
            .write("agents.csv", agents_csv().replacen(",t,", ",f,", 1));
        assert_eq!(
            self.site.json("import --from agent-gateway .")["revoked"],
            1
        );
        assert_eq!(self.server.whoami(&agent_key("a")), 401);
        assert_eq!(self.server.whoami(&agent_key("b")), 200);
    }

    fn assert_sanctum_token_works_under_its_old_id(&self) {
        let secret = "s".repeat(40);
        let header = "id,tokenable_type,tokenable_id,token,abilities,created_at";
        self.site.write(
            "tokens.csv",
            format!("{header}\n1,user,1,{},[],", hash(&secret)),
        );
        let warnings = self.site.run("import --from sanctum tokens.csv").stderr;
        assert!(warnings.contains("--sanctum-expiration"), "{warnings}");

        let token = format!("1|{secret}");
        assert_eq!(self.server.whoami(&token), 200);
        let validated = self
            .server
            .client
            .post("/api/auth/validate-key", json!({ "key": token }));
        assert_eq!(validated.expect(200)["keyId"], "1");
    }
}

#[test]
fn a_repeated_key_stops_the_import_with_its_line() {
    Import::start(Site::new()).assert_repeated_key_is_refused();
}

#[test]
fn a_running_server_admits_a_key_after_the_import_and_not_after_a_dry_run() {
    let import = Import::start(Site::new());
    import.assert_dry_run_adds_nothing();
    import.import_agents();
    import.assert_agent_has_its_email_and_grant();
}

#[test]
fn the_relay_route_refuses_an_imported_agents_key() {
    let import = Import::start(Site::new());
    import.import_agents();
    import.assert_relay_route_refuses_an_agent();
}

#[test]
fn a_second_import_revokes_a_cached_key_that_has_become_inactive() {
    let import = Import::start(Site::new());
    import.import_agents();
    assert_eq!(import.server.whoami(&agent_key("a")), 200);
    import.assert_second_import_revokes_an_inactive_agent();
}

#[test]
fn an_imported_sanctum_token_works_under_its_old_id() {
    Import::start(Site::new()).assert_sanctum_token_works_under_its_old_id();
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn imports_into_postgresql_take_effect_on_a_running_server() {
    let postgres = Postgres::start();
    let bouncer = PgBouncer::start();
    for (route, url) in [("direct", postgres.url()), ("PgBouncer", bouncer.url())] {
        // Shown with a failure, to say which of the two it was.
        println!("{route}");
        let import = Import::start(Site::new().with_env("WARDKEY_DATABASE_URL", url));
        import.assert_repeated_key_is_refused();
        import.assert_dry_run_adds_nothing();
        import.import_agents();
        import.assert_agent_has_its_email_and_grant();
        import.assert_relay_route_refuses_an_agent();
        import.assert_second_import_revokes_an_inactive_agent();
        import.assert_sanctum_token_works_under_its_old_id();
    }
}

#[test]
fn a_dash_reads_standard_input() {
    let site = Site::new();
    for input in [
        "key\nthe-first-piped-key\n",
        r#"[{"key":"the-second-piped-key"}]"#,
    ] {
        let output = site.run_with("import --from csv -", input);
        assert!(
            output.stdout.contains("1 keys added"),
            "{input}: {}",
            output.stderr
        );
    }
}
