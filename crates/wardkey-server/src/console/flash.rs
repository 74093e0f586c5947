//! What a form did, carried to the next page in a cookie. A link could forge a query parameter.

use wardkey_core::Timestamp;
use wardkey_manage::Propagation;

use super::format::utc;
use super::view::Notice;

pub(super) const COOKIE: &str = "wardkey_done";

#[derive(Clone, Copy)]
pub(super) enum Flash {
    Saved,
    Revoked,
    Removed,
    Repeated,
    SignedOut,
    SessionEnded,
}

const TEXTS: [&str; 6] = [
    "Saved.",
    "Revoked.",
    "Removed.",
    "That form had been sent already, so nothing was done again. A secret is shown only \
     once; rotate the key if you missed it.",
    "You are signed out.",
    "Your session has ended. Sign in again.",
];

pub(super) fn write(flash: Flash, propagation: Option<Propagation>) -> String {
    match propagation {
        None => format!("{}", flash as usize),
        Some(propagation) if propagation.confirmed => format!("{}.all", flash as usize),
        Some(propagation) => {
            format!(
                "{}.{}.{}",
                flash as usize,
                propagation.pending_nodes,
                propagation.settles_by.as_millis()
            )
        }
    }
}

pub(super) fn read(value: &str) -> Option<Notice> {
    let parts: Vec<&str> = value.split('.').collect();
    let text = TEXTS.get(parts.first()?.parse::<usize>().ok()?)?;
    Some(match parts[1..] {
        [] => Notice {
            text: (*text).into(),
            tone: "plain",
        },
        [_] => Notice {
            text: format!("{text} Every node has applied it."),
            tone: "good",
        },
        [nodes, by, ..] => {
            let nodes: u32 = nodes.parse().ok()?;
            let by = utc(Timestamp::from_millis(by.parse().ok()?));
            Notice {
                text: format!(
                    "{text} It is not confirmed: {nodes} node(s) have yet to apply it. \
                     It holds everywhere by {by}."
                ),
                tone: "warn",
            }
        }
    })
}
