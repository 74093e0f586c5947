//! Rate limits, usage counts and the throttle on failures.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use futures_util::future::join_all;
use serde_json::json;
use wardkey::*;

use crate::support::*;

/// Sends each request from a task of its own, and returns the replies.
async fn concurrent_requests(
    fixture: &Fixture,
    key: &Secret,
    requests: usize,
) -> Vec<wardkey_harness::Reply> {
    let one = |_| {
        let app = fixture.app.clone();
        let key = key.clone();
        tokio::spawn(async move { fetch(&app, "/me", &[("x-api-key", key.expose())]).await })
    };
    join_all((0..requests).map(one))
        .await
        .into_iter()
        .map(Result::unwrap)
        .collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_limit_of_five_admits_exactly_five_of_fifty() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().rate_limit("5/min")).await;
    let replies = concurrent_requests(&fixture, key.secret(), 50).await;
    let (passed, refused): (Vec<_>, Vec<_>) = replies.iter().partition(|reply| reply.status == 200);
    assert_eq!(passed.len(), 5);
    let reset = (fixture.clock.now().as_millis() / 1000 + 60).to_string();
    for reply in refused {
        assert_eq!(reply.outcome(), (429, "rate_limited"));
        for (name, expected) in [
            ("retry-after", "60"),
            ("x-ratelimit-limit", "5"),
            ("x-ratelimit-remaining", "0"),
            ("x-ratelimit-reset", &reset),
        ] {
            assert_eq!(reply.header(name), Some(expected), "{name}");
        }
    }
    fixture.advance(MINUTE).await;
    assert_eq!(fixture.status(key.secret()).await, 200);
}

#[tokio::test]
async fn a_success_reports_no_limit_by_default() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().rate_limit("5/min")).await;
    let reply = fixture.get("/me", key.secret()).await;
    assert_eq!(reply.status, 200);
    assert_eq!(reply.header("x-ratelimit-limit"), None);
}

#[tokio::test]
async fn successes_can_report_the_tightest_limit() {
    let fixture = Fixture::new().await;
    let key = fixture
        .create_key(ada_key().rate_limit("100/s").rate_limit("3/min"))
        .await;
    let app = sample_routes().layer(fixture.wardkey.layer().rate_limit_headers());
    for remaining in ["2", "1", "0"] {
        let reply = fetch_with_key(&app, "/me", key.secret()).await;
        assert_eq!(
            reply.header("x-ratelimit-limit"),
            Some("3"),
            "{remaining} left"
        );
        assert_eq!(
            (reply.status, reply.header("x-ratelimit-remaining")),
            (200, Some(remaining)),
            "{remaining} left"
        );
    }
}

#[tokio::test]
async fn rotation_and_edits_keep_the_spent_rate_limit() {
    let fixture = Fixture::new().await;
    let keys = fixture.wardkey.keys();
    let key = fixture
        .create_key(ada_key().scope("a").rate_limit("1/min"))
        .await;
    assert_eq!(fixture.status(key.secret()).await, 200);
    let rotated = keys.rotate(key.id(), None).await.unwrap();
    assert_eq!(
        [
            fixture.status(key.secret()).await,
            fixture.status(rotated.secret()).await
        ],
        [429; 2]
    );
    keys.update(key.id(), KeyPatch::new().rate_limits(["2/hour"]))
        .await
        .unwrap();
    assert_eq!(
        [
            fixture.status(rotated.secret()).await,
            fixture.status(rotated.secret()).await
        ],
        [200, 429]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn usage_is_one_exact_batch_written_at_shutdown() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key().rate_limit("151/min")).await;
    assert_eq!(fixture.get("/reports", key.secret()).await.status, 403);
    concurrent_requests(&fixture, key.secret(), 200).await;
    assert_eq!(fixture.spy.state.batches.load(SeqCst), 0);
    fixture.wardkey.shutdown().await;
    assert_eq!(fixture.spy.state.batches.load(SeqCst), 1);
    let stored = fixture.wardkey.keys().get(key.id()).await.unwrap();
    assert_eq!(
        (stored.usage_count, stored.last_used_at),
        (150, Some(fixture.clock.now()))
    );
    let usage = fixture
        .wardkey
        .keys()
        .usage(key.id(), UsageQuery::default())
        .await
        .unwrap();
    assert_eq!(
        json!(usage.totals),
        json!({ "ok": 150, "rate_limited": 50, "insufficient_scope": 1 })
    );
}

#[tokio::test]
async fn a_batch_that_failed_or_lost_its_reply_counts_once() {
    let fixture = Fixture::new().await;
    let key = fixture.create_key(ada_key()).await;
    for fault in [&fixture.spy.state.down, &fixture.spy.state.loses_replies] {
        fixture.status(key.secret()).await;
        fault.store(true, SeqCst);
        fixture.wardkey.verifier().flush().await.unwrap_err();
        fault.store(false, SeqCst);
        fixture.status(key.secret()).await;
        fixture.wardkey.verifier().flush().await.unwrap();
    }
    assert_eq!(
        fixture
            .wardkey
            .keys()
            .get(key.id())
            .await
            .unwrap()
            .usage_count,
        4
    );
}

/// A fixture where 192.0.2.7 went over its three failures a minute, twenty seconds ago.
async fn fixture_with_throttled_address() -> Fixture {
    let fixture = Fixture::with(|builder| builder.failure_throttle(RateLimit::per_minute(3))).await;
    let mut statuses = Vec::new();
    for _ in 0..4 {
        statuses.push(
            fetch_from(&fixture.app, "192.0.2.7", &unknown_secret())
                .await
                .status,
        );
    }
    assert_eq!(statuses, [401, 401, 401, 429]);
    fixture.advance(Duration::from_secs(20)).await;
    fixture
}

#[tokio::test]
async fn a_throttled_address_gets_429_for_failures() {
    let fixture = fixture_with_throttled_address().await;
    let blocked = fetch_from(&fixture.app, "192.0.2.7", &unknown_secret()).await;
    assert_eq!(blocked.outcome(), (429, "too_many_failures"));
    assert_eq!(blocked.header("retry-after"), Some("40"));
}

#[tokio::test]
async fn a_throttled_address_still_passes_with_a_valid_key() {
    let fixture = fixture_with_throttled_address().await;
    let key = fixture.create_key(ada_key()).await;
    let reply = fetch_from(&fixture.app, "192.0.2.7", key.secret()).await;
    assert_eq!(reply.status, 200);
}

#[tokio::test]
async fn throttling_one_address_leaves_others_alone() {
    let fixture = fixture_with_throttled_address().await;
    let reply = fetch_from(&fixture.app, "192.0.2.8", &unknown_secret()).await;
    assert_eq!(reply.status, 401);
}

#[test]
fn sdks_are_told_not_to_sleep_through_a_long_wait() {
    for (seconds, expected) in [(60, false), (61, true), (86_400, true)] {
        let wait = std::time::Duration::from_secs(seconds);
        let refusal = Rejection::from(Code::RateLimited).with_retry_after(wait);
        let is_told = refusal.headers().contains_key("x-should-retry");
        assert_eq!(is_told, expected, "{seconds} s");
    }
}

#[tokio::test]
async fn an_inner_services_tighter_rate_headers_are_kept() {
    let fixture = Fixture::new().await;
    for (status, theirs, expected) in [
        (429, Some("0"), Some("0")),
        (429, None, None),
        (200, Some("3"), Some("3")),
        (200, Some("5000"), Some("59")),
        (200, None, Some("59")),
    ] {
        let key = fixture.create_key(ada_key().rate_limit("60/min")).await;
        let answer = async move || {
            let headers = theirs.map(|left| [("x-ratelimit-remaining", left)]);
            (http::StatusCode::from_u16(status).unwrap(), headers, ())
        };
        let app = axum::Router::new()
            .route("/", axum::routing::get(answer))
            .layer(fixture.wardkey.layer().rate_limit_headers());
        let reply = fetch_with_key(&app, "/", key.secret()).await;
        let left = reply.header("x-ratelimit-remaining");
        assert_eq!(left, expected, "{status} with {theirs:?}");
        let has_our_limit = reply.header("x-ratelimit-limit").is_some();
        assert_eq!(has_our_limit, left == Some("59"), "{status}, {theirs:?}");
    }
}
