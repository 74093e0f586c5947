#![allow(missing_docs, reason = "each check's name is its description")]

use std::time::Duration;

use futures_util::future::join_all;
use serde_json::json;
use wardkey_core::store::{KeyStatus, Outcome, UsageBatch, UsageRow};
use wardkey_core::{Clock, Digest, NodeId, Standing};
use wardkey_manage::{ErrorKind, KeyFilter, KeyPatch, NewKey, PageRequest};

use crate::fixture::Fixture;

const DAY: Duration = Duration::from_secs(86_400);

pub async fn a_key_comes_back_as_it_was_stored(fixture: Fixture) {
    let owner = "O'Brien?; DROP TABLE {NOW} $1";
    let name = "\"名前\" \\ 100%";
    let new = NewKey::new(owner, name)
        .scope("b:*")
        .scope("a")
        .rate_limit("5/10s")
        .allow_ip("::1");
    let issued = fixture
        .create_key(new.expires_in(DAY).metadata("note", json!({ "nul": "\0" })))
        .await;
    let key = fixture.manager.keys().get(issued.id()).await.unwrap();
    assert_eq!(&key, issued.key());
    assert_eq!((key.owner.as_str(), key.name.as_str()), (owner, name));

    let record = fixture.find(issued.secret()).await.unwrap();
    assert_eq!(
        (record.digest, record.standing),
        (issued.secret().digest(), Standing::Active)
    );
    assert_eq!(
        (record.id, record.owner, record.scopes),
        (key.id, key.owner, key.scopes)
    );
    assert_eq!(
        (record.rate_limits, record.allowed_ips),
        (key.rate_limits, key.allowed_ips)
    );
    assert_eq!(
        (record.expires_at, record.metadata),
        (key.expires_at, key.metadata)
    );
    assert_eq!(
        fixture.store.find(&Digest::of("other")).await.unwrap(),
        None
    );
}

pub async fn a_patch_is_stored_and_an_empty_ip_list_stays_empty(fixture: Fixture) {
    let new = NewKey::new("ada", "laptop").allow_ip("::1").expires_in(DAY);
    let issued = fixture.create_key(new).await;
    let nowhere = KeyPatch::new()
        .allowed_ips([""; 0])
        .expires_at(None)
        .enabled(false);
    fixture
        .manager
        .keys()
        .update(issued.id(), nowhere)
        .await
        .unwrap();
    let record = fixture.find(issued.secret()).await.unwrap();
    assert_eq!(
        (record.allowed_ips, record.expires_at),
        (Some(Vec::new()), None)
    );
    assert_eq!(record.standing, Standing::Disabled);
}

pub async fn a_dropped_transaction_leaves_nothing(fixture: Fixture) {
    let issued = fixture.create_key(NewKey::new("ada", "laptop")).await;
    let mut transaction = fixture.store.begin().await.unwrap();
    let mut row = transaction.key(issued.id()).await.unwrap().unwrap();
    row.revoked_at = Some(fixture.clock.now());
    transaction.update_key(&row).await.unwrap();
    drop(transaction);
    fixture.create_key(NewKey::new("ada", "next")).await;
    assert_eq!(
        fixture.find(issued.secret()).await.unwrap().standing,
        Standing::Active
    );
}

pub async fn a_key_has_at_most_two_secrets(fixture: Fixture) {
    let keys = fixture.manager.keys();
    let first = fixture.create_key(NewKey::new("ada", "laptop")).await;
    let second = keys.rotate(first.id(), DAY).await.unwrap();
    let end = fixture.clock.now().checked_add(DAY);
    assert_eq!(
        fixture.find(first.secret()).await.unwrap().secret_ends_at,
        end
    );
    assert_eq!(
        fixture.find(second.secret()).await.unwrap().secret_ends_at,
        None
    );
    assert_eq!(&keys.get(first.id()).await.unwrap(), second.key());

    let third = keys.rotate(first.id(), DAY).await.unwrap();
    assert!(
        fixture.find(first.secret()).await.is_none()
            && fixture.find(second.secret()).await.is_some()
    );
    let fourth = keys.rotate(first.id(), Duration::ZERO).await.unwrap();
    assert!(
        fixture.find(second.secret()).await.is_none()
            && fixture.find(third.secret()).await.is_none()
    );
    assert_eq!(&fixture.find(fourth.secret()).await.unwrap().id, first.id());
}

pub async fn keys_made_in_one_instant_are_each_listed_once(fixture: Fixture) {
    let mut made = Vec::new();
    for _ in 0..21 {
        made.insert(
            0,
            fixture
                .create_key(NewKey::new("ada", "same"))
                .await
                .id()
                .clone(),
        );
    }
    let mut listed = Vec::new();
    let mut cursor = None;
    let mut pages = 0;
    while pages == 0 || cursor.is_some() {
        let request = PageRequest::default().limit(7).after(cursor);
        let page = fixture
            .manager
            .keys()
            .list(KeyFilter::default(), request)
            .await
            .unwrap();
        listed.extend(page.items.into_iter().map(|key| key.id));
        cursor = page.next_cursor;
        pages += 1;
        fixture.create_key(NewKey::new("ada", "meanwhile")).await;
    }
    assert_eq!((listed, pages), (made, 3));
}

pub async fn filters_select_the_right_keys(fixture: Fixture) {
    let keys = fixture.manager.keys();
    let used = fixture.create_key(NewKey::new("ada", "Used 100%")).await;
    fixture
        .create_key(NewKey::new("grace", "expired").expires_in(DAY))
        .await;
    fixture
        .create_key(NewKey::new("grace", "soon").expires_in(DAY * 12))
        .await;
    let disabled = fixture.create_key(NewKey::new("grace", "disabled")).await;
    keys.update(disabled.id(), KeyPatch::new().enabled(false))
        .await
        .unwrap();
    keys.revoke(
        fixture
            .create_key(NewKey::new("grace", "revoked"))
            .await
            .id(),
    )
    .await
    .unwrap();
    fixture.clock.advance(DAY * 10);
    let row = UsageRow::new(used.id().clone(), fixture.clock.now(), Outcome::Ok, 1);
    fixture
        .store
        .record(&UsageBatch::new(NodeId::from_i64(1), 1, vec![row]))
        .await
        .unwrap();

    let all = KeyFilter::default;
    for (filter, expected) in [
        (all().owner("ada"), &["Used 100%"][..]),
        (all().status(KeyStatus::Active), &["soon", "Used 100%"]),
        (all().status(KeyStatus::Disabled), &["disabled"]),
        (all().status(KeyStatus::Expired), &["expired"]),
        (all().status(KeyStatus::Revoked), &["revoked"]),
        (all().search("uSED 1"), &["Used 100%"]),
        (all().search("%"), &["Used 100%"]),
        (all().search("Used_1"), &[]),
        (all().search(&disabled.key().hint), &["disabled"]),
        (all().expires_within(DAY * 2), &["soon"]),
        (all().expires_within(DAY), &[]),
        (all().unused_for(DAY).status(KeyStatus::Active), &["soon"]),
        (all().unused_for(DAY * 11), &[]),
    ] {
        let page = keys
            .list(filter.clone(), PageRequest::default())
            .await
            .unwrap();
        let names: Vec<&str> = page.items.iter().map(|key| key.name.as_str()).collect();
        assert_eq!(names, expected, "{filter:?}");
    }
}

pub async fn the_cap_and_unique_names_hold_under_concurrency(fixture: Fixture) {
    for (owner, names, expected) in [("ada", 30, 10), ("grace", 1, 1)] {
        let keys = fixture.as_owner(owner).keys();
        let results =
            join_all((0..30).map(|n| keys.create(NewKey::named(format!("k{}", n % names))))).await;
        let refusals: Vec<ErrorKind> = results
            .iter()
            .filter_map(|result| Some(result.as_ref().err()?.kind()))
            .collect();
        assert_eq!(
            refusals,
            vec![ErrorKind::Conflict; 30 - expected],
            "{owner}"
        );
    }
}

pub async fn changes_per_minute_are_counted_in_the_store(fixture: Fixture) {
    let keys = fixture.as_owner("ada").keys();
    let issued = keys.create(NewKey::named("0")).await.unwrap();
    let rename = async |n: u32| {
        keys.update(issued.id(), KeyPatch::new().name(n.to_string()))
            .await
    };
    fixture.clock.advance(Duration::from_secs(20));
    for n in 1..10 {
        rename(n).await.unwrap();
    }
    let refusal = rename(10).await.unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::RateLimited);
    fixture
        .as_owner("grace")
        .keys()
        .create(NewKey::named("0"))
        .await
        .unwrap();
    assert_eq!(refusal.retry_after(), Some(Duration::from_secs(40)));
    fixture.clock.advance(Duration::from_secs(40));
    rename(10).await.unwrap();
    rename(11).await.unwrap_err();
    keys.revoke(issued.id()).await.unwrap();
}
