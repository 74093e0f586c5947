//! Delivering events to receivers.

use std::time::Duration;

use axum::Router;
use http::{HeaderMap, StatusCode};
use serde_json::Value;
use tokio::sync::{mpsc, oneshot};
use wardkey::store::{ManagementStore, WebhookRow};
use wardkey::*;

use crate::support::*;

pub(crate) const SECRET: &str = "whsec_dGhpcnR5LXR3byBieXRlcyBvZiBhbiBleGFtcGxlLi4=";

/// A server whose every request waits for the test to answer it.
pub(crate) struct Receiver {
    url: String,
    requests: mpsc::UnboundedReceiver<Delivery>,
}

pub(crate) struct Delivery {
    headers: HeaderMap,
    body: Value,
    answer: oneshot::Sender<StatusCode>,
}

impl Receiver {
    pub(crate) async fn start() -> Self {
        let (sender, requests) = mpsc::unbounded_channel();
        let receive = async move |headers: HeaderMap, axum::Json(body): axum::Json<Value>| {
            let (answer, status) = oneshot::channel();
            let _ = sender.send(Delivery {
                headers,
                body,
                answer,
            });
            let status = status.await.unwrap_or(StatusCode::SERVICE_UNAVAILABLE);
            (status, [("location", "/elsewhere")])
        };
        let url = serve(Router::new().fallback(receive)).await;
        Self { url, requests }
    }

    pub(crate) fn webhook(&self) -> Webhook {
        Webhook::new(&format!("{}/hook?token=hidden", self.url), SECRET).unwrap()
    }

    pub(crate) async fn next(&mut self) -> Delivery {
        tokio::time::timeout(MINUTE, self.requests.recv())
            .await
            .unwrap()
            .unwrap()
    }
}

impl Delivery {
    /// Answers, and returns the event's id and type.
    pub(crate) fn answer(self, status: u16) -> (String, String) {
        self.answer.send(status.try_into().unwrap()).unwrap();
        let id = self.headers["webhook-id"].to_str().unwrap();
        (id.into(), self.body["type"].as_str().unwrap().into())
    }
}

impl Fixture {
    /// The only webhook's row, once it is as `is_ready` wants.
    pub(crate) async fn webhook_when(&self, is_ready: impl Fn(&WebhookRow) -> bool) -> WebhookRow {
        let waiting = async {
            loop {
                let store = self.spy.store.event_store().unwrap();
                let row = store.webhooks().await.unwrap().remove(0);
                if is_ready(&row) {
                    return row;
                }
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        };
        tokio::time::timeout(MINUTE, waiting).await.unwrap()
    }
}

#[tokio::test]
async fn a_receiver_gets_the_events_that_it_wants_in_order() {
    let mut receiver = Receiver::start().await;
    let webhook = receiver
        .webhook()
        .events(["key.*", "agent.retire"])
        .unwrap();
    let fixture = Fixture::with(|builder| builder.webhook(webhook)).await;
    let agent = fixture.create_agent().await;
    let key = fixture.create_key(ada_key()).await;
    fixture.wardkey.agents().retire(agent.id()).await.unwrap();

    let first = receiver.next().await;
    assert_eq!(first.body["data"]["target"], key.id().as_str());
    assert_eq!(first.body["data"]["owner"], "ada");
    assert_eq!(first.answer(204).1, "key.create");
    assert_eq!(receiver.next().await.answer(200).1, "agent.retire");
}

#[tokio::test]
async fn a_failed_event_comes_again_under_its_id_after_growing_waits() {
    let mut receiver = Receiver::start().await;
    let fixture = Fixture::with(|builder| builder.webhook(receiver.webhook())).await;
    let key = fixture.create_key(ada_key()).await;
    fixture.wardkey.keys().revoke(key.id()).await.unwrap();

    let mut attempts = Vec::new();
    let mut waits = Vec::new();
    for (failures, status) in (1..).zip([500, 307, 410, 429, 401, 404, 502, 503, 400]) {
        attempts.push(receiver.next().await.answer(status));
        let row = fixture.webhook_when(|row| row.failures == failures).await;
        assert!(row.last_error.unwrap().1.contains(&status.to_string()));
        let wait = row.retry_at.unwrap().since(fixture.clock.now());
        waits.push(wait.as_secs());
        fixture.advance(wait).await;
    }
    assert_eq!(waits, [5, 10, 20, 40, 80, 160, 320, 600, 600]);
    attempts.push(receiver.next().await.answer(200));
    attempts.dedup();
    assert_eq!(only(&attempts).1, "key.create");
    assert_eq!(receiver.next().await.answer(200).1, "key.revoke");
}

#[tokio::test]
async fn a_receiver_that_hangs_delays_no_change_and_no_other_receiver() {
    let mut hanging = Receiver::start().await;
    let mut healthy = Receiver::start().await;
    let fixture = Fixture::with(|builder| {
        builder
            .webhook(hanging.webhook())
            .webhook(healthy.webhook())
    })
    .await;
    let key = fixture.create_key(ada_key()).await;
    let unanswered = hanging.next().await;
    fixture.wardkey.keys().revoke(key.id()).await.unwrap();
    assert_eq!(healthy.next().await.answer(200).1, "key.create");
    assert_eq!(healthy.next().await.answer(200).1, "key.revoke");
    assert!(!unanswered.answer.is_closed());
}

#[tokio::test]
async fn what_happens_while_no_node_runs_is_sent_at_the_next_start() {
    let mut receiver = Receiver::start().await;
    let fixture = Fixture::yesterday().await;
    let store = &fixture.spy.store;
    let start = async |webhook| {
        Wardkey::builder()
            .store(store.clone())
            .webhook(webhook)
            .build()
            .await
            .unwrap()
    };
    let key = fixture.create_key(ada_key()).await;
    start(receiver.webhook()).await.shutdown().await;
    fixture.wardkey.keys().revoke(key.id()).await.unwrap();
    store
        .clone()
        .with_audit_retention(MINUTE)
        .prune()
        .await
        .unwrap();
    let _node = start(receiver.webhook()).await;
    assert_eq!(receiver.next().await.answer(200).1, "key.revoke");
}

#[tokio::test]
async fn a_webhook_that_cannot_work_is_refused_without_its_secrets() {
    let url = "https://user:password@hooks.example.com/";
    for (url, secret, word) in [
        ("ftp://user:password@hooks.example.com/", SECRET, "URL"),
        ("hooks.example.com", SECRET, "URL"),
        (url, "password", "secret"),
        (url, "whsec_password", "secret"),
        (url, "whsec_password password password", "secret"),
    ] {
        let error = Webhook::new(url, secret).unwrap_err().to_string();
        assert!(
            error.contains(word) && !error.contains("password"),
            "{error}"
        );
    }
    let webhook = Webhook::new(url, SECRET).unwrap();
    assert!(!format!("{webhook:?}").contains("password"));
    for events in [&["key.revoked"][..], &["key"], &["*.create"], &[]] {
        assert!(
            webhook.clone().events(events.iter().copied()).is_err(),
            "{events:?}"
        );
    }
    let twice = Wardkey::builder()
        .database("sqlite::memory:")
        .webhook(webhook.clone())
        .webhook(webhook);
    assert!(
        twice
            .build()
            .await
            .unwrap_err()
            .to_string()
            .contains("two webhooks")
    );
}
