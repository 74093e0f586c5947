//! Laravel Sanctum's `personal_access_tokens` table.

use super::layout::Layout;
use crate::import::draft::Draft;
use crate::import::export::USERS;
use crate::import::row::{Read, Row};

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
    prepare: |setup, table| {
        if setup.options.sanctum_expiration.is_none() {
            let warning = "Sanctum's `expiration` setting is not in its table. If it is set, tokens that it has \
                expired work again here; give it with --sanctum-expiration MINUTES, or `none`";
            setup.report.warn(0, warning);
        }
        if !table.is_json() && !table.header().has("expires_at") {
            setup.report.warn(
                0,
                "there is no `expires_at` column, so no token has an expiry of its own",
            );
        }
        let is_json = table.is_json();
        Ok(Box::new(move |row| {
            let mut key = sanctum(row)?;
            if is_json && !row.header.has("expires_at") {
                key.warnings
                    .push("there is no `expires_at` field, so the token has no expiry of its own");
            }
            Ok(key.into())
        }))
    },
};

fn sanctum(row: &Row<'_>) -> Read<Draft> {
    let mut key = Draft::new(row, "id", "tokenable_id")?;
    let model = row.needed("tokenable_type")?.replace(r"\\", r"\");
    if ![r"App\Models\User", r"App\User"].contains(&model.as_str())
        && let Some(id) = row.id("tokenable_id")?
    {
        let owner = format!("{model}:{id}").parse();
        key.owner = Some(owner.map_err(|error| row.problem("tokenable_id", error))?);
    }
    // Both `id|secret` and the bare secret work, and only the second has a known digest.
    let (id, digest) = (
        row.number("id")?
            .ok_or_else(|| row.problem("id", "it is empty"))?,
        row.digest("token")?,
    );
    let hash = format!("after_pipe${}", hex::encode(digest.as_bytes()))
        .parse()
        .map_err(|error| row.problem("token", error))?;
    key.old_hash(hash, format!("{id}|"), "", 40..=256);
    key.digest = Some(digest);
    key.scopes(row.list("abilities")?.unwrap_or_default(), |ability| {
        ability == "*"
    });
    let mut ends = row.expiry("expires_at")?;
    if let Some(Some(life)) = row.options.sanctum_expiration {
        let end = key
            .created_at
            .ok_or_else(|| row.problem("created_at", "it is empty"))?
            .saturating_add(life);
        ends = Some(ends.map_or(end, |own| own.min(end)));
    }
    key.settings.expires_at = ends;
    key.last_used_at = row.time("last_used_at")?;
    Ok(key)
}
