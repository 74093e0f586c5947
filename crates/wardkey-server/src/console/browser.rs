//! A request to the console, whoever sent it: where it is mounted, its cookies, and its form.

use std::sync::Arc;

use askama::Template;
use axum::extract::{FromRequest, OriginalUri, Request};
use axum::response::{Html, IntoResponse, Redirect, Response};
use cookie::{Cookie, SameSite};
use http::header::{COOKIE, HOST, ORIGIN, SET_COOKIE};
use http::request::Parts;
use http::{Method, StatusCode};
use wardkey_core::Digest;
use wardkey_core::internal::is_loopback;

use super::fields::Fields;
use super::flash;
use super::form::{Field, Form};
use super::state::ConsoleState;
use super::view::{Layout, Link, Page};
use crate::common::extract::read_body;

pub(super) const SESSION_COOKIE: &str = "wardkey_session";
/// The cookie that forms are tied to while there is no session of the console's own.
const CSRF_COOKIE: &str = "wardkey_csrf";
const MAX_FORM_BYTES: usize = 256 * 1024;

/// A response that ends a handler early. Boxed, as it is the error of every result here.
pub(super) struct EarlyResponse(Box<Response>);

impl From<Response> for EarlyResponse {
    fn from(response: Response) -> Self {
        Self(Box::new(response))
    }
}

pub(super) type Reply = Result<Response, EarlyResponse>;

impl IntoResponse for EarlyResponse {
    fn into_response(self) -> Response {
        *self.0
    }
}

pub(super) struct BrowserRequest {
    state: Arc<ConsoleState>,
    request: Parts,
    base: String,
    query: Fields,
    posted: Option<Fields>,
    /// What the CSRF token is derived from: the session's cookie, or else the CSRF cookie.
    secret: String,
}

impl FromRequest<Arc<ConsoleState>> for BrowserRequest {
    type Rejection = EarlyResponse;

    async fn from_request(
        request: Request,
        state: &Arc<ConsoleState>,
    ) -> Result<Self, EarlyResponse> {
        let (request, body) = request.into_parts();
        let original = request
            .extensions
            .get()
            .map_or(&request.uri, |OriginalUri(uri)| uri);
        // The prefix goes into redirects and cookies, and a host can put a parameter in it.
        let is_plain = |prefix: &&str| {
            !prefix.starts_with("//")
                && prefix
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || b"/._~%@:+=-".contains(&byte))
        };
        let prefix = original
            .path()
            .strip_suffix(request.uri.path())
            .filter(is_plain);
        let Some(prefix) = prefix else {
            return Err(StatusCode::BAD_REQUEST.into_response().into());
        };
        let base = format!("{prefix}/console");
        let query = Fields::parse(request.uri.query().unwrap_or_default().as_bytes());
        let mut browser = Self {
            state: Arc::clone(state),
            request,
            base,
            query,
            posted: None,
            secret: String::new(),
        };
        browser.secret = match browser
            .cookie(SESSION_COOKIE)
            .or_else(|| browser.cookie(CSRF_COOKIE))
        {
            Some(secret) => secret,
            None => browser.random()?,
        };
        // Pages repeat their query in filters and links.
        if browser.query.contains_secret() {
            let message = "That holds a secret key. Search for a key by its hint or its id.";
            return Err(browser.error_page(StatusCode::BAD_REQUEST, message));
        }
        if browser.request.method == Method::POST {
            let body = read_body(body, MAX_FORM_BYTES).await.map_err(|problem| {
                let (status, _, detail) = problem.into_parts();
                browser.error_page(status, &detail)
            })?;
            let form = Fields::parse(&body);
            if !browser.is_same_origin()
                || Digest::of(form.get("csrf")) != Digest::of(browser.csrf())
            {
                return Err(browser.error_page(
                    StatusCode::FORBIDDEN,
                    "This form came from another site, or is out of date. Reload its page \
                 and try again.",
                ));
            }
            browser.posted = Some(form);
        }
        Ok(browser)
    }
}

impl BrowserRequest {
    pub(super) fn state(&self) -> &ConsoleState {
        &self.state
    }

    pub(super) fn request(&self) -> &Parts {
        &self.request
    }

    pub(super) fn request_mut(&mut self) -> &mut Parts {
        &mut self.request
    }

    /// The console's path, with the prefix that the host mounted the console under.
    pub(super) fn base(&self) -> &str {
        &self.base
    }

    pub(super) fn query(&self) -> &Fields {
        &self.query
    }

    /// The form of a POST, which has passed the checks against forgery.
    pub(super) fn posted(&self) -> Option<&Fields> {
        self.posted.as_ref()
    }

    pub(super) fn cookie(&self, name: &str) -> Option<String> {
        let lines = self
            .request
            .headers
            .get_all(COOKIE)
            .iter()
            .map(|line| String::from_utf8_lossy(line.as_bytes()));
        let mut cookies = lines.flat_map(Cookie::split_parse).flatten();
        cookies
            .find(|cookie| cookie.name() == name && !cookie.value().is_empty())
            .map(|cookie| cookie.value().to_owned())
    }

    /// Sets a cookie that ends with the browser, or with `None` removes it.
    pub(super) fn set_cookie(&self, response: &mut Response, name: &str, value: Option<&str>) {
        let cookie = Cookie::build((name, value.unwrap_or_default()))
            .path(&self.base)
            .http_only(true)
            .same_site(SameSite::Lax);
        let is_secure = self
            .state
            .public_url()
            .or(self.header(ORIGIN.as_str()))
            .is_some_and(|origin| origin.starts_with("https:"));
        let cookie = if value.is_some() {
            cookie
        } else {
            cookie.removal()
        };
        if let Ok(header) = cookie.secure(is_secure).to_string().try_into() {
            response.headers_mut().append(SET_COOKIE, header);
        }
    }

    pub(super) fn csrf(&self) -> String {
        hex::encode(Digest::of(format!("csrf {}", self.secret)).as_bytes())
    }

    pub(super) fn random(&self) -> Result<String, EarlyResponse> {
        let random = Digest::random().map_err(|error| {
            self.error_page(StatusCode::SERVICE_UNAVAILABLE, &error.to_string())
        })?;
        Ok(hex::encode(random.as_bytes()))
    }

    /// The scheme and host that the visitor uses.
    pub(super) fn origin(&self) -> String {
        let host = self.host().unwrap_or("localhost");
        let scheme = if is_loopback(host.rsplit_once(':').map_or(host, |(name, _port)| name)) {
            "http"
        } else {
            "https"
        };
        let named = self.state.public_url().or(self.header(ORIGIN.as_str()));
        named.map_or_else(|| format!("{scheme}://{host}"), Into::into)
    }

    pub(super) fn url(&self, path: impl std::fmt::Display) -> String {
        format!("{}{path}", self.base)
    }

    pub(super) fn link(&self, label: impl Into<String>, path: impl std::fmt::Display) -> Link {
        Link::new(label, self.url(path))
    }

    pub(super) fn redirect(&self, path: impl std::fmt::Display) -> Response {
        Redirect::to(&self.url(path)).into_response()
    }

    /// A form that posts to this page. After a POST, the form holds what was typed.
    pub(super) fn form(
        &self,
        submit: &'static str,
        fields: impl IntoIterator<Item = Field>,
    ) -> Form {
        Form::new(self.csrf(), self.posted.as_ref(), submit, fields)
    }

    pub(super) fn layout(&self, page: Page) -> Layout {
        let notice = self
            .cookie(flash::COOKIE)
            .and_then(|value| flash::read(&value));
        Layout {
            page,
            base: self.base.clone(),
            csrf: self.csrf(),
            notice,
            navigation: Vec::new(),
            visitor: None,
            can_sign_out: false,
        }
    }

    pub(super) fn respond(&self, layout: &Layout) -> Response {
        let Ok(html) = layout.render() else {
            return StatusCode::INTERNAL_SERVER_ERROR.into_response();
        };
        let mut response = (layout.page.status, Html(html)).into_response();
        if self
            .cookie(SESSION_COOKIE)
            .or_else(|| self.cookie(CSRF_COOKIE))
            .is_none()
        {
            self.set_cookie(&mut response, CSRF_COOKIE, Some(&self.secret));
        }
        if layout.notice.is_some() {
            self.set_cookie(&mut response, flash::COOKIE, None);
        }
        response
    }

    /// An error page for someone who is not known to be signed in.
    pub(super) fn error_page(&self, status: StatusCode, message: &str) -> EarlyResponse {
        let page = Page::error(status, message, self.link("Back to the console", ""));
        self.respond(&self.layout(page)).into()
    }

    /// A browser says where a form came from. Other clients cannot be tricked into sending one.
    fn is_same_origin(&self) -> bool {
        match (self.header("sec-fetch-site"), self.header(ORIGIN.as_str())) {
            (Some(site), _) => site == "same-origin" || site == "none",
            (None, Some(origin)) => {
                Some(origin) == self.state.public_url()
                    || origin
                        .split_once("://")
                        .is_some_and(|(_, host)| Some(host) == self.host())
            }
            (None, None) => true,
        }
    }

    fn host(&self) -> Option<&str> {
        self.header(HOST.as_str()).or_else(|| {
            self.request
                .uri
                .authority()
                .map(|authority| authority.as_str())
        })
    }

    fn header(&self, name: &str) -> Option<&str> {
        self.request
            .headers
            .get(name)
            .map(|value| value.to_str().unwrap_or_default())
    }
}
