//! A request by someone who may manage.

use std::fmt::Display;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::response::{IntoResponse, Response};
use http::header::RETRY_AFTER;
use wardkey_core::store::SessionRow;
use wardkey_core::{Digest, Principal, Timestamp};
use wardkey_manage::internal::ManagerExt;
use wardkey_manage::{Caller, Error, ErrorKind, Manager, PageRequest, Propagation};

use super::browser::{BrowserRequest, EarlyResponse, Reply, SESSION_COOKIE};
use super::fields::Fields;
use super::flash::{self, Flash};
use super::form::Field;
use super::form_error::FormError;
use super::session;
use super::state::ConsoleState;
use super::view::{Link, Page};
use crate::common::extract::Params;

/// How long a form that makes a secret can be sent, and so how long that is remembered.
const FORM_LIFETIME: Duration = Duration::from_secs(8 * 3600);
const OWNERS_PAGES: [(&str, &str); 2] = [("Keys", "/keys"), ("Agents", "/agents")];
const OPERATORS_PAGES: [(&str, &str); 10] = [
    ("Overview", ""),
    ("Keys", "/keys"),
    ("Agents", "/agents"),
    ("Services", "/services"),
    ("Grants", "/grants"),
    ("Owners", "/owners"),
    ("Plans", "/plans"),
    ("Audit", "/audit"),
    ("Webhooks", "/webhooks"),
    ("Nodes", "/nodes"),
];

pub(super) struct Visit {
    browser: BrowserRequest,
    manager: Manager,
    id: String,
    has_session: bool,
}

impl Deref for Visit {
    type Target = BrowserRequest;

    fn deref(&self) -> &BrowserRequest {
        &self.browser
    }
}

impl FromRequest<Arc<ConsoleState>> for Visit {
    type Rejection = EarlyResponse;

    async fn from_request(
        request: Request,
        state: &Arc<ConsoleState>,
    ) -> Result<Self, EarlyResponse> {
        let mut browser = BrowserRequest::from_request(request, state).await?;
        let params = Params::from_request_parts(browser.request_mut(), state).await;
        let id = params
            .map(|params| params.get("id").to_owned())
            .unwrap_or_default();
        let extensions = &browser.request().extensions;
        let callers = state.callers();
        let mut has_session = false;
        let caller = if let Some(caller) = extensions.get::<Caller>() {
            caller.clone()
        } else if let Some(who) = extensions.get::<Principal>() {
            callers
                .caller_for(who)
                .map_err(|error| refuse(&browser, error))?
        } else if let Some(cookie) = browser.cookie(SESSION_COOKIE) {
            has_session = true;
            session_caller(&browser, &cookie).await?
        } else {
            return Err(browser.redirect("/sign-in").into());
        };
        let manager = callers
            .act_as(caller, browser.request())
            .await
            .map_err(|error| refuse(&browser, error))?;
        Ok(Self {
            browser,
            manager,
            id,
            has_session,
        })
    }
}

impl Visit {
    /// The manager, acting with the visitor's rights.
    pub(super) fn manager(&self) -> &Manager {
        &self.manager
    }

    /// The `{id}` of the path.
    pub(super) fn id(&self) -> &str {
        &self.id
    }

    pub(super) fn is_operator(&self) -> bool {
        self.manager.caller().is_operator()
    }

    pub(super) fn require_operator(&self) -> Result<(), EarlyResponse> {
        if self.is_operator() {
            return Ok(());
        }
        let message = "this page is only for operators";
        self.or_error_page(Err(Error::new(ErrorKind::Forbidden, message)))
    }

    /// Turns an error into an error page that still has the visitor's navigation.
    pub(super) fn or_error_page<T>(&self, result: Result<T, Error>) -> Result<T, EarlyResponse> {
        result.map_err(|error| {
            let error = FormError::from(error);
            let back = self.link("Back to the console", "");
            let mut page = Page::error(error.status, &error.message, back);
            page.retry_after = error.retry_after;
            self.render(page).into()
        })
    }

    pub(super) fn show(&self, page: Page) -> Reply {
        Ok(self.render(page))
    }

    /// Goes to another page, which says what was done.
    pub(super) fn redirect_with_flash(
        &self,
        path: impl Display,
        flash: Flash,
        propagation: impl Into<Option<Propagation>>,
    ) -> Reply {
        let mut response = self.redirect(path);
        self.set_cookie(
            &mut response,
            flash::COOKIE,
            Some(&flash::write(flash, propagation.into())),
        );
        Ok(response)
    }

    /// A page that asks before doing something for good. `back` is where it was asked from.
    pub(super) fn confirm(
        &self,
        title: String,
        warning: &str,
        button: &'static str,
        back: impl Display,
    ) -> Reply {
        let form = self.form(button, []).dangerous().cancel(self.url(back));
        self.show(
            Page::new(title)
                .narrow()
                .lead(warning)
                .with_form(form, None),
        )
    }

    pub(super) fn paging(&self, rows: u32) -> PageRequest {
        PageRequest::default()
            .limit(rows)
            .after(self.query().get("cursor").to_owned())
    }

    /// Links to the first and next page of a list, by the query parameter `name`.
    pub(super) fn paging_links(
        &self,
        name: &str,
        next: Option<String>,
        labels: [&str; 2],
    ) -> Vec<Link> {
        let [first_label, next_label] = labels;
        let mut links = Vec::new();
        if self.query().non_empty(name).is_some() {
            links.push(Link::new(first_label, self.query().with(name, "")));
        }
        if let Some(cursor) = next {
            links.push(Link::new(next_label, self.query().with(name, &cursor)));
        }
        links
    }

    /// A hidden field that lets its form be sent only once, with `consume_single_use`.
    pub(super) fn single_use_field(&self) -> Result<Field, EarlyResponse> {
        Ok(Field::hidden(
            "once",
            format!("{}.{}", self.manager.now().as_millis(), self.random()?),
        ))
    }

    /// Stops, and goes to `back`, if the form has been sent before, to any node.
    pub(super) async fn consume_single_use(
        &self,
        form: &Fields,
        back: impl Display,
    ) -> Result<(), EarlyResponse> {
        let id = form.get("once");
        let now = self.manager.now();
        let made = id
            .split_once('.')
            .and_then(|(millis, _)| millis.parse().ok())
            .map(Timestamp::from_millis);
        let Some(end) = made
            .map(|made| made.min(now).saturating_add(FORM_LIFETIME))
            .filter(|end| now < *end)
        else {
            return self.or_error_page(Err(Error::new(
                ErrorKind::Invalid,
                "this form is out of date; open it again",
            )));
        };
        let insert = async {
            let owner = self
                .manager
                .caller()
                .owner_id()
                .cloned()
                .map_or_else(|| "operator".parse(), Ok)?;
            let row = SessionRow::new(Digest::of(format!("form {id}")), owner, String::new(), end);
            Ok(self.manager.store()?.insert_session(&row).await?)
        };
        if self.or_error_page(insert.await)? {
            Ok(())
        } else {
            Err(self
                .redirect_with_flash(back, Flash::Repeated, None)?
                .into())
        }
    }

    fn render(&self, mut page: Page) -> Response {
        let retry_after = page.retry_after.take();
        let mut layout = self.layout(page);
        let here = self
            .request()
            .uri
            .path()
            .split('/')
            .nth(2)
            .unwrap_or_default()
            .trim_end_matches('s');
        let pages: &[(&str, &str)] = if self.is_operator() {
            &OPERATORS_PAGES
        } else {
            &OWNERS_PAGES
        };
        let entry = |(label, path): &(&str, &str)| {
            (
                self.link(*label, path),
                path.trim_matches('/').trim_end_matches('s') == here,
            )
        };
        layout.navigation = pages.iter().map(entry).collect();
        layout.visitor = self.manager.caller().owner_id().map(Into::into);
        layout.can_sign_out = self.has_session;
        let mut response = self.respond(&layout);
        if let Some(wait) = retry_after {
            response.headers_mut().insert(RETRY_AFTER, wait);
        }
        response
    }
}

async fn session_caller(browser: &BrowserRequest, cookie: &str) -> Result<Caller, EarlyResponse> {
    let who = session::resume(browser, cookie)
        .await
        .map_err(|error| refuse(browser, error))?;
    who.and_then(|who| browser.state().callers().caller_for(&who).ok())
        .ok_or_else(|| session::to_sign_in(browser, Flash::SessionEnded).into())
}

fn refuse(browser: &BrowserRequest, error: impl Into<FormError>) -> EarlyResponse {
    let error = error.into();
    let mut response = browser
        .error_page(error.status, &error.message)
        .into_response();
    if let Some(wait) = error.retry_after {
        response.headers_mut().insert(RETRY_AFTER, wait);
    }
    response.into()
}
