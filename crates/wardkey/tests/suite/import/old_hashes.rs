//! Imported password hashes, which are slow to check.

use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use wardkey::*;

use crate::support::*;

#[tokio::test]
async fn guesses_at_one_old_hash_do_not_starve_another() {
    let fixture = Fixture::new().await;
    let [guessed, other] =
        ["bc_live_aaaa", "bc_live_bbbb"].map(|start| format!("{start}{}", "x".repeat(28)));
    let rows = [&guessed, &other]
        .map(|key| {
            format!(
                "{0},u,{1},{0}****,,60,\n",
                &key[..12],
                bcrypt::hash(key, 8).unwrap()
            )
        })
        .concat();
    let table = format!("id,user_id,key_hash,key_prefix,expires_at,rate_limit,revoked_at\n{rows}");
    fixture
        .import(
            System::BetterChatbot,
            &[("api_key.csv", table.as_bytes())],
            |import| import,
        )
        .await
        .unwrap();
    let guesses: Vec<String> = (0..60).map(|n| format!("bc_live_aaaa{n:028}")).collect();
    let mut flood =
        FuturesUnordered::from_iter(guesses.iter().map(|guess| fixture.stored_key(guess)));
    assert_eq!(flood.next().await, Some(Err(Code::InvalidKey)));
    assert!(fixture.stored_key(&other).await.is_ok());
    while let Some(Some(_)) = flood.next().now_or_never() {}
    assert!(
        flood.len() > 20,
        "it waited for the flood: {} were left",
        flood.len()
    );
}
