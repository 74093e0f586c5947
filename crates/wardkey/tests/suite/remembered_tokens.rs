//! A verified token is remembered, and still ends whenever a new one would be refused.

use std::sync::atomic::Ordering::SeqCst;

use serde_json::json;
use wardkey::*;
use wardkey_harness::token;

use crate::support::*;

/// Verifies a token, and checks that a repeat is then decided with no waiting at all.
async fn remember(fixture: &Fixture, token: &str) {
    fixture.wardkey.verify(token).await.unwrap();
    let repeat = fixture
        .wardkey
        .verifier()
        .verify(Attempt::new(token).bearer(true));
    assert!(matches!(repeat.now(), Ok(Ok(_))));
}

async fn refusal(fixture: &Fixture, token: &str) -> Code {
    fixture.wardkey.verify(token).await.unwrap_err().code()
}

#[tokio::test]
async fn a_remembered_token_is_refused_the_moment_it_expires() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let end = fixture.clock.now().as_millis() + 2000;
    let token = token::with(json!({ "exp": end as f64 / 1000.0, "pad": "x".repeat(3000) }));
    remember(&fixture, &token).await;
    fixture.clock.advance(std::time::Duration::from_secs(2));
    assert_eq!(refusal(&fixture, &token).await, Code::InvalidToken);
}

#[tokio::test]
async fn a_remembered_token_follows_its_owners_suspension() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    fixture.create_key(ada_key()).await;
    let token = token::with(json!({}));
    remember(&fixture, &token).await;
    fixture.wardkey.owners().suspend("ada").await.unwrap();
    for _ in 0..2 {
        assert_eq!(refusal(&fixture, &token).await, Code::InvalidKey);
    }
    fixture.wardkey.owners().resume("ada").await.unwrap();
    remember(&fixture, &token).await;
}

#[tokio::test]
async fn a_remembered_token_is_no_key() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let token = token::with(json!({}));
    remember(&fixture, &token).await;
    for header in ["x-api-key", "agent-key"] {
        let reply = fetch(&fixture.app, "/me", &[(header, &token)]).await;
        assert_eq!(reply.status, 401, "{header}");
    }
}

#[tokio::test]
async fn a_flood_of_tokens_pushes_no_key_out_of_the_cache() {
    let jwt = jwt_builder().build().unwrap();
    let fixture = Fixture::with(|builder| builder.authenticator(jwt).cache_capacity(4)).await;
    let key = fixture.create_key(ada_key()).await;
    assert_eq!(fixture.status(key.secret()).await, 200);
    for number in 0..500 {
        let one_time = token::with(json!({ "sub": format!("user-{number}") }));
        fixture.wardkey.verify(&one_time).await.unwrap();
        assert_eq!(
            refusal(&fixture, &format!("{one_time}AAAA")).await,
            Code::InvalidToken
        );
    }
    fixture.wardkey.verifier().flush().await.unwrap();
    fixture.spy.state.down.store(true, SeqCst);
    assert_eq!(fixture.status(key.secret()).await, 200);
}
