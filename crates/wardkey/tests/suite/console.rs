//! The console's sessions and forms, without a browser.

use axum::Router;
use serde_json::json;
use wardkey::*;
use wardkey_harness::{Reply, token};

use crate::support::console::{cookie, field, get, post, sign_in};
use crate::support::*;

#[tokio::test]
async fn a_session_works_on_another_node_until_it_or_its_credential_ends() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let other = Wardkey::builder()
        .store(fixture.spy.store.clone())
        .clock(fixture.clock.clone())
        .build()
        .await
        .unwrap();
    let here: Router = fixture.wardkey.routers().console();
    let there: Router = other.routers().console();
    let revoked = fixture.create_key(ada_key().scope(Scope::MANAGE)).await;
    let lasting = fixture.create_key(ada_key().scope(Scope::MANAGE)).await;
    let brief = token::with(json!({ "exp": fixture.clock.now().as_millis() / 1000 + 60 }));
    let mut sessions = Vec::new();
    for credential in [
        lasting.secret().expose(),
        revoked.secret().expose(),
        &token::with(json!({ "sub": "grace" })),
        &brief,
        lasting.secret().expose(),
    ] {
        sessions.push(sign_in(&here, credential).await);
    }
    let assert_ended = async |count: usize, cause: &str| {
        for (index, session) in sessions.iter().enumerate() {
            let expected = if index < count { 303 } else { 200 };
            assert_eq!(
                get(&there, session, "/keys").await.status,
                expected,
                "session {index} after {cause}"
            );
        }
    };
    assert_ended(0, "signing in").await;

    // Each step ends the next session, and must leave the later ones alone.
    let first = sessions.first().unwrap();
    let csrf = field(&get(&here, first, "/keys").await, "csrf");
    post(&here, first, "/sign-out", &csrf).await;
    assert_ended(1, "signing out").await;
    fixture.wardkey.keys().revoke(revoked.id()).await.unwrap();
    assert_ended(2, "a revocation").await;
    fixture.wardkey.owners().suspend("grace").await.unwrap();
    assert_ended(3, "a suspension").await;
    fixture.advance(MINUTE).await;
    assert_ended(4, "the token's expiry").await;
    fixture.advance(MINUTE * 479).await;
    assert_ended(5, "eight hours").await;
}

/// An operator's session, open at the form for a new key.
struct NewKeyForm {
    fixture: Fixture,
    console: Router,
    session: String,
    page: Reply,
}

impl NewKeyForm {
    async fn open() -> Self {
        let fixture = Fixture::new().await;
        let console = fixture.wardkey.routers().console();
        let admin = fixture.create_key(ada_key().scope(Scope::ADMIN)).await;
        let session = sign_in(&console, admin.secret().expose()).await;
        let page = get(&console, &session, "/keys/new").await;
        Self {
            fixture,
            console,
            session,
            page,
        }
    }

    /// Asks for a key named `once`, sending only these of the page's hidden fields.
    async fn submit(&self, hidden: &[&str]) -> Reply {
        let fields: Vec<_> = hidden.iter().map(|name| field(&self.page, name)).collect();
        let form = format!("name=once&{}", fields.join("&"));
        post(&self.console, &self.session, "/keys/new", &form).await
    }
}

#[tokio::test]
async fn the_content_security_policy_allows_nothing_unsafe() {
    let form = NewKeyForm::open().await;
    let policy = form.page.header("content-security-policy").unwrap();
    assert!(!policy.contains("unsafe"));
}

#[tokio::test]
async fn a_form_is_refused_until_it_has_its_csrf_token() {
    let form = NewKeyForm::open().await;
    assert_eq!(form.submit(&["once"]).await.status, 403);
    let accepted = form.submit(&["once", "csrf"]).await;
    assert!(accepted.text.contains(r#"id="secret">wk_"#));
}

#[tokio::test]
async fn a_form_that_is_sent_twice_makes_only_one_key() {
    let form = NewKeyForm::open().await;
    let first = form.submit(&["once", "csrf"]).await;
    let again = form.submit(&["once", "csrf"]).await;
    assert!(first.text.contains(r#"id="secret">wk_"#));
    assert_eq!(again.status, 303);
    let filter = KeyFilter::default().search("once");
    let keys = form.fixture.wardkey.keys();
    assert_eq!(
        keys.list(filter, PageRequest::default())
            .await
            .unwrap()
            .items
            .len(),
        1
    );
}

#[tokio::test]
async fn a_session_is_held_to_its_keys_limits_as_the_api_is() {
    for (limit, limited) in [
        ("quota", ada_key().quota("2/day")),
        ("rate limit", ada_key().rate_limit("2/min")),
    ] {
        let fixture = Fixture::new().await;
        let console: Router = fixture.wardkey.routers().console();
        let key = fixture.create_key(limited.scope(Scope::MANAGE)).await;
        let session = sign_in(&console, key.secret().expose()).await;
        let page = get(&console, &session, "/keys/new").await;

        let form = format!(
            "name=free&{}&{}",
            field(&page, "once"),
            field(&page, "csrf")
        );
        let refusal = post(&console, &session, "/keys/new", &form).await;
        assert_eq!(refusal.status, 429, "{limit}");
        assert!(refusal.header("retry-after").is_some(), "{limit}");
        assert_eq!(
            fixture.get("/v1/keys", key.secret()).await.status,
            429,
            "{limit}"
        );
    }
}

#[tokio::test]
async fn a_key_whose_quota_is_spent_cannot_sign_in() {
    let fixture = Fixture::new().await;
    let console: Router = fixture.wardkey.routers().console();
    let key = fixture
        .create_key(ada_key().scope(Scope::MANAGE).quota("0/day"))
        .await;
    let page = get(&console, "", "/sign-in").await;
    let form = format!(
        "{}&credential={}",
        field(&page, "csrf"),
        key.secret().expose()
    );
    assert_eq!(
        post(&console, &cookie(&page), "/sign-in", &form)
            .await
            .status,
        429
    );
}
