//! Runs each example, and calls it as the line that it prints says to.

use wardkey_harness::{Client, Process, example};

/// The example, a client with no credential, and one with the printed key.
fn start(name: &str, header: &str) -> (Process, Client, Client) {
    let mut process = Process::spawn(&mut example(name));
    let url = process.word_after("http://");
    let anonymous = Client::new(format!("http://{}", url.split('/').next().unwrap_or_default()));
    let keyed = anonymous.header(header, &process.word_after(&format!("{header}:")));
    (process, anonymous, keyed)
}

#[test]
fn the_quick_start_answers_200_401_403_and_429() {
    let (_process, anonymous, keyed) = start("quickstart", "X-API-Key");
    assert_eq!(keyed.get("/me").text, "ada");
    assert_eq!(anonymous.get("/me").status, 401);
    assert_eq!(keyed.get("/call/billing").status, 403);
    assert_eq!([(); 4].map(|()| keyed.get("/reports").status), [200, 200, 200, 429]);
}

#[test]
fn the_proxy_forwards_only_to_a_granted_service() {
    let (_process, _, agent) = start("proxy", "Agent-Key");
    assert_eq!(agent.get("/proxy/billing").text, "hello from billing");
    assert_eq!(agent.get("/proxy/payroll").outcome(), (403, "service_not_granted"));
}

#[test]
fn plain_hyper_and_an_own_table_admit_their_key_and_no_other() {
    for name in ["hyper", "own_table"] {
        let (_process, anonymous, keyed) = start(name, "X-API-Key");
        assert_eq!(keyed.get("/me").text, "ada");
        assert_eq!(
            anonymous.bearer("tok_a-guess-of-the-right-shape").get("/me").outcome(),
            (401, "invalid_key")
        );
    }
}
