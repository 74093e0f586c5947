//! Lets scripts on other origins call Wardkey.
//!
//! tower-http decides the headers. Its layer is not put around the routes, since it would take
//! every `OPTIONS` request for a preflight, and the gateway forwards those that are not.

use std::convert::Infallible;
use std::future::ready;
use std::time::Duration;

use http::header::{ACCESS_CONTROL_REQUEST_METHOD, ORIGIN, VARY};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Response, Uri};
use tower::{Layer, ServiceExt, service_fn};
use tower_http::cors::{
    AllowHeaders, AllowMethods, AllowOrigin, CorsLayer, ExposeHeaders, preflight_request_headers,
};
use wardkey_core::InvalidValue;

const PREFLIGHT_LIFETIME: Duration = Duration::from_secs(600);

/// The origins whose scripts may call Wardkey from a browser.
///
/// ```
/// use wardkey_server::{CorsOrigins, Routers};
///
/// fn for_browsers(routers: Routers) -> Result<Routers, wardkey_core::InvalidValue> {
///     Ok(routers.cors_origins(CorsOrigins::new(["https://app.example.com"])?))
/// }
/// ```
#[derive(Clone, Debug)]
pub struct CorsOrigins {
    /// `None` allows every origin.
    origins: Option<Vec<HeaderValue>>,
    layer: CorsLayer,
}

impl CorsOrigins {
    /// Allows these origins, each a scheme and a host with any port. `*` allows all.
    ///
    /// # Errors
    ///
    /// Fails if an origin has no scheme, or has a path or a wildcard in its host.
    pub fn new(origins: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self, InvalidValue> {
        let mut allows_all = false;
        let mut listed = Vec::new();
        for origin in origins {
            let rule = "write a scheme and a host, as in https://app.example.com, or * for all";
            match origin.as_ref() {
                "*" => allows_all = true,
                text => listed.push(
                    as_browsers_send(text)
                        .ok_or_else(|| InvalidValue::new("origin", text, rule))?,
                ),
            }
        }
        let origins = (!allows_all).then_some(listed);
        // Cookies are never allowed, which is what lets `*` expose every header.
        let layer = CorsLayer::new()
            .allow_origin(
                origins
                    .clone()
                    .map_or_else(AllowOrigin::any, AllowOrigin::list),
            )
            .allow_methods(AllowMethods::mirror_request())
            .allow_headers(AllowHeaders::mirror_request())
            .expose_headers(ExposeHeaders::any())
            .max_age(PREFLIGHT_LIFETIME);
        Ok(Self { origins, layer })
    }

    pub(crate) fn allows_origin_of(&self, request: &HeaderMap) -> bool {
        let is_listed = |origin| self.origins.as_ref().is_none_or(|all| all.contains(origin));
        request.get(ORIGIN).is_some_and(is_listed)
    }

    /// The CORS headers for the answer to a request with these headers.
    pub(crate) async fn response_headers(
        &self,
        request: &HeaderMap,
        is_preflight: bool,
    ) -> HeaderMap {
        let mut stand_in = Request::new(());
        if is_preflight {
            *stand_in.method_mut() = Method::OPTIONS;
        }
        for name in preflight_request_headers() {
            if let Some(value) = request.get(&name) {
                stand_in.headers_mut().insert(name, value.clone());
            }
        }
        let empty = service_fn(|_| ready(Ok::<_, Infallible>(Response::new(()))));
        let Ok(response) = self.layer.layer(empty).oneshot(stand_in).await;
        response.into_parts().0.headers
    }
}

/// Whether a request with this method and these headers is a browser's preflight.
pub(crate) fn is_preflight(method: &str, headers: &HeaderMap) -> bool {
    method == Method::OPTIONS
        && headers.contains_key(ORIGIN)
        && headers.contains_key(ACCESS_CONTROL_REQUEST_METHOD)
}

/// Adds CORS headers to a response. A route that has set its own keeps them.
pub(crate) fn add_headers(cors: &HeaderMap, response: &mut HeaderMap) {
    for (name, value) in cors {
        if name == VARY || !response.contains_key(name) {
            response.append(name, value.clone());
        }
    }
}

/// Takes an upstream's own CORS headers out of its response.
pub(crate) fn remove_headers(response: &mut HeaderMap) {
    let names = response
        .keys()
        .filter(|name| name.as_str().starts_with("access-control-"));
    for name in names.cloned().collect::<Vec<HeaderName>>() {
        response.remove(name);
    }
}

/// The origin in lower case, without a last slash or the scheme's default port.
fn as_browsers_send(origin: &str) -> Option<HeaderValue> {
    let origin = origin.to_ascii_lowercase();
    let uri: Uri = origin.parse().ok()?;
    let scheme = uri.scheme_str()?;
    let authority = uri.authority()?;
    let has_bad_port = authority.as_str() != authority.host() && authority.port_u16().is_none();
    if uri.path() != "/" || has_bad_port || origin.contains(['*', '@', '?', '#', ',']) {
        return None;
    }
    let host = match (scheme, authority.port_u16()) {
        ("http", Some(80)) | ("https", Some(443)) => authority.host(),
        _ => authority.as_str(),
    };
    format!("{scheme}://{host}").parse().ok()
}
