//! Uses the console as a browser would.

use axum::Router;
use wardkey_harness::Reply;

use super::requests::{fetch, send};

/// The `name=value` of the cookie that `reply` sets.
pub(crate) fn cookie(reply: &Reply) -> String {
    reply
        .header("set-cookie")
        .unwrap()
        .split(';')
        .next()
        .unwrap()
        .to_owned()
}

/// The `name=value` of a field in the form on `page`.
pub(crate) fn field(page: &Reply, name: &str) -> String {
    let value = page
        .text
        .split(&format!(r#"name="{name}" value=""#))
        .nth(1)
        .unwrap()
        .split('"')
        .next()
        .unwrap();
    format!("{name}={value}")
}

/// Gets `path`, which is relative to `/console`.
pub(crate) async fn get(app: &Router, cookie: &str, path: &str) -> Reply {
    fetch(app, &format!("/console{path}"), &[("cookie", cookie)]).await
}

/// Posts an encoded form to `path`, which is relative to `/console`.
pub(crate) async fn post(app: &Router, cookie: &str, path: &str, form: &str) -> Reply {
    send(
        app,
        http::Request::post(format!("/console{path}"))
            .header("cookie", cookie)
            .body(form.to_owned().into())
            .unwrap(),
    )
    .await
}

/// Signs in, and returns the session's cookie.
pub(crate) async fn sign_in(app: &Router, credential: &str) -> String {
    let page = get(app, "", "/sign-in").await;
    cookie(
        &post(
            app,
            &cookie(&page),
            "/sign-in",
            &format!("{}&credential={credential}", field(&page, "csrf")),
        )
        .await,
    )
}
