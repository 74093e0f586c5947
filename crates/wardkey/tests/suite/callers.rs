//! Every management route against every kind of caller.

use std::collections::BTreeSet;

use axum::Router;
use serde_json::{Value, json};
use wardkey::*;

use crate::support::*;

/// The statuses of a route that names `ada`'s things, for callers who are not operators.
#[derive(Clone, Copy)]
struct Access {
    ada: u16,
    other_owner: u16,
}

impl Access {
    const fn new(ada: u16, other_owner: u16) -> Self {
        Self { ada, other_owner }
    }
}

const OWN: Access = Access::new(200, 404);
const ANY: Access = Access::new(200, 200);
const OPERATORS: Access = Access::new(403, 403);
/// Creating for `ada`, which is forbidden to another owner rather than hidden.
const CREATE_OWN: Access = Access::new(200, 403);
/// An operator's action on something that only `ada` can see.
const OPERATORS_ON_OWN: Access = Access::new(403, 404);

/// Each route as a method, a path, a body and who may use it. A removal comes after the routes that
/// need what it removes.
fn management_routes() -> Vec<(&'static str, &'static str, Value, Access)> {
    let none = || Value::Null;
    vec![
        (
            "POST",
            "/v1/keys",
            json!({ "name": "new", "owner": "ada" }),
            CREATE_OWN,
        ),
        ("GET", "/v1/keys", none(), ANY),
        ("GET", "/v1/keys/{id}", none(), OWN),
        ("PATCH", "/v1/keys/{id}", json!({ "name": "renamed" }), OWN),
        ("POST", "/v1/keys/{id}/rotate", json!({}), OWN),
        ("POST", "/v1/keys/{id}/refill", json!({}), OPERATORS_ON_OWN),
        ("GET", "/v1/keys/{id}/usage", none(), OWN),
        ("GET", "/v1/keys/{id}/refusals", none(), OWN),
        ("DELETE", "/v1/keys/{id}", none(), OWN),
        (
            "POST",
            "/v1/agents",
            json!({ "name": "new bot", "owner": "ada" }),
            CREATE_OWN,
        ),
        ("GET", "/v1/agents", none(), ANY),
        ("GET", "/v1/agents/{id}", none(), OWN),
        ("GET", "/v1/agents/{id}/usage", none(), OWN),
        (
            "PATCH",
            "/v1/agents/{id}",
            json!({ "name": "renamed" }),
            OWN,
        ),
        ("PUT", "/v1/agents/{id}/services/{name}", none(), OWN),
        ("DELETE", "/v1/agents/{id}/services/{name}", none(), OWN),
        ("DELETE", "/v1/agents/{id}", none(), OWN),
        ("POST", "/v1/services", json!({ "name": "new" }), OPERATORS),
        ("GET", "/v1/services", none(), ANY),
        ("GET", "/v1/services/{name}/usage", none(), OPERATORS),
        (
            "PATCH",
            "/v1/services/{name}",
            json!({ "open": false }),
            OPERATORS,
        ),
        ("DELETE", "/v1/services/{name}", none(), OPERATORS),
        ("POST", "/v1/plans", json!({ "name": "billing" }), OPERATORS),
        ("GET", "/v1/plans", none(), OPERATORS),
        ("GET", "/v1/plans/{name}", none(), OPERATORS),
        (
            "PATCH",
            "/v1/plans/{name}",
            json!({ "quota": null }),
            OPERATORS,
        ),
        ("DELETE", "/v1/plans/{name}", none(), OPERATORS),
        ("GET", "/v1/audit", none(), ANY),
        ("GET", "/v1/nodes", none(), OPERATORS),
        ("GET", "/v1/owners", none(), OPERATORS),
        ("GET", "/v1/owners/{id}", none(), OWN),
        (
            "PATCH",
            "/v1/owners/{id}",
            json!({ "email": "ada@example.com" }),
            OPERATORS_ON_OWN,
        ),
        ("GET", "/v1/owners/{id}/usage", none(), OWN),
        (
            "POST",
            "/v1/owners/{id}/refill",
            json!({}),
            OPERATORS_ON_OWN,
        ),
        ("DELETE", "/v1/owners/{id}", none(), OPERATORS_ON_OWN),
    ]
}

#[tokio::test]
async fn the_table_lists_every_management_route() {
    let fixture = Fixture::new().await;
    let document = fetch(&fixture.wardkey.routers().openapi(), "/openapi.json", &[])
        .await
        .json;
    let mut documented = BTreeSet::new();
    for (path, item) in document["paths"].as_object().unwrap() {
        for (method, operation) in item.as_object().unwrap() {
            if !["verification", "health"].contains(&operation["tags"][0].as_str().unwrap()) {
                documented.insert(format!("{} {path}", method.to_uppercase()));
            }
        }
    }
    assert_eq!(
        documented,
        management_routes()
            .iter()
            .map(|(method, path, ..)| format!("{method} {path}"))
            .collect()
    );
}

#[tokio::test]
async fn each_caller_can_do_exactly_what_is_theirs_to_do() {
    for caller in [
        "admin key",
        "host's admin",
        "own key",
        "host's user",
        "other's key",
        "other user",
        "plain key",
        "wildcard key",
        "agent's admin key",
        "revoked key",
        "nobody",
    ] {
        let fixture = Fixture::new().await;
        fixture
            .wardkey
            .services()
            .create(NewService::new("billing").open(true))
            .await
            .unwrap();
        let key = fixture.create_key(ada_key()).await;
        let agent = fixture
            .wardkey
            .agents()
            .create(NewAgent::new("ada", "bot"))
            .await
            .unwrap();
        let issued = fixture
            .create_key(match caller {
                "admin key" | "revoked key" => NewKey::new("root", "k").scope(Scope::ADMIN),
                "own key" => NewKey::new("ada", "k").scope(Scope::MANAGE),
                "other's key" => NewKey::new("grace", "k").scope(Scope::MANAGE),
                "wildcard key" => NewKey::new("ada", "k")
                    .scope("*")
                    .scope("wardkey:*")
                    .scope(Scope::VERIFY),
                "agent's admin key" => NewKey::named("k").agent(agent.id()).scope(Scope::ADMIN),
                _ => NewKey::new("ada", "k"),
            })
            .await;
        if caller == "revoked key" {
            fixture.wardkey.keys().revoke(issued.id()).await.unwrap();
        }
        let signed_in = match caller {
            "host's admin" => Some(Caller::admin("root".parse().unwrap())),
            "host's user" => Some(Caller::owner("ada".parse().unwrap())),
            "other user" => Some(Caller::owner("grace".parse().unwrap())),
            _ => None,
        };
        let app = Router::new().nest("/orgs/{id}", fixture.wardkey.routers().management());

        for (method, route, body, access) in management_routes() {
            let expected = match caller {
                "admin key" | "host's admin" => 200,
                "own key" | "host's user" => access.ada,
                "other's key" | "other user" => access.other_owner,
                "revoked key" | "nobody" => 401,
                _ => 403,
            };
            let creates = method == "POST" && !route.contains('{');
            let expected = if expected == 200 && creates {
                201
            } else {
                expected
            };
            let id = match route.split('/').nth(2) {
                Some("keys") => key.id().as_str(),
                Some("agents") => agent.id().as_str(),
                _ => "ada",
            };
            let path = format!(
                "/orgs/7{}",
                route.replace("{id}", id).replace("{name}", "billing")
            );
            let credential = match &signed_in {
                None if caller == "nobody" => ("accept", "*/*"),
                None => ("x-api-key", issued.secret().expose()),
                Some(_) => ("authorization", "Bearer the-hosts-own-session"),
            };
            let mut request = request(method, &path, &[credential], body);
            if let Some(caller) = &signed_in {
                request.extensions_mut().insert(caller.clone());
            }
            let reply = send(&app, request).await;
            assert_eq!(
                reply.status, expected,
                "{caller}: {method} {route}: {}",
                reply.text
            );
            if caller.starts_with("other") && reply.status == 200 {
                assert!(
                    !reply.text.contains(r#""ada""#),
                    "{caller}: {route}: {}",
                    reply.text
                );
            }
        }
    }
}

#[tokio::test]
async fn a_guard_stands_before_every_management_action() {
    let fixture = Fixture::new().await;
    let admin = fixture.create_key(ada_key().scope(Scope::ADMIN)).await;
    let app = fixture
        .wardkey
        .routers()
        .guard(|_, request| {
            let has_code = request.headers.contains_key("x-one-time-code");
            async move {
                if has_code {
                    Ok(())
                } else {
                    Err(Error::new(ErrorKind::Forbidden, "enter your code"))
                }
            }
        })
        .management();
    let key = ("x-api-key", admin.secret().expose());
    for (method, route, body, _) in management_routes() {
        let reply = send(
            &app,
            request(method, &route.replace(['{', '}'], ""), &[key], body),
        )
        .await;
        assert_eq!(reply.status, 403, "{method} {route}: {}", reply.text);
        assert_eq!(reply.json["detail"], "enter your code", "{method} {route}");
    }
    fetch(&app, "/v1/keys", &[key, ("x-one-time-code", "1")])
        .await
        .expect(200);
}
