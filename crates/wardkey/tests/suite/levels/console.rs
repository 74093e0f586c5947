//! Plans and limits in the console.

use axum::Router;

use super::*;
use crate::support::console::{field, get, post, sign_in};

struct Session {
    console: Router,
    cookie: String,
}

impl Session {
    async fn open(fixture: &Fixture, key: NewKey) -> Self {
        let console = fixture.wardkey.routers().console();
        let key = fixture.create_key(key).await;
        let cookie = sign_in(&console, key.secret().expose()).await;
        Self { console, cookie }
    }

    async fn page(&self, path: &str) -> wardkey_harness::Reply {
        get(&self.console, &self.cookie, path).await
    }

    async fn submit(&self, path: &str, form: &str) -> u16 {
        let form = format!("{}&{form}", field(&self.page(path).await, "csrf"));
        post(&self.console, &self.cookie, path, &form).await.status
    }
}

#[tokio::test]
async fn an_operator_adds_a_plan_and_puts_an_owner_on_it() {
    let fixture = Fixture::new().await;
    let session = Session::open(&fixture, NewKey::new("ops", "admin").scope(Scope::ADMIN)).await;
    let key = fixture.create_key(ada_key()).await;

    assert_eq!(session.submit("/plans", "name=pro&quota=weekly").await, 400);
    assert_eq!(session.submit("/plans", "name=pro&quota=1/day").await, 303);
    assert_eq!(session.submit("/plans/pro", "quota=3/day").await, 303);
    assert_eq!(session.submit("/owner?id=ada", "plan=pro").await, 303);
    assert_eq!(session.submit("/plans/pro/remove", "").await, 409);
    assert_eq!(fixture.admitted(key.secret().expose(), 5).await, 3);
    let page = session.page(&format!("/keys/{}", key.id())).await;
    assert!(page.text.contains("0 of 3 left"), "{}", page.text);

    assert_eq!(session.submit("/owner/refill?id=ada", "").await, 303);
    assert!(
        session
            .page("/owner?id=ada")
            .await
            .text
            .contains("3 of 3 left")
    );
}

#[tokio::test]
async fn an_owner_limits_an_agent_and_sees_no_plans() {
    let fixture = Fixture::new().await;
    let session = Session::open(&fixture, ada_key().scope(Scope::MANAGE)).await;
    let agent = fixture.create_agent().await;
    let path = format!("/agents/{}", agent.id());
    assert_eq!(session.submit(&path, "rateLimits=2/min").await, 303);
    assert_eq!(fixture.admitted(agent.secret().expose(), 5).await, 2);
    assert_eq!(session.page("/plans").await.status, 403);
}

#[tokio::test]
async fn an_open_page_still_revokes_once_the_sessions_key_has_spent_its_limit() {
    let fixture = Fixture::new().await;
    let session = Session::open(&fixture, ada_key().scope(Scope::MANAGE).rate_limit("2/min")).await;
    let key = fixture.create_key(ada_key()).await;
    assert_eq!(
        session
            .submit(&format!("/keys/{}/revoke", key.id()), "")
            .await,
        303
    );
    assert_eq!(session.page("/keys").await.status, 429);
    assert_eq!(fixture.status(key.secret()).await, 401);
}
