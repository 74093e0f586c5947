//! A service on a host name of its own.

use super::*;

const JWT: &str =
    "jwt = { issuer = 'https://id.test', audience = 'api', hs256_secret_env = 'JWT' }";

#[test]
fn every_path_on_the_host_belongs_to_the_service() {
    let gateway = start_gateway("/base", "hosts = ['Billing.test']");
    for host in ["billing.test", "BILLING.test:8443", "billing.test."] {
        for path in [
            "/",
            "/healthz",
            "/metrics",
            "/console",
            "/v1/keys",
            "/proxy/search/",
            "/.well-known/oauth-protected-resource",
        ] {
            let anonymous = gateway.server.client.header("host", host).get(path);
            assert_eq!(anonymous.status, 401, "{host}{path}");
            let seen = gateway.client.header("host", host).get(path).expect(200);
            assert_eq!(seen["target"], format!("/base{path}"), "{host}");
        }
    }
}

#[test]
fn other_hosts_keep_wardkeys_routes() {
    let gateway = start_gateway("", "hosts = ['billing.test', 'only.test:8443']");
    for host in ["api.test", "a.billing.test", "only.test", "only.test:1"] {
        let reply = gateway.server.client.header("host", host).get("/healthz");
        assert_eq!(reply.status, 200, "{host}");
    }
    let with_port = gateway.server.client.header("host", "only.test:8443");
    assert_eq!(with_port.get("/healthz").status, 401);
}

#[test]
fn grants_and_rules_hold_on_the_host() {
    let settings = format!("hosts = ['billing.test']\n{DELETE_RULE}");
    let gateway = start_gateway_with("services.search.hosts = ['search.test']", "", &settings);
    let on = |host| gateway.client.header("host", host);
    let deleted = on("billing.test").delete("/invoices/1");
    assert_eq!(deleted.outcome(), (403, "insufficient_scope"));
    let ungranted = on("search.test").get("/proxy/billing/");
    assert_eq!(ungranted.outcome(), (403, "service_not_granted"));
}

#[test]
fn a_target_that_is_no_path_is_refused() {
    let gateway = start_gateway("/base", "hosts = ['billing.test']");
    let answer = gateway.send_raw(&format!(
        "OPTIONS * HTTP/1.1\r\nHost: billing.test\r\nAgent-Key: {}\r\nConnection: close\r\n\r\n",
        gateway.key()
    ));
    let answer = std::io::read_to_string(answer).unwrap();
    assert!(answer.starts_with("HTTP/1.1 400"), "{answer}");
}

#[test]
fn the_metadata_for_signing_in_names_the_services_own_host() {
    let config = format!(
        "public_url = 'https://api.test'\n{JWT}\n\
         services.notes = {{ url = 'http://NOWHERE', hosts = ['notes.test'] }}"
    );
    let site = Site::new()
        .with_env("JWT", "a-secret-that-has-thirty-two-bytes")
        .with_config(with_closed_port(&config));
    let server = site.serve("");
    let client = server.client.header("host", "notes.test");
    let path = "/.well-known/oauth-protected-resource/mcp";
    let challenge = client.get("/mcp");
    let challenge = challenge.header("www-authenticate").unwrap();
    let expected = format!(r#"resource_metadata="https://notes.test{path}""#);
    assert!(challenge.contains(&expected), "{challenge}");
    let metadata = client.get(path).expect(200);
    assert_eq!(metadata["resource"], "https://notes.test/mcp");
}
