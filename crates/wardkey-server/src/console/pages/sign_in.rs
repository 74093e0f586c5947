//! The sign-in page, and signing out.

use crate::console::browser::{Browser, Reply, SESSION};
use crate::console::flash::Done;
use crate::console::form::Field;
use crate::console::form_error::Mistake;
use crate::console::session;
use crate::console::view::Page;

pub(in crate::console) async fn sign_in(browser: Browser) -> Reply {
    let mut mistake = None;
    if let Some(form) = browser.posted() {
        let cookie = browser.random()?;
        match session::open(&browser, form.get("credential"), &cookie).await {
            Ok(()) => {
                let mut response = browser.redirect("");
                browser.set_cookie(&mut response, SESSION, Some(&cookie));
                return Ok(response);
            }
            Err(refusal) => {
                mistake = Some(Mistake {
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
    Ok(browser.respond(&browser.frame(Page::new("Sign in").narrow().with_form(form, mistake))))
}

pub(in crate::console) async fn sign_out(browser: Browser) -> Reply {
    if let Some(cookie) = browser.cookie(SESSION)
        && let Err(error) = session::close(&browser, &cookie).await
    {
        let status = Mistake::from(error).status;
        return Err(browser.stop(status, "You could not be signed out. Try again."));
    }
    Ok(session::to_sign_in(&browser, Done::SignedOut))
}
