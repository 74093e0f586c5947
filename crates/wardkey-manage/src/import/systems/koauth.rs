//! KOauth's `user_api_keys` table.

use super::layout::{Layout, Mapped, RowMapper, Setup};
use crate::Error;
use crate::import::draft::Draft;
use crate::import::export::USERS;
use crate::import::row::{Row, RowResult};
use crate::import::table::Table;

pub(super) const LAYOUT: Layout = Layout {
    files: &["user_api_keys"],
    columns: &["key_hash", "id", "user_id", "prefix", "expires_at"],
    users: USERS,
    prepare,
};

fn prepare(setup: &mut Setup<'_>, _: &Table<'_>) -> Result<RowMapper, Error> {
    if setup.export.companion(USERS, "email")?.is_none() {
        let warning = "there are no emails without the `users` table; import a folder that has it";
        setup.report.warn(warning);
    }
    Ok(Box::new(koauth))
}

fn koauth(row: &Row<'_>) -> RowResult<Mapped> {
    let hash = row.required("key_hash")?;
    if hash.len() == 22 && !hash.contains('$') {
        return Ok(Mapped::LeftOut(
            "the key is a JWT, which only its issuer's public key can verify; configure \
             [jwt] for it",
        ));
    }
    let mut key = Draft::new(row, "id", "user_id")?;
    let prefix = row.required("prefix")?;
    if ![6, 8].contains(&prefix.len())
        || !prefix
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    {
        return Err(row.problem("prefix", "it is not six or eight base64url characters"));
    }
    let start = format!("koa_{prefix}_");
    // `OldHash::lookups` tries at most a key's first twelve characters.
    let visible: String = start.chars().take(12).collect();
    // The row does not say how long the secret is: KOauth documents 32 characters and issues 43.
    key.set_old_hash(
        row.old_hash("key_hash", "scrypt$")?,
        visible,
        "koa_",
        32..=128,
    );
    key.hint = start;
    key.settings.expires_at = row.expiry("expires_at")?;
    key.last_used_at = row.time("last_used_at")?;
    Ok(key.into())
}
