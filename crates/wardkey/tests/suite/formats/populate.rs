//! A database with every kind of record.

use axum::{Router, routing::get};
use serde_json::{Value, json};
use sha2::{Digest, Sha512};
use wardkey::*;

use crate::support::console::sign_in;
use crate::support::*;

const OLD_KEY: &str = "a-key-that-the-old-system-issued";
const OLD_HASH_KEY: &str = "AAAAAAAA.xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx";

/// Fills a database, and returns what no later query can give: the secrets, the session's cookie
/// and the time.
pub(super) async fn populate(url: &str) -> Value {
    let clock = FakeClock::default();
    let builder = Wardkey::builder()
        .database(url)
        .clock(clock.clone())
        .usage_interval(DAY);
    let wardkey = builder.build().await.unwrap();
    let mut secrets = [create_keys(&wardkey).await, create_agents(&wardkey).await].concat();
    secrets.extend(create_limits(&wardkey).await);
    assert_eq!(import_exports(&wardkey).await, 2);
    secrets.push((OLD_KEY.into(), "ok"));

    for _ in 0..2 {
        for (secret, _) in &secrets {
            let _ = verify(&wardkey, secret).await;
        }
        wardkey.verifier().flush().await.unwrap();
        clock.advance(MINUTE * 60);
    }
    // Unused, so that it keeps its old hash.
    secrets.push((OLD_HASH_KEY.into(), "ok"));

    let admin = wardkey
        .keys()
        .create(NewKey::new("root", "admin").scope(Scope::ADMIN))
        .await;
    let cookie = sign_in(
        &wardkey.routers().console(),
        admin.unwrap().secret().expose(),
    )
    .await;
    wardkey.shutdown().await;
    json!({ "now": clock.now().as_millis(), "cookie": cookie, "secrets": secrets })
}

/// Verifies `secret` as a request from 192.0.2.1.
pub(super) async fn verify(wardkey: &Wardkey, secret: &str) -> Result<Principal, Rejection> {
    let attempt = Attempt::new(secret).address(std::net::IpAddr::from([192, 0, 2, 1]));
    wardkey
        .verifier()
        .verify(attempt)
        .await
        .map(Admission::into_principal)
}

/// Imports two exports, and returns how many keys that added.
pub(super) async fn import_exports(wardkey: &Wardkey) -> u64 {
    let hash = hex::encode(Sha512::digest(OLD_HASH_KEY));
    let mut added = 0;
    for (system, text) in [
        (
            System::Csv,
            format!("id,key,owner,name,scopes\n7,{OLD_KEY},ada,old,reports:read"),
        ),
        (
            System::Drf,
            format!("id,hashed_key,prefix,revoked,expiry_date\n1,sha512$${hash},AAAAAAAA,f,"),
        ),
    ] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        added += wardkey
            .manager()
            .import(Import::new(system, file.path()))
            .await
            .unwrap()
            .added;
    }
    added
}

/// Each secret, with the outcome that it has in the dump.
type Secrets = Vec<(String, &'static str)>;

/// Creates a key in each state.
async fn create_keys(wardkey: &Wardkey) -> Secrets {
    let keys = wardkey.keys();
    let owners = wardkey.owners();
    let create = async |new: NewKey| keys.create(new).await.unwrap();
    let named = |name: &str| NewKey::new("ada", name);
    let full = named("Zoë's \"key\" 🔑")
        .prefix("acme_live")
        .scope("reports:*")
        .scope(Scope::DELEGATE);
    let full = full
        .rate_limit("60/min")
        .rate_limit("1000/day")
        .quota("100/month");
    let full = full
        .allow_ip("192.0.2.0/24")
        .allow_ip("2001:db8::/32")
        .expires_in(DAY * 90);
    let full = create(full.metadata("plan", json!({ "tier": 2, "path": r"a\b" }))).await;
    let delegate = async |parent: &IssuedKey, scopes: [&str; 2]| {
        let holder = verify(wardkey, parent.secret().expose()).await.unwrap();
        keys.delegate(&holder, Delegation::new(DAY).scopes(scopes))
            .await
            .unwrap()
    };
    let child = delegate(&full, ["reports:*", "wardkey:delegate"]).await;
    let grandchild = delegate(&child, ["reports:read", "reports:list"]).await;
    let rotated = keys.rotate(full.id(), DAY).await.unwrap().into_inner();

    let replaced = create(named("rotated")).await;
    let replacement = keys
        .rotate(replaced.id(), MINUTE)
        .await
        .unwrap()
        .into_inner();
    let revoked = create(named("revoked")).await;
    let disabled = create(named("disabled")).await;
    keys.revoke(revoked.id()).await.unwrap();
    keys.update(disabled.id(), KeyPatch::new().enabled(false))
        .await
        .unwrap();
    let suspended = create(NewKey::new("grace", "suspended")).await;
    let erased = create(NewKey::new("erased", "erased")).await;
    owners
        .update("ada", OwnerPatch::new().email("ada@example.com"))
        .await
        .unwrap();
    owners.suspend("grace").await.unwrap();
    owners.erase("erased").await.unwrap();
    let owner = Caller::owner("linus".parse().unwrap()).with_address(Some([192, 0, 2, 9].into()));
    let own = wardkey
        .manager()
        .acting_as(owner)
        .keys()
        .create(NewKey::named("own"))
        .await
        .unwrap();

    [
        (full, "ok"),
        (child, "ok"),
        (grandchild, "ok"),
        (rotated, "ok"),
        (replacement, "ok"),
        (own, "ok"),
        (replaced, "invalid_key"),
        (revoked, "invalid_key"),
        (disabled, "invalid_key"),
        (suspended, "invalid_key"),
        (erased, "invalid_key"),
        (
            create(named("expired").expires_in(MINUTE)).await,
            "key_expired",
        ),
        (
            create(named("elsewhere").allow_ip("198.51.100.7")).await,
            "ip_not_allowed",
        ),
        (
            create(named("spent").quota("1/total")).await,
            "quota_exceeded",
        ),
    ]
    .map(|(key, outcome)| (key.secret().expose().to_owned(), outcome))
    .into()
}

/// Creates two services, and an agent in each state.
async fn create_agents(wardkey: &Wardkey) -> Secrets {
    let agents = wardkey.agents();
    let services = wardkey.services();
    services
        .create(
            NewService::new("billing")
                .owner("ada")
                .description("Invoices"),
        )
        .await
        .unwrap();
    services
        .create(NewService::new("search").open(true))
        .await
        .unwrap();
    let create = async |name: &str| {
        agents
            .create(
                NewAgent::new("ada", name)
                    .service("billing")
                    .service("search"),
            )
            .await
            .unwrap()
    };
    let working = create("working").await;
    let paused = create("paused").await;
    let retired = create("retired").await;
    agents
        .update(
            paused.id(),
            AgentPatch::new().enabled(false).services(["search"]),
        )
        .await
        .unwrap();
    agents.retire(retired.id()).await.unwrap();
    [
        (working, "ok"),
        (paused, "invalid_key"),
        (retired, "invalid_key"),
    ]
    .map(|(agent, outcome)| (agent.secret().expose().to_owned(), outcome))
    .into()
}

/// Creates a plan, and spends the limits of an owner, an agent and a key that is limited by the day.
async fn create_limits(wardkey: &Wardkey) -> Secrets {
    let plan = NewPlan::new("pro").rate_limit("600/min").quota("50/month");
    let plan = plan.max_active_keys(9).scope("reports:read");
    wardkey.plans().create(plan).await.unwrap();
    let on_plan = OwnerPatch::new().plan("pro").rate_limits(["90/min"]);
    let owners = wardkey.owners();
    owners.update("acme", on_plan.create(true)).await.unwrap();

    let member = Caller::owner("acme".parse().unwrap()).with_actor("member-17");
    let keys = wardkey.manager().acting_as(member).keys();
    let keys = keys.with_idempotency_key("once");
    let overdrawn = keys.create(NewKey::named("overdrawn")).await.unwrap();
    let who = verify(wardkey, overdrawn.secret().expose()).await.unwrap();
    who.hold(10).await.unwrap().settle(20);
    let keys = wardkey.keys();
    keys.charge(overdrawn.id(), 40, "job-1").await.unwrap();

    let agent = NewAgent::new("ada", "limited").service("billing");
    let agent = agent.rate_limit("5/min").quota("1/total");
    let agent = wardkey.agents().create(agent).await.unwrap();
    let billing = get(async || "").route_layer(RequireService::named("billing"));
    let app = Router::new().route("/", billing).layer(wardkey.layer());
    let answer = fetch(&app, "/", &[("x-api-key", agent.secret().expose())]).await;
    assert_eq!(answer.status, 200);

    let daily = NewKey::new("ada", "daily").rate_limit("1/day");
    let daily = keys.create(daily).await.unwrap();
    vec![
        (overdrawn.secret().expose().into(), "quota_exceeded"),
        (agent.secret().expose().into(), "quota_exceeded"),
        (daily.secret().expose().into(), "rate_limited"),
    ]
}
