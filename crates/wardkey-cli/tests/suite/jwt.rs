//! JWTs and the static key, beside ordinary keys.

use serde_json::json;
use wardkey_harness::Client;
use wardkey_harness::token::{self, ISSUER, SECRET};

use crate::support::*;

fn start() -> (Site, Server) {
    let config = format!(
        "admin_emails = ['Root@Example.com']\nstatic_key_env = 'OLD'\n\
         [jwt]\nissuer = '{ISSUER}'\naudience = 'api'\nhs256_secret_env = 'SECRET'"
    );
    let site = Site::new()
        .with_config(config)
        .with_env("SECRET", SECRET)
        .with_env("OLD", "the old secret\n");
    let server = site.serve("");
    (site, server)
}

/// A client with a JWT for `ada`, whose verified email is an admin's in another letter case.
fn admin_user(server: &Server) -> Client {
    let claims = json!({ "email": "root@example.com", "email_verified": true });
    server.client.bearer(&token::with(claims))
}

fn static_key_holder(server: &Server) -> Client {
    server.client.header("x-api-key", "the old secret")
}

#[test]
fn a_user_with_an_admin_email_is_an_admin() {
    let (_site, server) = start();
    admin_user(&server).get("/v1/nodes").expect(200);
}

#[test]
fn suspending_an_owner_refuses_their_jwt() {
    let (site, server) = start();
    let user = admin_user(&server);
    user.get("/v1/nodes").expect(200);
    site.json("owner suspend ada");
    assert_eq!(user.get("/v1/whoami").status, 401);
}

#[test]
fn the_static_key_is_admitted_but_cannot_manage() {
    let (_site, server) = start();
    let holder = static_key_holder(&server);
    assert_eq!(holder.get("/v1/whoami").expect(200)["kind"], "static");
    holder.get("/v1/keys").expect(403);
}

#[test]
fn each_use_of_the_static_key_is_counted_and_only_one_is_logged() {
    let (_site, server) = start();
    for path in ["/v1/whoami", "/v1/keys"] {
        static_key_holder(&server).get(path);
    }
    let metrics = server.client.get("/metrics").text;
    assert!(
        metrics.contains("wardkey_static_key_uses_total 2"),
        "{metrics}"
    );
    assert_eq!(server.process.output().matches("deprecated").count(), 1);
}

#[test]
fn a_challenge_points_to_the_resource_metadata() {
    let (_site, server) = start();
    let base = &server.client.base;
    let metadata_url = format!("{base}/.well-known/oauth-protected-resource/v1/whoami");
    let reply = server.client.get("/v1/whoami");
    let challenge = reply.header("www-authenticate").unwrap();
    assert!(challenge.contains(&metadata_url), "{challenge}");
}

#[test]
fn the_resource_metadata_names_the_server_and_its_issuer() {
    let (_site, server) = start();
    let document = server
        .client
        .get("/.well-known/oauth-protected-resource")
        .expect(200);
    assert_eq!(document["resource"], server.client.base);
    assert_eq!(document["authorization_servers"], json!([ISSUER]));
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
        let signed_with_the_public_key = token::sign(json!({ "alg": "HS256" }), json!({}), pem);
        assert_eq!(
            server.whoami(&signed_with_the_public_key),
            401,
            "{algorithm}"
        );
    }
}

#[test]
fn issuers_that_cannot_work_together_stop_start_up_with_their_line() {
    let first = "[[jwt]]\nissuer = 'https://a.test'\naudience = 'api'\nowner_prefix = 'a:'\n\
                 [[jwt]]\nissuer = 'https://b.test'\naudience = 'api'\n[[jwt]]";
    let valid = "issuer = 'https://c.test'\naudience = 'api'";
    let prefixed = format!("{valid}\nowner_prefix = 'c:'");
    for (third, setting, cause) in [
        (valid.to_owned(), "issuer", "need an `owner_prefix`"),
        (prefixed.replace("c.test", "a.test"), "issuer", "twice"),
        (
            prefixed.replace("'https://c.test'", "[]"),
            "issuer",
            "empty",
        ),
        (
            format!("owner_prefix = 'a:b'\n{valid}"),
            "owner_prefix",
            "starts with",
        ),
        (
            format!("owner_prefix = ' c'\n{valid}"),
            "owner_prefix",
            "no space",
        ),
        (
            format!("audience_claim = ''\n{prefixed}"),
            "audience_claim",
            "empty",
        ),
        (format!("admins = 'yes'\n{prefixed}"), "admins", "boolean"),
    ] {
        let output = Site::new()
            .with_config(format!("{first}\n{third}"))
            .run("check");
        let place = format!("line 9: `jwt[2].{setting}`");
        let error = output.stderr;
        assert!(
            error.contains(&place) && error.contains(cause),
            "{third}: {error}"
        );
        assert_eq!(output.code, 2, "{third}");
    }
}
