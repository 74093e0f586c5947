//! A request by someone who may manage.

use std::fmt::Display;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::response::Response;

use http::header::RETRY_AFTER;
use wardkey_core::store::SessionRow;
use wardkey_core::{Digest, Principal, Timestamp};
use wardkey_manage::internal::ManagerExt;
use wardkey_manage::{Caller, Error, ErrorKind, Manager, PageRequest, Propagation};

use super::browser::{Browser, Reply, SESSION, Stop};
use super::fields::Fields;
use super::flash::{self, Done};
use super::form::Field;
use super::form_error::Mistake;
use super::session;
use super::state::ConsoleState;
use super::view::{Link, Page};
use crate::common::extract::Params;

/// How long a form that makes a secret can be sent, and so how long that is remembered.
const FORM_LIFETIME: Duration = Duration::from_secs(8 * 3600);
const OWNERS_PAGES: [(&str, &str); 2] = [("Keys", "/keys"), ("Agents", "/agents")];
const OPERATORS_PAGES: [(&str, &str); 8] = [
    ("Overview", ""),
    ("Keys", "/keys"),
    ("Agents", "/agents"),
    ("Services", "/services"),
    ("Grants", "/grants"),
    ("Owners", "/owners"),
    ("Audit", "/audit"),
    ("Nodes", "/nodes"),
];

pub(super) struct Visit {
    browser: Browser,
    pub(super) manager: Manager,
    /// The `{id}` of the path.
    pub(super) id: String,
    has_session: bool,
}

impl Deref for Visit {
    type Target = Browser;

    fn deref(&self) -> &Browser {
        &self.browser
    }
}

impl FromRequest<Arc<ConsoleState>> for Visit {
    type Rejection = Stop;

    async fn from_request(request: Request, state: &Arc<ConsoleState>) -> Result<Self, Stop> {
        let mut browser = Browser::from_request(request, state).await?;
        let params = Params::from_request_parts(&mut browser.request, state).await;
        let id = params
            .map(|params| params.get("id").to_owned())
            .unwrap_or_default();
        let stop = |mistake: Mistake| {
            let mut stop = browser.stop(mistake.status, &mistake.message);
            stop.0
                .headers_mut()
                .extend(mistake.retry_after.map(|wait| (RETRY_AFTER, wait)));
            stop
        };
        let extensions = &browser.request.extensions;
        let (caller, has_session) = match (
            extensions.get::<Caller>(),
            extensions.get::<Principal>(),
            browser.cookie(SESSION),
        ) {
            (Some(caller), ..) => (caller.clone(), false),
            (_, Some(who), _) => (
                state
                    .callers()
                    .caller_for(who)
                    .map_err(|error| stop(error.into()))?,
                false,
            ),
            (.., Some(cookie)) => {
                let who = session::resume(&browser, &cookie).await.map_err(stop)?;
                let caller = who.and_then(|who| state.callers().caller_for(&who).ok());
                (
                    caller.ok_or_else(|| {
                        Stop(session::to_sign_in(&browser, Done::SessionEnded).into())
                    })?,
                    true,
                )
            }
            _ => return Err(Stop(browser.redirect("/sign-in").into())),
        };
        let manager = state
            .callers()
            .act_as(caller, &browser.request)
            .await
            .map_err(|error| stop(error.into()))?;
        Ok(Self {
            browser,
            manager,
            id,
            has_session,
        })
    }
}

impl Visit {
    pub(super) fn is_operator(&self) -> bool {
        self.manager.caller().is_operator()
    }

    pub(super) fn require_operator(&self) -> Result<(), Stop> {
        let refusal = || Error::new(ErrorKind::Forbidden, "this page is only for operators");
        self.need(self.is_operator().then_some(()).ok_or_else(refusal))
    }

    /// What a page cannot be shown without.
    pub(super) fn need<T>(&self, result: Result<T, Error>) -> Result<T, Stop> {
        result.map_err(|error| {
            let Mistake {
                status, message, ..
            } = error.into();
            Stop(
                self.render(Page::error(
                    status,
                    &message,
                    self.link("Back to the console", ""),
                ))
                .into(),
            )
        })
    }

    pub(super) fn show(&self, page: Page) -> Reply {
        Ok(self.render(page))
    }

    /// Goes to another page, which says what was done.
    pub(super) fn done(
        &self,
        path: impl Display,
        done: Done,
        spread: impl Into<Option<Propagation>>,
    ) -> Reply {
        let mut response = self.redirect(path);
        self.set_cookie(
            &mut response,
            flash::COOKIE,
            Some(&flash::write(done, spread.into())),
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
            .after(self.query.get("cursor").to_owned())
    }

    /// Links to the first and next page of a list, by the query parameter `name`.
    pub(super) fn pages(&self, name: &str, next: Option<String>, labels: [&str; 2]) -> Vec<Link> {
        let first = (!self.query.get(name).is_empty())
            .then(|| Link::new(labels[0], self.query.with(name, "")));
        first
            .into_iter()
            .chain(next.map(|cursor| Link::new(labels[1], self.query.with(name, &cursor))))
            .collect()
    }

    /// A field that lets its form be sent only once.
    pub(super) fn once(&self) -> Result<Field, Stop> {
        Ok(Field::hidden(
            "once",
            format!("{}.{}", self.manager.now().as_millis(), self.random()?),
        ))
    }

    /// Stops, and goes to `back`, if the form has been sent before, to any node.
    pub(super) async fn claim(&self, form: &Fields, back: impl Display) -> Result<(), Stop> {
        let (id, now) = (form.get("once"), self.manager.now());
        let made = id
            .split_once('.')
            .and_then(|(millis, _)| millis.parse().ok())
            .map(Timestamp::from_millis);
        let Some(end) = made
            .map(|made| made.min(now).saturating_add(FORM_LIFETIME))
            .filter(|end| now < *end)
        else {
            return self.need(Err(Error::new(
                ErrorKind::Invalid,
                "this form is out of date; open it again",
            )));
        };
        let claim = async {
            let owner = self
                .manager
                .caller()
                .owner_id()
                .cloned()
                .map_or_else(|| "operator".parse(), Ok)?;
            let row = SessionRow::new(Digest::of(format!("form {id}")), owner, String::new(), end);
            Ok(self.manager.store()?.insert_session(&row).await?)
        };
        if self.need(claim.await)? {
            Ok(())
        } else {
            Err(Stop(self.done(back, Done::Repeated, None)?.into()))
        }
    }

    fn render(&self, page: Page) -> Response {
        let mut frame = self.frame(page);
        let here = self
            .request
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
        frame.navigation = pages.iter().map(entry).collect();
        frame.visitor = self.manager.caller().owner_id().map(Into::into);
        frame.can_sign_out = self.has_session;
        self.respond(&frame)
    }
}
