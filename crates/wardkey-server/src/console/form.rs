//! Forms: what is shown, what comes back, and what was wrong with it.

use askama::Template;
use http::header::RETRY_AFTER;
use http::{HeaderValue, StatusCode};
use wardkey_core::Rejection;
use wardkey_core::internal::contains_key;
use wardkey_manage::Error;

use super::browser::Browser;
use crate::common::problem::classify;

/// The pairs of a query or a posted form.
#[derive(Clone, Default)]
pub(super) struct Fields(Vec<(String, String)>);

impl Fields {
    pub(super) fn parse(encoded: &[u8]) -> Self {
        Self(
            form_urlencoded::parse(encoded)
                .map(|(name, value)| (name.into(), value.trim().into()))
                .collect(),
        )
    }

    /// The value, or nothing.
    pub(super) fn get(&self, name: &str) -> &str {
        self.all(name).next().unwrap_or_default()
    }

    /// The value, unless it is empty.
    pub(super) fn given(&self, name: &str) -> Option<&str> {
        Some(self.get(name)).filter(|value| !value.is_empty())
    }

    /// The value, if it is not the one that the form showed. Only those are saved, so a form that
    /// was left open does not undo someone else's edit.
    pub(super) fn changed(&self, name: &str) -> Option<&str> {
        Some(self.get(name)).filter(|value| *value != self.get(&format!("was.{name}")))
    }

    pub(super) fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.0
            .iter()
            .filter(move |(given, _)| given == name)
            .map(|(_, value)| value.as_str())
    }

    /// Whether a key was pasted into any name or value.
    pub(super) fn holds_secret(&self) -> bool {
        self.0
            .iter()
            .any(|(name, value)| contains_key(name) || contains_key(value))
    }

    /// The values to put back into a form, without any key that was pasted into them.
    fn to_show(&self, name: &str) -> Vec<String> {
        self.all(name)
            .filter(|value| !contains_key(value))
            .map(Into::into)
            .collect()
    }

    /// As a query, with one value replaced.
    pub(super) fn with(&self, name: &str, value: &str) -> String {
        let others = self
            .0
            .iter()
            .filter(|(given, _)| given != name)
            .map(|(name, value)| (name.as_str(), value.as_str()));
        let pairs = others
            .chain([(name, value)])
            .filter(|(_, value)| !value.is_empty());
        format!(
            "?{}",
            form_urlencoded::Serializer::new(String::new())
                .extend_pairs(pairs)
                .finish()
        )
    }
}

/// Why a form was not accepted.
pub(super) struct Mistake {
    pub(super) status: StatusCode,
    pub(super) field: Option<&'static str>,
    pub(super) message: String,
    pub(super) retry_after: Option<HeaderValue>,
}

impl Mistake {
    pub(super) fn invalid(field: &'static str, message: impl std::fmt::Display) -> Self {
        Self {
            status: StatusCode::BAD_REQUEST,
            field: Some(field),
            message: sentence(&message.to_string()),
            retry_after: None,
        }
    }
}

impl From<Error> for Mistake {
    fn from(error: Error) -> Self {
        Self {
            status: classify(&error).0,
            field: error.field(),
            message: sentence(&error.to_string()),
            retry_after: None,
        }
    }
}

impl From<Rejection> for Mistake {
    fn from(rejection: Rejection) -> Self {
        Self {
            status: rejection.status(),
            field: None,
            message: rejection.to_string(),
            retry_after: rejection.headers().remove(RETRY_AFTER),
        }
    }
}

#[derive(Template)]
#[template(path = "form.html")]
pub(super) struct Form {
    pub(super) heading: Option<&'static str>,
    /// `None` for a filter, which is sent as a query.
    csrf: Option<String>,
    fields: Vec<Field>,
    submit: &'static str,
    is_dangerous: bool,
    cancel: Option<String>,
    error: Option<String>,
}

#[derive(Default)]
pub(super) struct Field {
    name: &'static str,
    label: &'static str,
    /// An input's `type`, or `area`, `select` or `checkboxes`.
    kind: &'static str,
    values: Vec<String>,
    /// The values as they were stored.
    was: Vec<String>,
    /// Each choice's value and label.
    choices: Vec<(String, String)>,
    help: String,
    is_required: bool,
    error: Option<String>,
}

impl Form {
    /// A form that posts to its own page. After a POST, it holds what was typed.
    pub(super) fn new(
        browser: &Browser,
        submit: &'static str,
        fields: impl IntoIterator<Item = Field>,
    ) -> Self {
        let mut fields: Vec<Field> = fields.into_iter().collect();
        if let Some(posted) = &browser.posted {
            for field in fields
                .iter_mut()
                .filter(|field| !["hidden", "password"].contains(&field.kind))
            {
                field.values = posted.to_show(field.name);
                field.was = posted.to_show(&format!("was.{}", field.name));
            }
        }
        Self {
            heading: None,
            csrf: Some(browser.csrf()),
            fields,
            submit,
            is_dangerous: false,
            cancel: None,
            error: None,
        }
    }

    pub(super) fn filter(
        browser: &Browser,
        submit: &'static str,
        fields: impl IntoIterator<Item = Field>,
    ) -> Self {
        let fill = |field: Field| Field {
            values: vec![browser.query.get(field.name).into()],
            ..field
        };
        Self {
            csrf: None,
            ..Self::new(browser, submit, fields.into_iter().map(fill))
        }
    }

    pub(super) fn heading(self, heading: &'static str) -> Self {
        Self {
            heading: Some(heading),
            ..self
        }
    }

    pub(super) fn dangerous(self) -> Self {
        Self {
            is_dangerous: true,
            ..self
        }
    }

    pub(super) fn cancel(self, url: String) -> Self {
        Self {
            cancel: Some(url),
            ..self
        }
    }

    /// Puts the message beside its field, or else above the form.
    pub(super) fn note(&mut self, mistake: Mistake) {
        let field = self
            .fields
            .iter_mut()
            .find(|it| Some(it.name) == mistake.field && it.kind != "hidden");
        *field.map_or(&mut self.error, |field| &mut field.error) = Some(mistake.message);
    }
}

impl Field {
    pub(super) fn text(name: &'static str, label: &'static str) -> Self {
        Self {
            name,
            label,
            kind: "text",
            ..Self::default()
        }
    }

    pub(super) fn area(name: &'static str, label: &'static str) -> Self {
        Self {
            kind: "area",
            ..Self::text(name, label)
        }
    }

    /// It is never shown again, not even after a mistake.
    pub(super) fn secret(name: &'static str, label: &'static str) -> Self {
        Self {
            kind: "password",
            ..Self::text(name, label).required()
        }
    }

    pub(super) fn hidden(name: &'static str, value: String) -> Self {
        Self {
            name,
            kind: "hidden",
            values: vec![value],
            ..Self::default()
        }
    }

    /// Its value is `on` when it is ticked.
    pub(super) fn checkbox(name: &'static str, label: &'static str, is_on: bool) -> Self {
        Self {
            kind: "checkbox",
            ..Self::text(name, label)
        }
        .stored(is_on.then_some("on"))
    }

    pub(super) fn checkboxes(
        name: &'static str,
        label: &'static str,
        choices: Vec<(String, String)>,
    ) -> Self {
        Self {
            kind: "checkboxes",
            choices,
            ..Self::text(name, label)
        }
    }

    pub(super) fn select(
        name: &'static str,
        label: &'static str,
        choices: &[(&str, &str)],
    ) -> Self {
        let choices = choices
            .iter()
            .map(|(value, label)| ((*value).into(), (*label).into()))
            .collect();
        Self {
            kind: "select",
            choices,
            ..Self::text(name, label)
        }
    }

    pub(super) fn stored(self, values: impl IntoIterator<Item: ToString>) -> Self {
        let values: Vec<String> = values.into_iter().map(|value| value.to_string()).collect();
        Self {
            was: values.clone(),
            values,
            ..self
        }
    }

    pub(super) fn help(self, help: impl Into<String>) -> Self {
        Self {
            help: help.into(),
            ..self
        }
    }

    pub(super) fn required(self) -> Self {
        Self {
            is_required: true,
            ..self
        }
    }

    fn value(&self) -> &str {
        self.values.first().map_or("", String::as_str)
    }

    fn has(&self, value: &str) -> bool {
        self.values.iter().any(|it| it == value)
    }
}

fn sentence(text: &str) -> String {
    let mut chars = text.trim_end_matches('.').chars();
    chars
        .next()
        .into_iter()
        .flat_map(char::to_uppercase)
        .chain(chars)
        .chain(['.'])
        .collect()
}
