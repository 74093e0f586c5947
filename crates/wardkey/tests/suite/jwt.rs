use axum::Router;
use axum::routing::get;
use serde_json::{Value, json};
use wardkey::*;
use wardkey_harness::token::{self, SECRET};

use crate::support::*;

async fn fixture_with_jwt(jwt: JwtBuilder) -> Fixture {
    Fixture::with(|builder| builder.authenticator(jwt.build().unwrap())).await
}

async fn whoami(fixture: &Fixture, claims: Value) -> wardkey_harness::Reply {
    fixture
        .call_with_bearer(&token::with(claims), "GET", "/v1/whoami", Value::Null)
        .await
}

#[tokio::test]
async fn every_bad_token_is_refused() {
    let fixture = fixture_with_jwt(jwt_builder()).await;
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
    whoami(
        &fixture,
        json!({ "aud": ["web", "api"], "nbf": now, "exp": now + 1, "pad": "x".repeat(3000) }),
    )
    .await
    .expect(200);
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
async fn scopes_come_from_the_named_claim_and_are_reserved_only_if_allowed() {
    let fixture = fixture_with_jwt(jwt_builder()).await;
    assert_eq!(
        whoami(&fixture, json!({ "scope": "b a wardkey:admin" }))
            .await
            .json["scopes"],
        json!(["a", "b"])
    );
    assert_eq!(
        whoami(&fixture, json!({ "scp": ["a"] })).await.json["scopes"],
        json!(["a"])
    );
    let fixture = fixture_with_jwt(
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
    let fixture = fixture_with_jwt(jwt_builder()).await;
    for _ in 0..3 {
        whoami(&fixture, json!({})).await.expect(200);
    }
    assert_eq!(fixture.spy.lookups(), 1);
    fixture.wardkey.owners().suspend("ada").await.unwrap();
    whoami(&fixture, json!({})).await.expect(401);
    fixture.wardkey.owners().resume("ada").await.unwrap();
    whoami(&fixture, json!({})).await.expect(200);
    assert_eq!(
        fixture
            .call_with_bearer("ada", "GET", "/me", Value::Null)
            .await
            .status,
        401
    );
}

#[tokio::test]
async fn users_manage_their_own_keys_and_verified_admins_everything() {
    let fixture = Fixture::with(|builder| {
        builder
            .authenticator(jwt_builder().build().unwrap())
            .admin_emails(["Kim@example.com"])
            .require_amr(["mfa"])
    })
    .await;
    let user = token::with(json!({ "amr": ["pwd", "mfa"], "scope": "reports:read" }));
    let new = json!({ "name": "laptop", "scopes": ["reports:read"] });
    assert_eq!(
        fixture
            .call_with_bearer(&user, "POST", "/v1/keys", new)
            .await
            .expect(201)["owner"],
        "ada"
    );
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
            "{email}"
        );
    }
}

#[tokio::test]
async fn routes_can_require_a_kind_of_caller() {
    let fixture = fixture_with_jwt(jwt_builder()).await;
    let (key, agent, user) = (
        fixture.create_key(ada_key()).await,
        fixture.create_agent().await,
        token::with(json!({})),
    );
    for (kind, required) in [
        RequireKind::user(),
        RequireKind::key(),
        RequireKind::agent(),
    ]
    .into_iter()
    .enumerate()
    {
        let app = Router::new()
            .route("/", get(|| async { "ok" }))
            .layer((fixture.wardkey.layer(), required));
        for (caller, credential) in [&user, key.secret().expose(), agent.secret().expose()]
            .into_iter()
            .enumerate()
        {
            let status = fetch(
                &app,
                "/",
                &[("authorization", &format!("Bearer {credential}"))],
            )
            .await
            .status;
            assert_eq!(status, if kind == caller { 200 } else { 403 });
        }
    }
}

#[tokio::test]
async fn a_host_can_add_its_own_kind() {
    struct Tickets;

    #[async_trait]
    impl Authenticator for Tickets {
        fn recognises(&self, credential: &Presented<'_>) -> bool {
            credential.text.starts_with("ticket-")
        }

        async fn authenticate(
            &self,
            credential: &Presented<'_>,
        ) -> Result<Authenticated, Rejection> {
            let holder = Authenticated::new(Identity::user("grace".parse().unwrap()), None);
            if credential.text == "ticket-1" {
                Ok(holder)
            } else {
                Err(Code::InvalidToken.into())
            }
        }
    }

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
    assert_eq!(
        fetch(&fixture.app, "/me", &[("agent-key", "ticket-1")])
            .await
            .status,
        401
    );
}

#[tokio::test]
async fn the_challenge_points_at_metadata_and_repeats_no_key() {
    let fixture = fixture_with_jwt(jwt_builder()).await;
    let challenge = async |path: &str| {
        fetch(&fixture.app, path, &[("host", "api.example.com")])
            .await
            .header("www-authenticate")
            .unwrap()
            .to_owned()
    };
    let root = r#"resource_metadata="https://api.example.com/.well-known/oauth-protected-resource"#;
    assert!(challenge("/me").await.ends_with(&format!("{root}/me\"")));
    assert!(
        challenge(&format!("/call/{}", unknown_secret().expose()))
            .await
            .ends_with(&format!("{root}\""))
    );
}

#[tokio::test]
async fn an_item_of_a_list_claim_is_never_split() {
    let fixture = fixture_with_jwt(jwt_builder().scope_claim("roles")).await;
    let reply = whoami(&fixture, json!({ "roles": ["former admin", "editor"] })).await;
    assert_eq!(reply.expect(200)["scopes"], json!(["editor"]));
}
