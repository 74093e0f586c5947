//! Renewing the listener's certificate, and trusting an upstream's own.

use super::*;

fn write_certificate(site: &Site, certificate: &Certificate) {
    site.write("cert.pem", &certificate.pem);
    site.write("key.pem", &certificate.key);
}

fn serves(server: &Server, site: &Site, certificate: &Certificate) -> bool {
    site.write("trusted.pem", &certificate.pem);
    let status = Command::new(program("curl"))
        .args(["-s", "-o", "/dev/null", "--noproxy", "*", "--cacert"])
        .arg(site.path("trusted.pem"))
        .arg(format!("{}/healthz", server.client.base))
        .status();
    status.unwrap().success()
}

#[test]
#[ignore = "needs curl"]
fn sighup_serves_a_renewed_certificate_once_its_key_matches() {
    let old = Certificate::for_loopback();
    let new = Certificate::for_loopback();
    let site = Site::new().with_config("tls = { cert_file = 'cert.pem', key_file = 'key.pem' }");
    write_certificate(&site, &old);
    let server = site.serve("");
    let reload = |logged: &str| {
        server.process.signal(Signal::HUP);
        eventually(logged, || {
            server.process.output().contains(logged).then_some(())
        });
    };

    site.write("cert.pem", &new.pem);
    reload("kept the old certificate");
    assert!(serves(&server, &site, &old));

    write_certificate(&site, &new);
    reload("reloaded the certificate");
    assert!(serves(&server, &site, &new));
    assert!(!serves(&server, &site, &old));
}

#[test]
fn a_self_signed_upstream_can_be_its_own_authority() {
    let valid = Certificate::authority_for("127.0.0.1", 2100);
    let another = Certificate::authority_for("127.0.0.1", 2100);
    let expired = Certificate::authority_for("127.0.0.1", 2020);
    let misnamed = Certificate::authority_for("other.test", 2100);
    for (case, served, trusted, expected) in [
        ("its own", &valid, &valid, 200),
        ("another", &valid, &another, 502),
        ("expired", &expired, &expired, 502),
        ("another name", &misnamed, &misnamed, 502),
    ] {
        let upstream = Upstream::start(Some(served));
        let site = Site::new().with_config(format!(
            "services.a = {{ url = '{}', ca_file = 'ca.pem', scopes = ['a'] }}",
            upstream.url
        ));
        site.write("ca.pem", &trusted.pem);
        let server = site.serve("");
        let client = server.client.bearer(&site.key("--scope a").secret);
        assert_eq!(client.get("/proxy/a/").status, expected, "{case}");
    }
}
