//! Any table with a `key` or a `sha256` column.

use wardkey_core::{Metadata, Scope};

use super::layout::{Layout, Mapped, RowMapper, Setup};
use crate::Error;
use crate::import::draft::{ANY_LENGTH, Draft, Revoked, common_networks};
use crate::import::header::{Header, normalize};
use crate::import::json::is_set;
use crate::import::row::{Row, RowResult, flag};
use crate::import::spelling::whole_part;
use crate::import::table::Table;
use crate::keys::strictness::earlier;

// Other systems' names for what restricts a key are read too, since to ignore one would widen
// access.
const EXPIRY: &str = "expires_at|expires|expiry|expiry_date|valid_until|ttl|expiration|\
    expiration_date|expires_on|expire_at|expired_at";
const REVOKED: &str = "revoked|revoked_at|deleted_at|blocked|disabled|is_revoked|deleted|\
    is_deleted|is_blocked|is_disabled|disabled_at|revoked_on";
const ENABLED: &str = "enabled|active|is_active|is_enabled|valid|is_valid";
const NETWORKS: &str = "allowed_ips|ip_whitelist|ip_allowlist|allowed_cidrs|allowed_networks";
const OTHERS: &str = "key|sha256|id|owner|email|name|scopes|rate_limit|rpm_limit|quota|status|\
    created_at|created";

pub(super) const LAYOUT: Layout = Layout {
    files: &["keys"],
    columns: &["key|sha256"],
    users: &[],
    prepare,
};

fn is_known(name: &str) -> bool {
    let mut known = [EXPIRY, REVOKED, ENABLED, NETWORKS, OTHERS]
        .into_iter()
        .flat_map(|names| names.split('|'));
    known.any(|column| normalize(column) == name)
}

fn prepare(setup: &mut Setup<'_>, table: &Table<'_>) -> Result<RowMapper, Error> {
    if let Some((name, _)) = setup
        .options
        .columns
        .iter()
        .find(|(name, _)| !is_known(&normalize(name)))
    {
        return Err(table.error(format_args!(
            "--column: {name:?} is no column of Wardkey's; write OURS=THEIRS, as in \
             owner=consumer_id"
        )));
    }
    Ok(Box::new(key))
}

/// The warning about columns that are not read, if there are any.
pub(in crate::import) fn unread_columns(header: &Header) -> Option<String> {
    let mut unread: Vec<String> = Vec::new();
    for (position, column) in header.columns.iter().enumerate() {
        // A data frame's index, and the border of a box, make a first column with no name.
        let is_margin = position == 0 && column.written.is_empty();
        if !is_margin && !is_known(&column.name) {
            unread.push(header.describe(position));
        }
    }
    (!unread.is_empty()).then(|| {
        format!(
            "these columns were not read; --column maps one: {}",
            unread.join(", ")
        )
    })
}

fn key(row: &Row<'_>) -> RowResult<Mapped> {
    let mut key = Draft::new(row, "id", "owner")?;
    if row.text("key").is_some() || !row.header.has("sha256") {
        key.read_plain_key(row, "key")?;
        if row.text("sha256").is_some() && key.digest != Some(row.digest("sha256")?) {
            return Err(row.problem("sha256", "it is not the hash of the row's key"));
        }
    } else {
        key.set_sha256(row.digest("sha256")?, "", ANY_LENGTH);
    }
    // Some tables use the key or its hash as the id.
    if row
        .id("id")?
        .is_some_and(|id| [row.text("key"), row.text("sha256")].contains(&Some(id)))
    {
        key.origin.clear();
    }
    key.email = row.text("email").map(Into::into);
    let scopes = row.list("scopes")?.unwrap_or_default();
    for scope in &scopes {
        scope
            .parse::<Scope>()
            .map_err(|error| row.problem("scopes", error))?;
    }
    key.set_scopes(scopes, |_| true);

    refuse_nested_restrictions(row)?;
    read_limits(row, &mut key)?;
    read_networks(row, &mut key)?;
    read_state(row, &mut key)?;
    Ok(key.into())
}

/// A column that is not read may hold an object, and an expiry in that must not be lost.
fn refuse_nested_restrictions(row: &Row<'_>) -> RowResult<()> {
    for column in row
        .header
        .columns
        .iter()
        .filter(|column| !is_known(&column.name))
    {
        let Some(text) = row.text(&column.name).filter(|text| text.starts_with('{')) else {
            continue;
        };
        let fields: Metadata = serde_json::from_str(text).unwrap_or_default();
        for (name, _) in fields.iter().filter(|(_, value)| is_set(value)) {
            let mut restrictions = [EXPIRY, REVOKED, NETWORKS]
                .into_iter()
                .flat_map(|names| names.split('|'));
            if let Some(ours) = restrictions.find(|ours| normalize(ours) == normalize(name)) {
                let message = format!(
                    "it holds `{ours}`, which is not read there; make that a column of its own, \
                     or remove this one"
                );
                return Err(row.problem(&column.name, message));
            }
        }
    }
    Ok(())
}

fn read_limits(row: &Row<'_>, key: &mut Draft) -> RowResult<()> {
    // LiteLLM's `rpm_limit` is a bare number a minute, also when --column has renamed it.
    let is_per_minute = |at: usize| normalize(&row.header.columns[at].written).starts_with("rpm");
    for column in ["rate_limit", "rpm_limit"] {
        if row.header.position(column).is_some_and(is_per_minute) {
            if let Some(limit) = row.number(column)? {
                key.add_rate_limit(row, column, limit, 60_000)?;
            }
        } else if let Some(limits) = row.text(column) {
            for limit in limits.split([',', ';']) {
                if limit.trim_start().starts_with("0/") {
                    key.add_rate_limit(row, column, 0, 60_000)?;
                } else {
                    let limit = limit.parse().map_err(|error| row.problem(column, error))?;
                    key.settings.rate_limits.push(limit);
                }
            }
        }
    }
    key.settings.quota =
        row.parse_with("quota", |text| whole_part(text).unwrap_or(text).parse())?;
    Ok(())
}

fn read_networks(row: &Row<'_>, key: &mut Draft) -> RowResult<()> {
    for column in NETWORKS.split('|') {
        if let Some(networks) = row.networks(column)? {
            key.settings.allowed_ips = Some(match &key.settings.allowed_ips {
                Some(earlier) => common_networks(earlier, &networks),
                None => networks,
            });
        }
    }
    Ok(())
}

/// Any column can end or disable the key, and none can undo what another says.
fn read_state(row: &Row<'_>, key: &mut Draft) -> RowResult<()> {
    for column in EXPIRY.split('|') {
        if row
            .text(column)
            .is_some_and(|text| !text.eq_ignore_ascii_case("never"))
        {
            key.settings.expires_at = earlier(key.settings.expires_at, row.expiry(column)?);
        }
    }
    for column in REVOKED.split('|') {
        // The column may hold a flag or a time.
        let revoked = match row.text(column).map(flag) {
            None | Some(Some(false)) => None,
            Some(Some(true)) => Some(Revoked::Sometime),
            Some(None) => row.revocation(column)?.map(Revoked::At),
        };
        key.revoked = key.revoked.or(revoked);
    }
    for column in ENABLED.split('|') {
        key.settings.enabled &= row.flag(column)?.unwrap_or(true);
    }
    match row.text("status").map(str::to_ascii_lowercase).as_deref() {
        None | Some("active" | "enabled" | "valid") => {}
        Some("disabled" | "inactive" | "blocked" | "suspended") => key.settings.enabled = false,
        Some("revoked" | "deleted" | "expired") => {
            key.revoked = key.revoked.or(Some(Revoked::Sometime))
        }
        Some(_) => return Err(row.problem("status", "write active, disabled or revoked")),
    }
    Ok(())
}
