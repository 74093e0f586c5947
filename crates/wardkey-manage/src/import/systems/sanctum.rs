//! Laravel Sanctum's `personal_access_tokens` table.

use super::layout::{Layout, RowMapper, Setup};
use crate::Error;
use crate::import::draft::Draft;
use crate::import::export::USERS;
use crate::import::row::{Row, RowResult};
use crate::import::table::Table;
use crate::keys::strictness::earlier;

pub(super) const LAYOUT: Layout = Layout {
    files: &["personal_access_tokens"],
    // Before version 3 there is no `expires_at`.
    columns: &[
        "token",
        "id",
        "tokenable_type",
        "tokenable_id",
        "abilities",
        "created_at",
    ],
    users: USERS,
    prepare,
};

const EXPIRATION_UNKNOWN: &str = "Sanctum's `expiration` setting is not in its table. If it is \
    set, tokens that it has expired work again here; give it with --sanctum-expiration MINUTES, \
    or `none`";

fn prepare(setup: &mut Setup<'_>, table: &Table<'_>) -> Result<RowMapper, Error> {
    if setup.options.sanctum_expiration.is_none() {
        setup.report.warn(EXPIRATION_UNKNOWN);
    }
    let is_json = table.is_json();
    if !is_json && !table.header().has("expires_at") {
        let warning = "there is no `expires_at` column, so no token has an expiry of its own";
        setup.report.warn(warning);
    }
    Ok(Box::new(move |row| {
        let mut key = sanctum(row)?;
        if is_json && !row.header.has("expires_at") {
            key.warnings
                .push("there is no `expires_at` field, so the token has no expiry of its own");
        }
        Ok(key.into())
    }))
}

fn sanctum(row: &Row<'_>) -> RowResult<Draft> {
    let mut key = Draft::new(row, "id", "tokenable_id")?;
    let model = row.required("tokenable_type")?.replace(r"\\", r"\");
    if ![r"App\Models\User", r"App\User"].contains(&model.as_str())
        && let Some(id) = row.id("tokenable_id")?
    {
        let owner = format!("{model}:{id}").parse();
        key.owner = Some(owner.map_err(|error| row.problem("tokenable_id", error))?);
    }
    // Both `id|secret` and the bare secret work, and only the second has a known digest.
    let id = row
        .number("id")?
        .ok_or_else(|| row.problem("id", "it is empty"))?;
    let digest = row.digest("token")?;
    let hash = format!("after_pipe${}", hex::encode(digest.as_bytes()))
        .parse()
        .map_err(|error| row.problem("token", error))?;
    key.set_old_hash(hash, format!("{id}|"), "", 40..=256);
    key.digest = Some(digest);
    key.set_scopes(row.list("abilities")?.unwrap_or_default(), |ability| {
        ability == "*"
    });
    key.settings.expires_at = row.expiry("expires_at")?;
    if let Some(Some(life)) = row.options.sanctum_expiration {
        let end = key
            .created_at
            .ok_or_else(|| row.problem("created_at", "it is empty"))?
            .saturating_add(life);
        key.settings.expires_at = earlier(key.settings.expires_at, Some(end));
    }

    key.last_used_at = row.time("last_used_at")?;
    Ok(key)
}
