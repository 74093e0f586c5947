//! Key sets from an issuer on loopback, with tokens from PyJWT.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use axum::routing::get;
use axum::{Json, Router};
use http::{HeaderMap, StatusCode};
use serde_json::{Value, json};
use wardkey::*;
use wardkey_harness::{Certificate, token};

use crate::support::*;

/// The state of an identity provider that a test controls.
#[derive(Default)]
struct Issuer {
    /// The published key set. `None` is an outage.
    keys: Mutex<Option<Vec<Value>>>,
    fetches: AtomicUsize,
}

/// Starts an issuer with no key set. Returns its state, its URL, and PyJWT's tokens by algorithm.
async fn start_issuer() -> (Arc<Issuer>, String, Value) {
    let issuer = Arc::new(Issuer::default());
    let state = issuer.clone();
    let keys = async move || {
        state.fetches.fetch_add(1, SeqCst);
        state
            .keys
            .lock()
            .unwrap()
            .as_ref()
            .map(|keys| Json(json!({ "keys": keys })))
            .ok_or(StatusCode::BAD_GATEWAY)
    };
    let discovery = async |headers: HeaderMap| {
        let url = format!("http://{}", headers["host"].to_str().unwrap());
        Json(json!({ "issuer": url, "jwks_uri": format!("{url}/keys") }))
    };
    let url = serve(
        Router::new()
            .route("/keys", get(keys))
            .route("/.well-known/openid-configuration", get(discovery)),
    )
    .await;
    let tokens = token::from_pyjwt(&url);
    (issuer, url, tokens)
}

/// The status that `token` gets as a bearer credential.
async fn status(fixture: &Fixture, token: &Value) -> u16 {
    fixture
        .call_with_bearer(token.as_str().unwrap(), "GET", "/me", Value::Null)
        .await
        .status
}

#[tokio::test]
#[ignore = "needs PyJWT"]
async fn discovery_finds_every_algorithm_among_keys_that_cannot_be_used() {
    let (issuer, url, tokens) = start_issuer().await;
    let algorithms = [
        "RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES256K", "ES384", "ES512",
        "EdDSA", "Ed25519",
    ];
    let mut keys = vec![
        json!({ "kty": "RSA", "use": "enc", "alg": "RSA-OAEP", "kid": "RS256", "n": "AQAB", "e": "AQAB" }),
        json!({ "kty": "EC", "crv": "secp256k1", "alg": "ES256K", "x": "AQAB", "y": "AQAB" }),
        json!({ "kty": "oct", "kid": "shared", "k": "c2VjcmV0" }),
        json!("not a key"),
    ];
    for name in algorithms {
        let mut jwk = tokens[name]["jwk"].clone();
        if name == "RS256" {
            // A modulus with leading zeros and base64 padding must still be read.
            jwk["n"] = format!("AAAA{}==", jwk["n"].as_str().unwrap()).into();
        }
        keys.push(jwk);
    }
    *issuer.keys.lock().unwrap() = Some(keys);
    let fixture =
        Fixture::with(|builder| builder.authenticator(Jwt::builder(&url, "api").build().unwrap()))
            .await;
    for name in algorithms {
        assert_eq!(
            status(&fixture, &tokens[name]["token"]).await,
            200,
            "{name}"
        );
    }
    let confused = |kid, secret| {
        json!(token::sign(
            json!({ "alg": "HS256", "kid": kid }),
            json!({ "iss": url }),
            secret
        ))
    };
    for (name, bad) in [
        (
            "another algorithm",
            tokens["RS256"]["otherAlgorithm"].clone(),
        ),
        (
            "the public key as a secret",
            confused("RS256", tokens["RS256"]["pem"].as_str().unwrap()),
        ),
        ("a published secret", confused("shared", "secret")),
    ] {
        assert_eq!(status(&fixture, &bad).await, 401, "{name}");
    }
}

/// One test, because PyJWT is slow to start and to make its keys.
#[tokio::test]
#[ignore = "needs PyJWT"]
async fn a_new_key_id_causes_one_refetch_and_an_outage_keeps_the_last_set() {
    let (issuer, url, tokens) = start_issuer().await;
    let node =
        async || Fixture::with_jwt(Jwt::builder(&url, "api").jwks_url(format!("{url}/keys"))).await;
    assert_eq!(status(&node().await, &tokens["RS256"]["token"]).await, 503);

    *issuer.keys.lock().unwrap() = Some(vec![tokens["RS256"]["jwk"].clone()]);
    let rotating = node().await;
    let cut_off = node().await;
    assert_eq!(status(&rotating, &tokens["RS256"]["token"]).await, 200);
    assert_eq!(status(&cut_off, &tokens["RS256"]["token"]).await, 200);
    issuer
        .keys
        .lock()
        .unwrap()
        .as_mut()
        .unwrap()
        .push(tokens["ES256"]["jwk"].clone());
    let before = issuer.fetches.load(SeqCst);
    for (name, expected) in [("ES256", 200), ("EdDSA", 401), ("PS256", 401)] {
        assert_eq!(
            status(&rotating, &tokens[name]["token"]).await,
            expected,
            "{name}"
        );
    }
    assert_eq!(issuer.fetches.load(SeqCst) - before, 1);

    *issuer.keys.lock().unwrap() = None;
    assert_eq!(status(&cut_off, &tokens["ES256"]["token"]).await, 503);
    assert_eq!(status(&cut_off, &tokens["RS256"]["token"]).await, 200);
}

#[test]
fn unsafe_settings_are_refused() {
    let jwt_builder = || Jwt::builder("https://id.example.com", "api");
    for (name, builder) in [
        (
            "plain HTTP",
            jwt_builder().jwks_url("http://id.example.com/keys"),
        ),
        ("a short secret", jwt_builder().hs256_secret("short")),
        ("a bad PEM", jwt_builder().public_key_pem("x")),
        ("no audience", Jwt::builder("https://a", "")),
    ] {
        assert!(builder.build().is_err(), "{name}");
    }
}

#[tokio::test]
#[ignore = "needs PyJWT"]
async fn a_key_set_with_no_usable_key_withdraws_the_old_ones() {
    let (issuer, url, tokens) = start_issuer().await;
    let only_for_encryption = json!({ "kty": "RSA", "use": "enc", "n": "AQAB", "e": "AQAB" });
    for remaining in [vec![], vec![only_for_encryption]] {
        *issuer.keys.lock().unwrap() = Some(vec![tokens["RS256"]["jwk"].clone()]);
        let jwt = Jwt::builder(&url, "api").build().unwrap();
        let fixture = Fixture::with(|builder| builder.authenticator(jwt)).await;
        assert_eq!(
            status(&fixture, &tokens["RS256"]["token"]).await,
            200,
            "{remaining:?}"
        );

        *issuer.keys.lock().unwrap() = Some(remaining.clone());
        // A token with an unknown key id makes the node fetch the set again.
        status(&fixture, &tokens["ES256"]["token"]).await;
        assert_eq!(
            status(&fixture, &tokens["RS256"]["token"]).await,
            401,
            "{remaining:?}"
        );
    }
}

#[tokio::test]
#[ignore = "needs PyJWT"]
async fn a_withdrawn_key_ends_its_streams_and_a_kept_one_does_not() {
    let (issuer, url, tokens) = start_issuer().await;
    let publish = |names: [&str; 2]| {
        *issuer.keys.lock().unwrap() = Some(names.map(|name| tokens[name]["jwk"].clone()).into());
    };
    publish(["RS256", "ES256"]);
    let fixture = Fixture::with_jwt(Jwt::builder(&url, "api")).await;
    let open = async |name: &str| {
        let who = fixture
            .wardkey
            .verify(tokens[name]["token"].as_str().unwrap());
        who.await.unwrap()
    };
    let withdrawn = open("RS256").await.ended();
    let kept = open("ES256").await.ended();

    publish(["EdDSA", "ES256"]);
    assert_eq!(status(&fixture, &tokens["EdDSA"]["token"]).await, 200);
    assert_eq!(withdrawn.await.code(), Code::InvalidToken);
    assert!(futures_util::FutureExt::now_or_never(kept).is_none());
}

#[tokio::test]
#[ignore = "needs PyJWT"]
async fn discovery_falls_back_to_oauth_metadata() {
    let tokens = token::from_pyjwt(token::ISSUER);
    let keys = json!({ "keys": [tokens["ES256"]["jwk"]] });
    for (issuer_path, place) in [
        ("", "/.well-known/oauth-authorization-server"),
        ("/acme", "/.well-known/oauth-authorization-server/acme"),
        ("/acme/", "/.well-known/openid-configuration/acme"),
        ("/acme", "/acme/.well-known/oauth-authorization-server"),
    ] {
        let metadata = async move |headers: HeaderMap| {
            let url = format!("http://{}", headers["host"].to_str().unwrap());
            Json(
                json!({ "issuer": format!("{url}{issuer_path}"), "jwks_uri": format!("{url}/keys") }),
            )
        };
        let routes = Router::new()
            .route(place, get(metadata))
            .route("/keys", get(Json(keys.clone())));
        let issuer = serve(routes).await + issuer_path;
        let checked = Jwt::builder(issuer, "api").build().unwrap().check().await;
        assert!(checked.is_ok(), "{place}: {checked:?}");
    }
}

#[tokio::test]
#[ignore = "needs PyJWT"]
async fn an_issuers_own_certificate_can_be_trusted() {
    let certificate = Certificate::authority_for("127.0.0.1", 2100);
    let another = Certificate::authority_for("127.0.0.1", 2100);
    let keys = json!({ "keys": [token::from_pyjwt(token::ISSUER)["ES256"]["jwk"]] });
    let listener = server::Listener::bind("127.0.0.1:0").await.unwrap();
    let listener = listener.tls(&certificate.pem, &certificate.key).unwrap();
    let url = listener.url().unwrap();
    tokio::spawn(listener.serve(
        Router::new().route("/", get(Json(keys))),
        std::future::pending(),
    ));
    for (trusted, expected) in [(certificate.pem, true), (another.pem, false)] {
        let jwt = Jwt::builder(token::ISSUER, "api")
            .jwks_url(&url)
            .ca_pem(trusted);
        assert_eq!(jwt.build().unwrap().check().await.is_ok(), expected);
    }
}

#[tokio::test]
#[ignore = "needs PyJWT"]
async fn an_rsa_key_that_is_too_short_to_be_used_is_reported() {
    let pem = "\
-----BEGIN PUBLIC KEY-----
MIGfMA0GCSqGSIb3DQEBAQUAA4GNADCBiQKBgQDO1XNC+9GBcidmxVRu6aPPZ4He
HHZGcDdVaU5tXVi/l4fKPE+IhrF0kvxByoFTMyZYKZ7gzhnqq9Nygo6HLQpiWSOa
zHpbHEDFIpjrEn4RYbcDWLv4A+ZtV/nm+2C1s4PJ81cVdGTkcusCmnc3TL62aGH+
USmlvCMXbtH+AYw2BwIDAQAB
-----END PUBLIC KEY-----
";
    let error = Jwt::builder("https://a", "api")
        .public_key_pem(pem)
        .build()
        .unwrap_err();
    assert!(error.to_string().contains("2,048"), "{error}");

    let (issuer, url, _) = start_issuer().await;
    let modulus = "____".repeat(43);
    *issuer.keys.lock().unwrap() = Some(vec![json!({ "kty": "RSA", "n": modulus, "e": "AQAB" })]);
    Jwt::builder(url, "api")
        .build()
        .unwrap()
        .check()
        .await
        .unwrap_err();
}

#[tokio::test]
#[ignore = "needs PyJWT"]
async fn every_public_key_in_a_pem_file_is_used() {
    let tokens = token::from_pyjwt(token::ISSUER);
    let names = ["RS256", "ES256", "PS256"];
    let pem = names
        .map(|name| tokens[name]["pem"].as_str().unwrap())
        .concat();
    let fixture = Fixture::with_jwt(Jwt::builder(token::ISSUER, "api").public_key_pem(pem)).await;
    for name in names {
        assert_eq!(
            status(&fixture, &tokens[name]["token"]).await,
            200,
            "{name}"
        );
    }
}

#[tokio::test]
async fn a_redirect_that_is_not_followed_is_named() {
    let url = serve(Router::new().fallback(async || axum::response::Redirect::to("/keys"))).await;
    let jwt = Jwt::builder(&url, "api").jwks_url(url).build().unwrap();
    let error = jwt.check().await.unwrap_err();
    assert!(error.to_string().contains("redirect"), "{error}");
}
