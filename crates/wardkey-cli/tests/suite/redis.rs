//! The server's settings for Redis.

use wardkey_harness::{Certificate, Redis};

use crate::support::*;

fn is_up(server: &Server) -> bool {
    server
        .client
        .get("/metrics")
        .text
        .contains("wardkey_shared_limits_up 1")
}

#[test]
#[ignore = "needs Redis"]
fn a_wrong_password_shows_at_the_start_before_any_request() {
    let redis = Redis::start_with("requirepass right");
    let url = redis.url().replace("//", "//:hunter2@");
    let site = Site::new().with_env("WARDKEY_REDIS_URL", url);
    let server = site.serve("");
    let log = server.process.output();
    assert!(
        log.contains("invalid username-password") && !log.contains("hunter2"),
        "{log}"
    );
    assert!(!is_up(&server));
}

#[test]
#[ignore = "needs Redis"]
fn the_file_can_name_a_private_authority_or_a_sentinels_master() {
    let certificate = Certificate::for_loopback();
    let (redis, tls_url) = Redis::start_with_tls(&certificate);
    let sentinel = Redis::start_sentinel(&redis, "");
    for (keys, settings) in [
        ("1", format!("url = '{tls_url}'\nca_file = 'ca.pem'")),
        (
            "2",
            format!("url = '{}'\nsentinel_master = 'main'", sentinel.url()),
        ),
    ] {
        let site = Site::new().with_config(format!("[redis]\ntimeout = '5s'\n{settings}"));
        site.write("ca.pem", &certificate.pem);
        let server = site.serve("");
        assert_eq!(server.whoami(&site.key("--rate-limit 1/hour").secret), 200);
        assert_eq!(
            (is_up(&server), &*redis.ask("DBSIZE")),
            (true, keys),
            "{settings}"
        );
    }
}
