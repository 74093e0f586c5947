//! Several issuers at once, and the shapes and kinds of their tokens.

use serde_json::{Value, json};
use wardkey::*;
use wardkey_harness::{Reply, token};

use crate::support::*;

const STAFF: &str = "https://staff.example.com";
const STAFF_SECRET: &str = "the-staff-issuers-thirty-two-bytes";

fn staff_builder() -> JwtBuilder {
    Jwt::builder(STAFF, "api").hs256_secret(STAFF_SECRET)
}

fn staff_token(mut claims: Value) -> String {
    claims["iss"] = STAFF.into();
    token::sign(json!({ "alg": "HS256" }), claims, STAFF_SECRET)
}

async fn with_both(first: JwtBuilder, second: JwtBuilder) -> Fixture {
    Fixture::with(|builder| {
        builder
            .authenticator(first.build().unwrap())
            .authenticator(second.build().unwrap())
            .admin_emails(["root@example.com"])
    })
    .await
}

async fn get(fixture: &Fixture, token: &str, path: &str) -> Reply {
    fixture
        .call_with_bearer(token, "GET", path, Value::Null)
        .await
}

fn admin_claims() -> Value {
    json!({ "email": "root@example.com", "email_verified": true })
}

#[tokio::test]
async fn one_subject_at_two_issuers_is_two_owners() {
    let fixture = with_both(jwt_builder(), staff_builder().owner_prefix("staff:")).await;
    assert_eq!(
        get(&fixture, &token::with(json!({})), "/me").await.text,
        "ada"
    );
    assert_eq!(
        get(&fixture, &staff_token(json!({})), "/me").await.text,
        "staff:ada"
    );
}

#[tokio::test]
async fn an_issuer_cannot_sign_for_another_or_name_its_users() {
    let fixture = with_both(jwt_builder(), staff_builder().owner_prefix("staff:")).await;
    for (case, token) in [
        ("another's name", token::with(json!({ "iss": STAFF }))),
        (
            "another's prefix",
            token::with(json!({ "sub": "staff:ada" })),
        ),
        (
            "a spelling that is not listed",
            token::with(json!({ "iss": format!("{}/", token::ISSUER) })),
        ),
        ("only the prefix", staff_token(json!({ "sub": "" }))),
        (
            "too long with the prefix",
            staff_token(json!({ "sub": "a".repeat(255) })),
        ),
    ] {
        // Twice, since a refused token must not have been remembered.
        for _ in 0..2 {
            let reply = get(&fixture, &token, "/me").await;
            assert_eq!(reply.outcome(), (401, "invalid_token"), "{case}");
        }
    }
}

#[tokio::test]
async fn prefixes_that_could_make_the_same_owner_fail_the_build() {
    for (one, other) in [("a:", "a:"), ("a", "ab"), ("a:b:", "a:")] {
        let built = Wardkey::builder()
            .database("sqlite::memory:")
            .authenticator(jwt_builder().owner_prefix(one).build().unwrap())
            .authenticator(staff_builder().owner_prefix(other).build().unwrap())
            .build();
        let error = built.await.unwrap_err().to_string();
        assert!(error.contains("owner_prefix"), "{one} and {other}: {error}");
    }
}

#[tokio::test]
async fn a_second_issuer_with_no_prefix_is_left_out() {
    let fixture = with_both(jwt_builder(), staff_builder()).await;
    assert_eq!(
        get(&fixture, &staff_token(json!({})), "/me").await.status,
        401
    );
    assert_eq!(
        get(&fixture, &token::with(admin_claims()), "/v1/nodes")
            .await
            .status,
        200
    );
}

#[tokio::test]
async fn admin_emails_count_only_from_a_marked_issuer() {
    let staff = || staff_builder().owner_prefix("staff:");
    for (second, expected) in [(staff(), [403, 403]), (staff().admins(true), [403, 200])] {
        let fixture = with_both(jwt_builder(), second).await;
        let customer = get(&fixture, &token::with(admin_claims()), "/v1/nodes").await;
        let staff = get(&fixture, &staff_token(admin_claims()), "/v1/nodes").await;
        assert_eq!([customer.status, staff.status], expected);
    }
}

#[tokio::test]
async fn a_console_session_is_an_admins_only_from_a_marked_issuer() {
    let staff = staff_builder().owner_prefix("staff:").admins(true);
    let fixture = with_both(jwt_builder(), staff).await;
    let app = fixture.wardkey.routers().console();
    for (token, expected) in [
        (token::with(admin_claims()), false),
        (staff_token(admin_claims()), true),
    ] {
        let session = console::sign_in(&app, &token).await;
        let home = console::get(&app, &session, "/keys").await;
        assert_eq!(
            (home.status, home.text.contains("/console/nodes")),
            (200, expected)
        );
    }
}

#[tokio::test]
async fn a_lone_issuer_can_be_kept_from_making_admins() {
    let jwt = jwt_builder().admins(false).build().unwrap();
    let fixture = Fixture::with(|builder| {
        builder
            .authenticator(jwt)
            .admin_emails(["root@example.com"])
    })
    .await;
    assert_eq!(
        get(&fixture, &token::with(admin_claims()), "/v1/nodes")
            .await
            .status,
        403
    );
}

#[tokio::test]
async fn each_issuer_requires_its_own_sign_in_methods() {
    let staff = staff_builder().owner_prefix("staff:").require_amr(["totp"]);
    let fixture = with_both(jwt_builder(), staff).await;
    for (case, token, expected) in [
        ("the other issuer", token::with(json!({})), 200),
        ("none", staff_token(json!({})), 403),
        ("a name", staff_token(json!({ "amr": ["totp"] })), 200),
        (
            "an object",
            staff_token(json!({ "amr": [{ "method": "totp", "timestamp": 1 }] })),
            200,
        ),
        (
            "another object",
            staff_token(json!({ "amr": [{ "method": "password" }] })),
            403,
        ),
    ] {
        assert_eq!(
            get(&fixture, &token, "/v1/keys").await.status,
            expected,
            "{case}"
        );
    }
}

#[tokio::test]
async fn spellings_audiences_and_the_audience_claim_are_exact() {
    let jwt = jwt_builder()
        .issuer_alias("id.example.com")
        .audience("web")
        .audience_claim("client_id");
    let fixture = Fixture::with_jwt(jwt).await;
    for (claims, expected) in [
        (json!({ "client_id": "api", "aud": null }), 200),
        (json!({ "client_id": "web", "iss": "id.example.com" }), 200),
        (json!({ "client_id": "other", "aud": "api" }), 401),
        (json!({ "aud": "api" }), 401),
        (json!({ "client_id": "api", "iss": "ID.example.com" }), 401),
    ] {
        let reply = get(&fixture, &token::with(claims.clone()), "/me").await;
        assert_eq!(reply.status, expected, "{claims}");
    }
}

#[tokio::test]
async fn only_a_token_that_is_meant_for_an_api_passes() {
    let fixture = Fixture::with_jwt(jwt_builder()).await;
    let logout = json!({ "http://schemas.openid.net/event/backchannel-logout": {} });
    for (kind, claims, expected) in [
        ("at+jwt", json!({}), 200),
        (
            "JWT",
            json!({ "typ": "Bearer", "events": { "concerts": 3 } }),
            200,
        ),
        ("logout+jwt", json!({}), 401),
        ("application/Secevent+JWT", json!({}), 401),
        ("JWT", json!({ "events": logout }), 401),
        ("JWT", json!({ "typ": "Refresh" }), 401),
        ("at+jwt", json!({ "cnf": { "jkt": "a" } }), 401),
        ("at+jwt", json!({ "cnf": { "x5t#S256": "a" } }), 401),
    ] {
        let token = token::sign(
            json!({ "alg": "HS256", "typ": kind }),
            claims.clone(),
            token::SECRET,
        );
        assert_eq!(
            get(&fixture, &token, "/me").await.status,
            expected,
            "{kind} {claims}"
        );
    }
}

#[tokio::test]
async fn bound_tokens_can_be_allowed() {
    let fixture = Fixture::with_jwt(jwt_builder().allow_bound_tokens()).await;
    let bound = token::with(json!({ "cnf": { "jkt": "a" } }));
    assert_eq!(get(&fixture, &bound, "/me").await.status, 200);
}
