//! The sign-in page, and signing out.

use crate::console::browser::{BrowserRequest, Reply, SESSION_COOKIE};
use crate::console::flash::Flash;
use crate::console::form::Field;
use crate::console::form_error::FormError;
use crate::console::session;
use crate::console::view::Page;

pub(in crate::console) async fn sign_in(browser: BrowserRequest) -> Reply {
    let mut form_error = None;
    if let Some(form) = browser.posted() {
        let cookie = browser.random()?;
        match session::open(&browser, form.get("credential"), &cookie).await {
            Ok(()) => {
                let mut response = browser.redirect("");
                browser.set_cookie(&mut response, SESSION_COOKIE, Some(&cookie));
                return Ok(response);
            }
            Err(refusal) => {
                form_error = Some(FormError {
                    field: Some("credential"),
                    ..refusal
                })
            }
        }
    }
    let takes_tokens = browser.state().verifier().issuers().next().is_some();
    let field = Field::secret(
        "credential",
        if takes_tokens {
            "Management key or JWT"
        } else {
            "Management key"
        },
    );
    let form = browser.form(
        "Sign in",
        [field.help(
            "A key with the scope wardkey:manage or wardkey:admin. It is not kept in this browser.",
        )],
    );
    Ok(browser.respond(&browser.layout(Page::new("Sign in").narrow().with_form(form, form_error))))
}

pub(in crate::console) async fn sign_out(browser: BrowserRequest) -> Reply {
    if let Some(cookie) = browser.cookie(SESSION_COOKIE)
        && let Err(error) = session::close(&browser, &cookie).await
    {
        let status = FormError::from(error).status;
        return Err(browser.error_page(status, "You could not be signed out. Try again."));
    }
    Ok(session::to_sign_in(&browser, Flash::SignedOut))
}
