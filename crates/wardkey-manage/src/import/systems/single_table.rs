//! The systems that keep all of a key in one row.

use std::collections::BTreeMap;

use wardkey_core::QuotaPeriod;
use wardkey_core::store::OldHash;

use super::layout::{Layout, Mapped};
use crate::import::credential::check_old_hash;
use crate::import::draft::{ANY_LENGTH, Draft, Revoked};
use crate::import::export::USERS;
use crate::import::row::{Read, Row, digest};

const MINUTE_MILLIS: u64 = 60_000;
const DAY_MILLIS: u64 = 86_400_000;

pub(super) const RELAY: Layout = Layout {
    files: &["api_keys"],
    columns: &["key_hash", "id", "user_id", "revoked_at", "expires_at"],
    users: USERS,
    prepare: |_, _| Ok(Box::new(relay)),
};

fn relay(row: &Row<'_>) -> Read<Mapped> {
    let mut key = Draft::new(row, "id", "user_id")?;
    key.sha256(row.digest("key_hash")?, "rlk_", 68..=68);
    key.hint = row.text("key_prefix").unwrap_or_default().into();
    key.origin.extend(
        row.id("tenant_id")?
            .map(|tenant| ("tenantId".to_owned(), tenant.into())),
    );
    key.settings.expires_at = row.expiry("expires_at")?;
    key.last_used_at = row.time("last_used_at")?;
    key.revoked = row.revocation("revoked_at")?.map(Revoked::At);
    Ok(key.into())
}

pub(super) const BETTER_CHATBOT: Layout = Layout {
    files: &["api_key", "api_keys"],
    columns: &[
        "key_hash",
        "id",
        "user_id",
        "key_prefix",
        "expires_at",
        "rate_limit",
        "revoked_at|is_active",
    ],
    users: USERS,
    prepare: |_, _| Ok(Box::new(better_chatbot)),
};

fn better_chatbot(row: &Row<'_>) -> Read<Mapped> {
    let mut key = Draft::new(row, "id", "user_id")?;
    if row.needed("key_hash")?.starts_with('$') {
        let visible = row.needed("key_prefix")?.trim_end_matches('*');
        let is_whole =
            |rest: &str| rest.len() == 4 && rest.bytes().all(|it| it.is_ascii_alphanumeric());
        if !visible.strip_prefix("bc_live_").is_some_and(is_whole) {
            return Err(row.problem("key_prefix", "it is not `bc_live_` and four characters"));
        }
        key.old_hash(
            old_hash(row, "key_hash", "")?,
            visible.into(),
            "bc_live_",
            40..=72,
        );
    } else {
        key.sha256(row.digest("key_hash")?, "sk_live_", 72..=72);
        key.hint = row
            .text("key_prefix")
            .unwrap_or("sk_live_")
            .trim_end_matches('*')
            .into();
    }
    key.rotates_in_place = true;
    key.revoked = row.revocation("revoked_at")?.map(Revoked::At);
    if row.header.has("is_active") && !row.needed_flag("is_active")? {
        key.revoked.get_or_insert(Revoked::Sometime);
    }
    key.settings.expires_at = row.expiry("expires_at")?;
    key.last_used_at = row.time("last_used_at")?;
    key.usage = row.number("usage_count|request_count")?.unwrap_or(0);
    key.limit(
        row,
        "rate_limit",
        row.number("rate_limit")?.unwrap_or(60),
        MINUTE_MILLIS,
    )?;
    key.scopes(row.list("scopes")?.unwrap_or_default(), |_| false);
    key.metadata(row, "metadata")?;
    Ok(key.into())
}

pub(super) const RIAVZON: Layout = Layout {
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

fn riavzon(row: &Row<'_>) -> Read<Mapped> {
    let mut key = Draft::new(row, "id", "user_id")?;
    // The prefix is its user's choice, so only the length says anything.
    key.sha256(row.digest("api_token")?, "", 138..=256);
    key.hint = format!("{}_", row.text("prefix").unwrap_or("api"));
    if let Some(identifier) = row.text("public_identifier") {
        key.origin
            .insert("publicIdentifier".into(), identifier.into());
    }
    let entities = [
        ("&quot;", "\""),
        ("&#x27;", "'"),
        ("&lt;", "<"),
        ("&gt;", ">"),
        ("&amp;", "&"),
    ];
    let name = entities
        .iter()
        .fold(key.settings.name.clone(), |name, (entity, text)| {
            name.replace(entity, text)
        });
    if name != key.settings.name {
        key.origin.insert(
            "name".into(),
            std::mem::replace(&mut key.settings.name, name).into(),
        );
    }
    let privilege = row.needed("privilege_type")?;
    if !["demo", "restricted", "protected", "full", "custom"].contains(&privilege) {
        return Err(row.problem(
            "privilege_type",
            "it is not demo, restricted, protected, full or custom",
        ));
    }
    key.scopes([format!("privilege:{privilege}")], |_| false);
    if let Some(listed) = row.list("restricted_to_ip_address")? {
        // Riavzon compares texts, so a range or a malformed entry matches nobody there.
        let networks: Vec<_> = listed
            .iter()
            .filter(|it| !it.contains('/'))
            .filter_map(|it| it.parse().ok())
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
    key.revoked = (!row.needed_flag("valid")?).then_some(Revoked::Sometime);
    Ok(key.into())
}

pub(super) const KOAUTH: Layout = Layout {
    files: &["user_api_keys"],
    columns: &["key_hash", "id", "user_id", "prefix", "expires_at"],
    users: USERS,
    prepare: |setup, _| {
        if setup.export.companion(USERS, "email")?.is_none() {
            setup.report.warn(
                0,
                "there are no emails without the `users` table; import a folder that has it",
            );
        }
        Ok(Box::new(koauth))
    },
};

fn koauth(row: &Row<'_>) -> Read<Mapped> {
    let hash = row.needed("key_hash")?;
    if hash.len() == 22 && !hash.contains('$') {
        return Ok(Mapped::LeftOut(
            "the key is a JWT, which only its issuer's public key can verify; configure \
             [jwt] for it",
        ));
    }
    let (mut key, prefix) = (Draft::new(row, "id", "user_id")?, row.needed("prefix")?);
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
    key.old_hash(
        old_hash(row, "key_hash", "scrypt$")?,
        visible,
        "koa_",
        32..=128,
    );
    key.hint = start;
    key.settings.expires_at = row.expiry("expires_at")?;
    key.last_used_at = row.time("last_used_at")?;
    Ok(key.into())
}

pub(super) const BETTER_AUTH: Layout = Layout {
    files: &["apikey", "apikeys"],
    columns: &[
        "key",
        "id",
        "reference_id|user_id",
        "enabled",
        "expires_at",
        "remaining",
        "rate_limit_enabled",
        "rate_limit_max",
        "rate_limit_time_window",
    ],
    users: USERS,
    prepare: |_, _| Ok(Box::new(better_auth)),
};

fn better_auth(row: &Row<'_>) -> Read<Mapped> {
    let (mut key, stored) = (
        Draft::new(row, "id", "reference_id|user_id")?,
        row.needed("key")?,
    );
    // With hashing off the column has the key itself, which `start` is the start of.
    let is_plain = row
        .text("start")
        .map_or(stored.len() >= 64, |start| stored.starts_with(start));
    match digest(stored).filter(|_| stored.len() == 43 && !is_plain) {
        Some(_) => key.sha256(
            row.digest("key")?,
            row.text("prefix").unwrap_or_default(),
            ANY_LENGTH,
        ),
        None if is_plain => key.plain(row, "key")?,
        None => {
            return Err(row.problem(
                "key",
                "it is neither a SHA-256 in base64url nor the key itself",
            ));
        }
    }
    key.hint = row.text("start").unwrap_or_default().into();
    key.settings.enabled = row.flag("enabled")?.unwrap_or(true);
    key.settings.expires_at = row.expiry("expires_at")?;
    key.last_used_at = row.time("last_request")?;
    let limit = row
        .number("rate_limit_max")?
        .zip(row.number("rate_limit_time_window")?);
    if let (Some((limit, millis)), true) = (limit, row.flag("rate_limit_enabled")?.unwrap_or(true))
    {
        key.limit(row, "rate_limit_time_window", limit, millis)?;
    }
    let refill = match row
        .number("refill_amount")?
        .zip(row.number("refill_interval")?)
    {
        Some((amount, DAY_MILLIS)) => Some((amount, QuotaPeriod::Day)),
        Some((amount, millis)) if (28..=31).contains(&(millis / DAY_MILLIS)) => {
            Some((amount, QuotaPeriod::Month))
        }
        other => {
            key.warnings.extend(other.map(|_| {
                "the refill is neither daily nor monthly, so the credits that remain are a \
             total"
            }));
            None
        }
    };
    key.credits(row, "remaining", refill)?;
    let permissions = row
        .json("permissions")?
        .map(serde_json::from_value::<BTreeMap<String, Vec<String>>>)
        .transpose();
    let permissions = permissions
        .map_err(|_| row.problem("permissions", r#"it is not like {"files":["read"]}"#))?;
    let pairs = permissions
        .iter()
        .flatten()
        .flat_map(|(resource, actions)| {
            actions
                .iter()
                .map(move |action| format!("{resource}:{action}"))
        });
    key.scopes(pairs, |_| false);
    key.metadata(row, "metadata")?;
    Ok(key.into())
}

pub(super) const DRF: Layout = Layout {
    files: &["rest_framework_api_key_apikey", "apikey"],
    columns: &["hashed_key", "prefix", "revoked", "expiry_date"],
    users: &[],
    prepare: |_, _| Ok(Box::new(drf)),
};

fn drf(row: &Row<'_>) -> Read<Mapped> {
    // Its `id` holds a hash, so the prefix stands for it.
    let (mut key, prefix) = (Draft::new(row, "prefix", "owner")?, row.needed("prefix")?);
    if prefix.len() != 8 || !prefix.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
        return Err(row.problem("prefix", "it is not eight letters and digits"));
    }
    key.old_hash(
        old_hash(row, "hashed_key", "")?,
        format!("{prefix}."),
        "",
        41..=41,
    );
    key.mark = Some(prefix.into());
    key.settings.expires_at = row.expiry("expiry_date")?;
    key.revoked = row.needed_flag("revoked")?.then_some(Revoked::Sometime);
    Ok(key.into())
}

pub(super) const SANCTUM: Layout = Layout {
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

fn old_hash(row: &Row<'_>, column: &str, scheme: &str) -> Read<OldHash> {
    let text = format!("{scheme}{}", row.needed(column)?);
    let hash: OldHash = text.parse().map_err(|error| row.problem(column, error))?;
    check_old_hash(&hash).map_err(|rule| row.problem(column, rule))?;
    Ok(hash)
}
