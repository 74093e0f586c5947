//! Where an upstream's redirect sends the client.

use super::*;

/// What the client gets when the upstream answers with this header.
fn rewritten(client: &Client, path: &str, header: &str, location: &str) -> String {
    let reply = client
        .header(&format!("answer-{header}"), location)
        .get(path);
    assert_eq!(reply.status, 307);
    reply.header(header).unwrap().to_owned()
}

#[test]
fn a_location_below_the_services_url_stays_on_the_gateway() {
    let gateway = start_gateway("/answer", "");
    let address = gateway.upstream.address();
    for (given, expected) in [
        ("http://UP/answer/a/?b=/c#d", "/proxy/billing/a/?b=/c#d"),
        ("HTTP://UP/answer", "/proxy/billing"),
        ("http://UP/answer?page=2", "/proxy/billing?page=2"),
        ("//UP/answer/", "/proxy/billing/"),
        ("/answer/a", "/proxy/billing/a"),
        ("a/b", "a/b"),
        ("/answers", "/answers"),
        ("http://UP/other", "http://UP/other"),
        ("https://UP/answer/a", "https://UP/answer/a"),
        ("http://UP.example/answer", "http://UP.example/answer"),
        ("http://UP@a.example/answer", "http://UP@a.example/answer"),
        ("https://a.example/answer", "https://a.example/answer"),
    ] {
        for header in ["location", "content-location"] {
            let given = given.replace("UP", address);
            let got = rewritten(&gateway.client, "/proxy/billing/307", header, &given);
            assert_eq!(got, expected.replace("UP", address), "{header}: {given}");
        }
    }
}

#[test]
fn rewriting_can_be_turned_off() {
    let gateway = start_gateway("", "rewrite_location = false");
    let path = "/proxy/billing/answer/307";
    assert_eq!(rewritten(&gateway.client, path, "location", "/a"), "/a");
}

#[test]
fn an_upstream_that_was_told_the_prefix_and_scheme_may_use_them() {
    let gateway = start_gateway("", "forwarded_headers = true");
    let with_clients_scheme = format!("https://{}/a", gateway.upstream.address());
    for given in ["/proxy/billing/a", "/a", &with_clients_scheme] {
        let path = "/proxy/billing/answer/307";
        let got = rewritten(&gateway.client, path, "location", given);
        assert_eq!(got, "/proxy/billing/a", "{given}");
    }
}

#[test]
fn on_a_services_own_host_a_path_never_turns_into_another_host() {
    let gateway = start_gateway("", "hosts = ['billing.test']");
    let client = gateway.client.header("host", "billing.test");
    for (path, expected) in [
        ("", "/"),
        ("?a", "/?a"),
        ("/a", "/a"),
        ("//a.example/", "/.//a.example/"),
        ("/\\a.example/", "/./\\a.example/"),
    ] {
        let given = format!("{}{path}", gateway.upstream.url);
        let got = rewritten(&client, "/answer/307", "location", &given);
        assert_eq!(got, expected, "{given}");
    }
}
