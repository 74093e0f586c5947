//! Riavzon's `api_tokens` table.

use super::layout::{Layout, Mapped};
use crate::import::draft::{Draft, Revoked};
use crate::import::export::USERS;
use crate::import::row::{Row, RowResult};

pub(super) const LAYOUT: Layout = Layout {
    files: &["api_tokens"],
    columns: &[
        "api_token",
        "id",
        "user_id",
        "expires_at",
        "restricted_to_ip_address",
        "privilege_type",
        "valid",
    ],
    users: USERS,
    prepare: |_, _| Ok(Box::new(riavzon)),
};

fn riavzon(row: &Row<'_>) -> RowResult<Mapped> {
    let mut key = Draft::new(row, "id", "user_id")?;
    // The prefix is its user's choice, so only the length says anything.
    key.set_sha256(row.digest("api_token")?, "", 138..=256);
    key.hint = format!("{}_", row.text("prefix").unwrap_or("api"));
    if let Some(identifier) = row.text("public_identifier") {
        key.origin
            .insert("publicIdentifier".into(), identifier.into());
    }
    let name = unescape_html(&key.settings.name);
    if name != key.settings.name {
        let escaped = std::mem::replace(&mut key.settings.name, name);
        key.origin.insert("name".into(), escaped.into());
    }
    let privilege = row.required("privilege_type")?;
    if !["demo", "restricted", "protected", "full", "custom"].contains(&privilege) {
        return Err(row.problem(
            "privilege_type",
            "it is not demo, restricted, protected, full or custom",
        ));
    }
    key.set_scopes([format!("privilege:{privilege}")], |_| false);
    if let Some(listed) = row.list("restricted_to_ip_address")? {
        // Riavzon compares texts, so a range or a malformed entry matches nobody there.
        let networks: Vec<_> = listed
            .iter()
            .filter(|entry| !entry.contains('/'))
            .filter_map(|entry| entry.parse().ok())
            .collect();
        if networks.len() < listed.len() {
            key.warnings
                .push("an entry of the IP list that is not one address was dropped");
        }
        key.settings.allowed_ips = Some(networks);
    }
    key.settings.expires_at = row.expiry("expires_at")?;
    key.last_used_at = row.time("last_used")?;
    key.usage = row.number("usage_count")?.unwrap_or(0);
    key.revoked = (!row.required_flag("valid")?).then_some(Revoked::Sometime);
    Ok(key.into())
}

/// `&amp;` comes last, so that nothing is unescaped twice.
fn unescape_html(text: &str) -> String {
    text.replace("&quot;", "\"")
        .replace("&#x27;", "'")
        .replace("&lt;", "<")
        .replace("&gt;", ">")
        .replace("&amp;", "&")
}
