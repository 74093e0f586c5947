//! The web console. Pages are built from the parts in `view`, and every rule is `wardkey-manage`'s.

mod browser;
mod chart;
mod fields;
mod flash;
mod form;
mod form_error;
mod format;
mod pages;
mod session;
mod state;
mod view;
mod visit;

use std::sync::Arc;

use axum::Router;
use axum::middleware::map_response;
use axum::response::Response;
use axum::routing::{any, get, post};
use http::HeaderValue;
use http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY};

use self::pages::{
    agents, audit, keys, not_found, operations, overview, owners, plans, services, sign_in,
};
pub(crate) use self::state::ConsoleState;

const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; \
    form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

pub(crate) fn routes() -> Router<Arc<ConsoleState>> {
    let asset =
        |kind: &'static str, text: &'static str| get(async move || ([(CONTENT_TYPE, kind)], text));
    // A page's handler takes both its GET and its form's POST.
    let pages = [
        ("", get(overview::show)),
        ("/", get(overview::show)),
        ("/sign-in", get(sign_in::sign_in).post(sign_in::sign_in)),
        ("/sign-out", post(sign_in::sign_out)),
        ("/keys", get(keys::list)),
        ("/keys/new", get(keys::create).post(keys::create)),
        ("/keys/{id}", get(keys::show)),
        ("/keys/{id}/edit", get(keys::edit).post(keys::edit)),
        ("/keys/{id}/rotate", get(keys::rotate).post(keys::rotate)),
        ("/keys/{id}/revoke", get(keys::revoke).post(keys::revoke)),
        ("/keys/{id}/refill", get(keys::refill).post(keys::refill)),
        ("/agents", get(agents::list)),
        ("/agents/new", get(agents::create).post(agents::create)),
        ("/agents/{id}", get(agents::show).post(agents::show)),
        (
            "/agents/{id}/retire",
            get(agents::retire).post(agents::retire),
        ),
        ("/owners", get(owners::list)),
        ("/owner", get(owners::show).post(owners::show)),
        ("/owner/erase", get(owners::erase).post(owners::erase)),
        ("/owner/refill", get(owners::refill).post(owners::refill)),
        ("/plans", get(plans::list).post(plans::list)),
        ("/plans/{id}", get(plans::edit).post(plans::edit)),
        ("/plans/{id}/remove", get(plans::remove).post(plans::remove)),
        ("/services", get(services::list).post(services::list)),
        ("/services/{id}", get(services::edit).post(services::edit)),
        (
            "/services/{id}/remove",
            get(services::remove).post(services::remove),
        ),
        ("/grants", get(services::grants).post(services::grants)),
        ("/audit", get(audit::list)),
        ("/webhooks", get(operations::webhooks)),
        ("/nodes", get(operations::nodes)),
        (
            "/assets/console.css",
            asset(
                "text/css; charset=utf-8",
                include_str!("../../assets/console.css"),
            ),
        ),
        (
            "/assets/console.js",
            asset(
                "text/javascript; charset=utf-8",
                include_str!("../../assets/console.js"),
            ),
        ),
        (
            "/assets/icon.svg",
            asset("image/svg+xml", include_str!("../../assets/icon.svg")),
        ),
        ("/{*rest}", any(not_found::show)),
    ];
    let mut router = Router::new();
    for (path, page) in pages {
        router = router.route(&format!("/console{path}"), page);
    }
    router.layer(map_response(harden))
}

async fn harden(mut response: Response) -> Response {
    response
        .headers_mut()
        .insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
    // With `no-referrer`, a browser would send `Origin: null` with the console's own forms.
    response
        .headers_mut()
        .insert(REFERRER_POLICY, HeaderValue::from_static("same-origin"));
    response
}
