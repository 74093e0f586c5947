//! The forms that pages show.

use askama::Template;

use super::fields::Fields;
use super::form_error::FormError;

#[derive(Template)]
#[template(path = "form.html")]
pub(super) struct Form {
    heading: Option<&'static str>,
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
        csrf: String,
        posted: Option<&Fields>,
        submit: &'static str,
        fields: impl IntoIterator<Item = Field>,
    ) -> Self {
        let mut fields: Vec<Field> = fields.into_iter().collect();
        if let Some(posted) = posted {
            for field in &mut fields {
                if !["hidden", "password"].contains(&field.kind) {
                    field.values = posted.to_show(field.name);
                    field.was = posted.to_show(&format!("was.{}", field.name));
                }
            }
        }
        Self {
            csrf: Some(csrf),
            ..Self::plain(submit, fields)
        }
    }

    /// A form that is sent as a query, and shows the values of `query`.
    pub(super) fn filter(
        query: &Fields,
        submit: &'static str,
        fields: impl IntoIterator<Item = Field>,
    ) -> Self {
        let fill = |field: Field| Field {
            values: vec![query.get(field.name).into()],
            ..field
        };
        Self::plain(submit, fields.into_iter().map(fill).collect())
    }

    fn plain(submit: &'static str, fields: Vec<Field>) -> Self {
        Self {
            heading: None,
            csrf: None,
            fields,
            submit,
            is_dangerous: false,
            cancel: None,
            error: None,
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
    pub(super) fn show_error(&mut self, form_error: FormError) {
        let field = self
            .fields
            .iter_mut()
            .find(|field| Some(field.name) == form_error.field && field.kind != "hidden");
        match field {
            Some(field) => field.error = Some(form_error.message),
            None => self.error = Some(form_error.message),
        }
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

    /// A password field, whose value is never shown again, not even after an error.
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

    /// A checkbox, whose value is `on` when it is ticked.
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
        self.values.iter().any(|shown| shown == value)
    }
}
