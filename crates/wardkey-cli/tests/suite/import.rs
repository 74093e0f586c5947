use serde_json::json;
use wardkey::Digest;
use wardkey_harness::{PgBouncer, Postgres};

use crate::support::*;

/// Every statement of an import, beside a running server.
fn import_beside_a_server(site: Site) {
    let server = site.serve("--compat relay");
    let [key, other] = ["a", "b"].map(|letter| format!("agt_{}", letter.repeat(64)));
    let hash = |key: &str| hex::encode(Digest::of(key).as_bytes());
    let agents = format!(
        "id,userId,name,keyHash,isActive,lastUsedAt\n1,7,bot,{},t,2025-01-01\n2,7,other,{},t,\n",
        hash(&key),
        hash(&other)
    );
    site.write(
        "agents.csv",
        format!("{agents}3,7,again,{},t,\n", hash(&key)),
    );
    site.write("services.csv", "id,userId,name\n5,7,Billing");
    site.write("agent_services.csv", "agentId,serviceId\n1,5");
    site.write("users.csv", "id,email\n7,ada@example.com");

    let refused = site.run("import --from agent-gateway .");
    assert!(
        refused.code == 1 && refused.stderr.contains("line 4"),
        "{}",
        refused.stderr
    );
    assert_eq!(
        site.json("import --from agent-gateway . --skip-invalid --dry-run")["added"],
        2
    );
    assert_eq!(server.whoami(&key), 401);
    assert!(
        site.run("import --from agent-gateway . --skip-invalid")
            .stdout
            .contains("2 keys added")
    );
    let who = server.client.bearer(&key).get("/v1/whoami").expect(200);
    assert_eq!(
        (&who["email"], &who["services"]),
        (&json!("ada@example.com"), &json!(["billing-5"]))
    );
    server
        .client
        .post("/api/auth/validate-key", json!({ "key": key }))
        .expect(401);

    site.write("agents.csv", agents.replacen(",t,", ",f,", 1));
    assert_eq!(site.json("import --from agent-gateway .")["revoked"], 1);
    assert_eq!([server.whoami(&key), server.whoami(&other)], [401, 200]);

    let secret = "s".repeat(40);
    site.write(
        "tokens.csv",
        format!(
            "id,tokenable_type,tokenable_id,token,abilities,created_at\n1,user,1,{},[],",
            hash(&secret)
        ),
    );
    assert!(
        site.run("import --from sanctum tokens.csv")
            .stderr
            .contains("--sanctum-expiration")
    );
    let token = format!("1|{secret}");
    assert_eq!(server.whoami(&token), 200);
    let validated = server
        .client
        .post("/api/auth/validate-key", json!({ "key": token }));
    assert_eq!(validated.expect(200)["keyId"], "1");
}

#[test]
fn an_import_into_sqlite_takes_effect_on_a_running_server() {
    import_beside_a_server(Site::new());
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn so_does_one_into_postgresql() {
    let (postgres, bouncer) = (Postgres::start(), PgBouncer::start());
    for url in [postgres.url(), bouncer.url()] {
        import_beside_a_server(Site::new().with_env("WARDKEY_DATABASE_URL", url));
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
