//! Bearer tokens beside keys: JWTs, and a host's own kind.

use axum::Router;
use axum::routing::get;
use serde_json::{Value, json};
use wardkey::*;
use wardkey_harness::token::{self, SECRET};

use crate::support::*;

/// Asks `/v1/whoami` about `ada`'s token, with these claims changed.
async fn whoami(fixture: &Fixture, claims: Value) -> wardkey_harness::Reply {
    fixture
        .call_with_bearer(&token::with(claims), "GET", "/v1/whoami", Value::Null)
        .await
}

#[tokio::test]
async fn every_bad_token_is_refused_without_a_lookup() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let now = fixture.clock.now().as_millis() / 1000;
    let signed = |header, secret| token::sign(header, json!({}), secret);
    let unsigned = |header| format!("{}.", signed(header, SECRET).rsplit_once('.').unwrap().0);
    for (name, bad) in [
        ("none", unsigned(json!({ "alg": "none" }))),
        ("no signature", unsigned(json!({ "alg": "HS256" }))),
        (
            "another algorithm",
            signed(json!({ "alg": "RS256" }), SECRET),
        ),
        (
            "another secret",
            signed(json!({ "alg": "HS256" }), "another secret"),
        ),
        (
            "critical extension",
            signed(json!({ "alg": "HS256", "crit": ["b64"] }), SECRET),
        ),
        (
            "wrong issuer",
            token::with(json!({ "iss": "https://id.example.com/" })),
        ),
        ("no issuer", token::with(json!({ "iss": null }))),
        (
            "wrong audience",
            token::with(json!({ "aud": ["web", "api other"] })),
        ),
        ("no audience", token::with(json!({ "aud": null }))),
        ("expired", token::with(json!({ "exp": now }))),
        ("no expiry", token::with(json!({ "exp": null }))),
        ("not yet valid", token::with(json!({ "nbf": now + 60 }))),
        ("unreadable start", token::with(json!({ "nbf": "soon" }))),
        ("no subject", token::with(json!({ "sub": null }))),
        (
            "subject with a line break",
            token::with(json!({ "sub": "a\r\nb" })),
        ),
    ] {
        assert_eq!(
            fixture
                .call_with_bearer(&bad, "GET", "/me", Value::Null)
                .await
                .outcome(),
            (401, "invalid_token"),
            "{name}"
        );
    }
    assert_eq!(fixture.spy.lookups(), 0);
}

#[tokio::test]
async fn a_token_at_the_edge_of_every_rule_is_accepted() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let now = fixture.clock.now().as_millis() / 1000;
    whoami(
        &fixture,
        json!({ "aud": ["web", "api"], "nbf": now, "exp": now + 1, "pad": "x".repeat(3000) }),
    )
    .await
    .expect(200);
}

#[tokio::test]
async fn a_token_is_not_accepted_in_a_keys_header() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    assert_eq!(
        fetch(
            &fixture.app,
            "/me",
            &[("x-api-key", &token::with(json!({})))]
        )
        .await
        .outcome(),
        (401, "invalid_key")
    );
}

#[tokio::test]
async fn the_scope_claim_gives_no_reserved_scope() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    assert_eq!(
        whoami(&fixture, json!({ "scope": "b a wardkey:admin" }))
            .await
            .json["scopes"],
        json!(["a", "b"])
    );
}

#[tokio::test]
async fn scopes_may_come_from_the_scp_claim() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    assert_eq!(
        whoami(&fixture, json!({ "scp": ["a"] })).await.json["scopes"],
        json!(["a"])
    );
}

#[tokio::test]
async fn named_claims_give_the_owner_and_reserved_scopes_if_allowed() {
    let fixture = Fixture::with_jwt(
        jwt_builder()
            .scope_claim("realm.roles")
            .owner_claim("uid")
            .danger_allow_reserved_scopes(),
    )
    .await;
    let who = whoami(
        &fixture,
        json!({ "uid": 7, "scope": "a", "realm": { "roles": ["wardkey:admin"] } }),
    )
    .await
    .json;
    assert_eq!(
        (&who["owner"], &who["scopes"]),
        (&json!("7"), &json!(["wardkey:admin"]))
    );
}

#[tokio::test]
async fn a_suspended_owners_token_is_refused_at_the_cost_of_one_lookup() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    for _ in 0..3 {
        whoami(&fixture, json!({})).await.expect(200);
    }
    assert_eq!(fixture.spy.lookups(), 1);
    fixture.wardkey.owners().suspend("ada").await.unwrap();
    whoami(&fixture, json!({})).await.expect(401);
    fixture.wardkey.owners().resume("ada").await.unwrap();
    whoami(&fixture, json!({})).await.expect(200);
}

#[tokio::test]
async fn an_owners_cached_id_is_not_a_credential() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    whoami(&fixture, json!({})).await.expect(200);
    assert_eq!(
        fixture
            .call_with_bearer("ada", "GET", "/me", Value::Null)
            .await
            .status,
        401
    );
}

/// A fixture that makes Kim an admin, and lets only those who passed MFA manage keys.
async fn fixture_with_admin() -> Fixture {
    Fixture::with(|builder| {
        builder
            .authenticator(jwt_builder().build().unwrap())
            .admin_emails(["Kim@example.com"])
            .require_amr(["mfa"])
    })
    .await
}

#[tokio::test]
async fn a_user_creates_a_key_of_their_own() {
    let fixture = fixture_with_admin().await;

    let user = token::with(json!({ "amr": ["pwd", "mfa"], "scope": "reports:read" }));
    let new = json!({ "name": "laptop", "scopes": ["reports:read"] });
    assert_eq!(
        fixture
            .call_with_bearer(&user, "POST", "/v1/keys", new)
            .await
            .expect(201)["owner"],
        "ada"
    );
}

#[tokio::test]
async fn managing_needs_mfa_and_being_an_admin_needs_a_verified_email() {
    let fixture = fixture_with_admin().await;
    for (email, verified, methods, keys, nodes) in [
        ("kIM@EXAMPLE.com", json!(true), "mfa", 200, 200),
        ("kim@example.com", json!(false), "mfa", 200, 403),
        ("kim@example.com", json!(null), "mfa", 200, 403),
        ("\u{212a}im@example.com", json!(true), "mfa", 200, 403),
        ("kim@example.com", json!(true), "pwd", 403, 403),
    ] {
        let token =
            token::with(json!({ "email": email, "email_verified": verified, "amr": [methods] }));
        let status = async |path| {
            fixture
                .call_with_bearer(&token, "GET", path, Value::Null)
                .await
                .status
        };
        assert_eq!(
            (
                status("/v1/keys").await,
                status("/v1/nodes").await,
                status("/me").await
            ),
            (keys, nodes, 200),
            "{email}, verified: {verified}, by {methods}"
        );
    }
}

#[tokio::test]
async fn routes_can_require_a_kind_of_caller() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let key = fixture.create_key(ada_key()).await;
    let agent = fixture.create_agent().await;
    let user = token::with(json!({}));
    for (kind, required) in [
        ("user", RequireKind::user()),
        ("key", RequireKind::key()),
        ("agent", RequireKind::agent()),
    ] {
        let app = Router::new()
            .route("/", get(|| async { "ok" }))
            .layer((fixture.wardkey.layer(), required));
        for (caller, credential) in [
            ("user", user.as_str()),
            ("key", key.secret().expose()),
            ("agent", agent.secret().expose()),
        ] {
            let bearer = format!("Bearer {credential}");
            let reply = fetch(&app, "/", &[("authorization", &bearer)]).await;
            let expected = if kind == caller { 200 } else { 403 };
            assert_eq!(reply.status, expected, "{caller} on a route for {kind}");
        }
    }
}

/// A host's own kind of credential, of which only `ticket-1` is valid.
struct Tickets;

#[async_trait]
impl Authenticator for Tickets {
    fn recognises(&self, credential: &Presented<'_>) -> bool {
        credential.text.starts_with("ticket-")
    }

    async fn authenticate(&self, credential: &Presented<'_>) -> Result<Authenticated, Rejection> {
        let holder = Authenticated::new(Identity::user("grace".parse().unwrap()), None);
        if credential.text == "ticket-1" {
            Ok(holder)
        } else {
            Err(Code::InvalidToken.into())
        }
    }
}

#[tokio::test]
async fn a_host_can_add_its_own_kind() {
    let fixture = Fixture::with(|builder| builder.authenticator(Tickets)).await;
    assert_eq!(
        fixture
            .call_with_bearer("ticket-1", "GET", "/me", Value::Null)
            .await
            .text,
        "grace"
    );
    assert_eq!(
        fixture
            .call_with_bearer("ticket-2", "GET", "/me", Value::Null)
            .await
            .outcome(),
        (401, "invalid_token")
    );
}

#[tokio::test]
async fn a_hosts_own_kind_is_not_accepted_as_an_agents_key() {
    let fixture = Fixture::with(|builder| builder.authenticator(Tickets)).await;
    assert_eq!(
        fetch(&fixture.app, "/me", &[("agent-key", "ticket-1")])
            .await
            .status,
        401
    );
}

/// The start of the challenge's last parameter, before the resource's path.
const METADATA: &str =
    r#"resource_metadata="https://api.example.com/.well-known/oauth-protected-resource"#;

/// The `WWW-Authenticate` header that a request with no credential gets.
async fn challenge(path: &str) -> String {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let reply = fetch(&fixture.app, path, &[("host", "api.example.com")]).await;
    reply.header("www-authenticate").unwrap().to_owned()
}

#[tokio::test]
async fn the_challenge_points_at_the_resources_metadata() {
    assert!(
        challenge("/me")
            .await
            .ends_with(&format!("{METADATA}/me\""))
    );
}

#[tokio::test]
async fn the_challenge_repeats_no_key_from_the_path() {
    let path = format!("/call/{}", unknown_secret().expose());
    assert!(challenge(&path).await.ends_with(&format!("{METADATA}\"")));
}

#[tokio::test]
async fn an_item_of_a_list_claim_is_never_split() {
    let fixture = Fixture::with_jwt(jwt_builder().scope_claim("roles")).await;
    let reply = whoami(&fixture, json!({ "roles": ["former admin", "editor"] })).await;
    assert_eq!(reply.expect(200)["scopes"], json!(["editor"]));
}
