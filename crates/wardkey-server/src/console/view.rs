//! The parts that pages are made of. Each has a template, which escapes all the text in it.

use askama::Template;
use http::{HeaderValue, StatusCode};
use wardkey_core::Timestamp;

use super::form::Form;
use super::form_error::FormError;
use super::format::{span, utc};

#[derive(Template)]
#[template(path = "page.html")]
pub(super) struct Layout {
    pub(super) page: Page,
    pub(super) base: String,
    pub(super) csrf: String,
    pub(super) notice: Option<Notice>,
    /// Each entry, and whether the page is under it.
    pub(super) navigation: Vec<(Link, bool)>,
    pub(super) visitor: Option<String>,
    pub(super) can_sign_out: bool,
}

#[derive(Default)]
pub(super) struct Page {
    pub(super) status: StatusCode,
    pub(super) retry_after: Option<HeaderValue>,
    title: String,
    badge: Option<Cell>,
    lead: String,
    back: Option<Link>,
    actions: Vec<Link>,
    is_narrow: bool,
    /// Rendered parts. Only `with` adds one, so none is unescaped.
    parts: Vec<String>,
}

impl Page {
    pub(super) fn new(title: impl Into<String>) -> Self {
        Self {
            title: title.into(),
            ..Self::default()
        }
    }

    pub(super) fn error(status: StatusCode, message: &str, back: Link) -> Self {
        Self {
            status,
            ..Self::new(status.canonical_reason().unwrap_or("Error"))
                .narrow()
                .lead(message)
                .back(back)
        }
    }

    pub(super) fn narrow(self) -> Self {
        Self {
            is_narrow: true,
            ..self
        }
    }

    pub(super) fn lead(self, lead: impl Into<String>) -> Self {
        Self {
            lead: lead.into(),
            ..self
        }
    }

    pub(super) fn badge(self, badge: Cell) -> Self {
        Self {
            badge: Some(badge),
            ..self
        }
    }

    pub(super) fn back(self, back: Link) -> Self {
        Self {
            back: Some(back),
            ..self
        }
    }

    pub(super) fn action(mut self, action: impl Into<Option<Link>>) -> Self {
        self.actions.extend(action.into());
        self
    }

    pub(super) fn with(mut self, part: impl Template) -> Self {
        match part.render() {
            Ok(html) => self.parts.push(html),
            Err(_) => self.status = StatusCode::INTERNAL_SERVER_ERROR,
        }
        self
    }

    pub(super) fn with_some(self, part: Option<impl Template>) -> Self {
        match part {
            Some(part) => self.with(part),
            None => self,
        }
    }

    pub(super) fn with_form(mut self, mut form: Form, form_error: Option<FormError>) -> Self {
        if let Some(form_error) = form_error {
            self.status = form_error.status;
            self.retry_after = form_error.retry_after.clone();
            form.show_error(form_error);
        }
        self.with(form)
    }
}

#[derive(Template)]
#[template(path = "notice.html")]
pub(super) struct Notice {
    pub(super) text: String,
    pub(super) tone: &'static str,
}

pub(super) struct Link {
    pub(super) label: String,
    pub(super) url: String,
    pub(super) style: &'static str,
}

impl Link {
    pub(super) fn new(label: impl Into<String>, url: String) -> Self {
        Self {
            label: label.into(),
            url,
            style: "",
        }
    }

    pub(super) fn styled(self, style: &'static str) -> Self {
        Self { style, ..self }
    }
}

#[derive(Template)]
#[template(path = "cell.html")]
pub(super) enum Cell {
    #[template(block = "text")]
    Text { text: String },
    /// What stands in for a value that is not there.
    #[template(block = "faint")]
    Faint { text: &'static str },
    #[template(block = "codes")]
    Codes { codes: Vec<String> },
    #[template(block = "link")]
    Link { link: Link },
    #[template(block = "badge")]
    Badge {
        text: &'static str,
        tone: &'static str,
    },
    #[template(block = "time")]
    Time { at: Timestamp, text: String },
    #[template(block = "meter")]
    Meter { value: u64, max: u64, text: String },
    /// A button of the form around its table.
    #[template(block = "toggle")]
    Toggle {
        value: String,
        label: String,
        is_on: bool,
    },
}

impl Cell {
    pub(super) fn text(text: impl ToString) -> Self {
        Self::Text {
            text: text.to_string(),
        }
    }

    pub(super) fn maybe(text: Option<impl ToString>, otherwise: &'static str) -> Self {
        text.map_or(Self::Faint { text: otherwise }, Self::text)
    }

    pub(super) fn code(code: impl ToString) -> Self {
        Self::Codes {
            codes: vec![code.to_string()],
        }
    }

    pub(super) fn codes(codes: impl IntoIterator<Item: ToString>, otherwise: &'static str) -> Self {
        let codes: Vec<String> = codes.into_iter().map(|code| code.to_string()).collect();
        if codes.is_empty() {
            Self::Faint { text: otherwise }
        } else {
            Self::Codes { codes }
        }
    }

    /// Near times as `5 min ago` or `in 3 days`, and far ones as their date.
    pub(super) fn time(at: impl Into<Option<Timestamp>>, now: Timestamp) -> Self {
        let Some(at) = at.into() else {
            return Self::Faint { text: "Never" };
        };
        let distance = at.since(now).max(now.since(at));
        let text = match distance.as_secs() {
            2_592_000.. => utc(at)[..10].to_owned(),
            _ if at > now => format!("in {}", span(distance)),
            ..10 => "just now".to_owned(),
            _ => format!("{} ago", span(distance)),
        };
        Self::Time { at, text }
    }
}

impl From<Link> for Cell {
    fn from(link: Link) -> Self {
        Self::Link { link }
    }
}

#[derive(Default, Template)]
#[template(path = "table.html")]
pub(super) struct Table {
    pub(super) heading: Option<&'static str>,
    pub(super) columns: Vec<String>,
    pub(super) rows: Vec<Vec<Cell>>,
    /// A title and some advice, for when there are no rows.
    pub(super) empty: (&'static str, &'static str),
    pub(super) links: Vec<Link>,
    /// A token here makes the table a grid of toggles, inside a form.
    pub(super) csrf: Option<String>,
}

impl Table {
    pub(super) fn new(
        columns: &[&str],
        rows: impl IntoIterator<Item = Vec<Cell>>,
        empty: (&'static str, &'static str),
    ) -> Self {
        Self {
            columns: columns.iter().map(|column| (*column).into()).collect(),
            rows: rows.into_iter().collect(),
            empty,
            ..Self::default()
        }
    }

    pub(super) fn heading(self, heading: &'static str) -> Self {
        Self {
            heading: Some(heading),
            ..self
        }
    }

    pub(super) fn links(self, links: impl IntoIterator<Item = Link>) -> Self {
        Self {
            links: links.into_iter().collect(),
            ..self
        }
    }
}

/// Labelled values: a record's fields, or with `is_headline` a row of figures.
#[derive(Template)]
#[template(path = "facts.html")]
pub(super) struct Facts {
    pub(super) facts: Vec<(&'static str, Cell)>,
    pub(super) is_headline: bool,
}

#[derive(Template)]
#[template(path = "secret.html")]
pub(super) struct NewSecret<'a> {
    pub(super) secret: &'a str,
    pub(super) curl: String,
    pub(super) next: Link,
}

pub(super) const PAGING_LABELS: [&str; 2] = ["Newest", "Older"];
