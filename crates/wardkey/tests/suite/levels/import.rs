//! The limits of Unkey's identities, which become their owners'.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use wardkey_harness::Postgres;

use super::*;

/// Imports keys of one identity of `owner`, which allows three requests a minute.
async fn import(node: &Wardkey, owner: &str, secrets: &[&str]) {
    let mut keys = String::from(
        "id,hash,start,for_workspace_id,identity_id,expires,deleted_at_m,enabled,remaining_requests\n",
    );
    for secret in secrets {
        let hash = STANDARD.encode(Digest::of(secret).as_bytes());
        keys += &format!("{},{hash},acme_x,NULL,i1,NULL,NULL,1,NULL\n", secret.len());
    }
    let folder = tempfile::TempDir::new().unwrap();
    for (name, text) in [
        ("keys.csv", keys),
        ("identities.csv", format!("id,external_id\ni1,{owner}")),
        (
            "ratelimits.csv",
            "key_id,identity_id,limit,duration\nNULL,i1,3,60000".into(),
        ),
    ] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let import = Import::new(System::Unkey, folder.path());
    node.manager().import(import).await.unwrap();
}

async fn assert_identities_limit_their_owners(node: &Wardkey) {
    let [first, second] = ["acme_the-first-of-two", "acme_the-second-of-two"];
    import(node, "ada", &[first, second]).await;
    assert_eq!(
        admitted_by(node, first, 2).await + admitted_by(node, second, 2).await,
        3
    );

    let patch = OwnerPatch::new().rate_limits(["100/hour"]).create(true);
    node.owners().update("grace", patch).await.unwrap();
    let cached = node
        .keys()
        .create(NewKey::new("grace", "laptop"))
        .await
        .unwrap();
    assert_eq!(admitted_by(node, cached.secret().expose(), 1).await, 1);
    for secret in [
        "acme_a-key-that-is-imported-for-grace",
        "acme_a-later-key-that-is-imported-for-grace",
    ] {
        import(node, "grace", &[secret]).await;
    }
    let limits = node.owners().get("grace").await.unwrap().rate_limits;
    assert_eq!(
        limits,
        ["100/hour".parse().unwrap(), RateLimit::per_minute(3)]
    );
    assert_eq!(admitted_by(node, cached.secret().expose(), 5).await, 2);
}

#[tokio::test]
async fn an_identitys_limit_is_added_to_its_owner_once_in_sqlite() {
    assert_identities_limit_their_owners(&Fixture::new().await.wardkey).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn an_identitys_limit_is_added_to_its_owner_once_in_postgres() {
    let postgres = Postgres::start();
    let node = Wardkey::builder()
        .database(postgres.url())
        .clock(FakeClock::default());
    let node = node.lookup_timeout(MINUTE).confirm_timeout(MINUTE);
    assert_identities_limit_their_owners(&node.build().await.unwrap()).await;
}
