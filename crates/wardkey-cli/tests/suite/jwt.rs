use serde_json::json;
use wardkey_harness::token::{self, ISSUER, SECRET};

use crate::support::*;

#[test]
fn a_server_takes_jwts_and_the_static_key_beside_keys() {
    let config = format!(
        "admin_emails = ['Root@Example.com']\nstatic_key_env = 'OLD'\n\
         [jwt]\nissuer = '{ISSUER}'\naudience = 'api'\nhs256_secret_env = 'SECRET'"
    );
    let site = Site::new()
        .with_config(config)
        .with_env("SECRET", SECRET)
        .with_env("OLD", "the old secret\n");
    let server = site.serve("");
    let root = server.client.bearer(&token::with(
        json!({ "email": "root@example.com", "email_verified": true }),
    ));
    root.get("/v1/nodes").expect(200);

    let old = server.client.header("x-api-key", "the old secret");
    assert_eq!(old.get("/v1/whoami").expect(200)["kind"], "static");
    old.get("/v1/keys").expect(403);
    assert!(
        server
            .client
            .get("/metrics")
            .text
            .contains("wardkey_static_key_uses_total 2")
    );
    assert_eq!(server.process.output().matches("deprecated").count(), 1);

    let metadata = format!(
        "{}/.well-known/oauth-protected-resource/v1/whoami",
        server.client.base
    );
    assert!(
        server
            .client
            .get("/v1/whoami")
            .header("www-authenticate")
            .unwrap()
            .contains(&metadata)
    );
    let document = server
        .client
        .get("/.well-known/oauth-protected-resource")
        .expect(200);
    assert_eq!(
        (&document["resource"], &document["authorization_servers"]),
        (&json!(server.client.base), &json!([ISSUER]))
    );

    site.json("owner suspend ada");
    assert_eq!(root.get("/v1/whoami").status, 401);
}

#[test]
#[ignore = "needs PyJWT"]
fn a_public_key_file_saved_on_windows_verifies_tokens() {
    for (algorithm, made) in token::from_pyjwt(ISSUER).as_object().unwrap() {
        let Some(pem) = made["pem"].as_str() else {
            continue;
        };
        let site = Site::new().with_config(format!(
            "[jwt]\nissuer = '{ISSUER}'\naudience = 'api'\npublic_key_file = 'key.pem'"
        ));
        site.write("key.pem", format!("\u{feff}{}", pem.replace('\n', "\r\n")));
        let server = site.serve("");
        assert_eq!(server.whoami(&text(&made["token"])), 200, "{algorithm}");
        assert_eq!(
            server.whoami(&token::sign(json!({ "alg": "HS256" }), json!({}), pem)),
            401
        );
    }
}
