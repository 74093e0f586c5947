//! Unkey, whose keys take their owner, limits, networks and part of their state from other tables.

use std::collections::{HashMap, HashSet};

use wardkey_core::{Network, OwnerId, QuotaPeriod};

use super::layout::{Layout, Map, Mapped, Setup};
use crate::Error;
use crate::import::draft::{Draft, Revoked, common_networks};
use crate::import::row::{Read, Row};
use crate::import::table::Table;

pub(super) const LAYOUT: Layout = Layout {
    files: &["keys"],
    columns: &[
        "hash",
        "id",
        "for_workspace_id",
        "expires",
        "deleted_at_m",
        "enabled",
        "remaining_requests",
    ],
    users: &[],
    prepare,
};

#[derive(Default)]
struct Companions {
    owners: HashMap<String, OwnerId>,
    /// By key or identity: each limit, and its window in milliseconds.
    limits: HashMap<String, Vec<(u64, u64)>>,
    /// By `key_auth_id`.
    networks: HashMap<String, Vec<Network>>,
    deleted_apis: HashSet<String>,
    disabled_workspaces: HashSet<String>,
}

fn prepare(setup: &mut Setup<'_>, _: &Table<'_>) -> Result<Map, Error> {
    let mut all = Companions::default();
    let mut read = |name: &str,
                    columns: &[&'static str],
                    if_absent: &str,
                    each: &mut dyn FnMut(&Row<'_>) -> Read<()>| match setup
        .export
        .companion(&[name], columns[0])?
    {
        Some(mut table) => {
            table.each(columns, each)?;
            table.report_to(setup.report);
            Ok::<(), Error>(())
        }
        None => {
            setup.report.warn(
                0,
                &format!("without the `{name}` table in the folder, {if_absent}"),
            );
            Ok(())
        }
    };
    read(
        "identities",
        &["external_id", "id"],
        "a key's owner is its identity's id",
        &mut |row| {
            all.owners
                .extend(Some(row.needed_id("id")?.to_owned()).zip(row.owner("external_id")?));
            Ok(())
        },
    )?;
    read(
        "ratelimits",
        &["limit", "duration", "key_id", "identity_id"],
        "keys have no rate limits",
        &mut |row| {
            let limit = row
                .number("limit")?
                .zip(row.number("duration")?)
                .ok_or_else(|| row.problem("limit", "it or `duration` is empty"))?;
            all.limits
                .entry(row.needed_id("key_id|identity_id")?.to_owned())
                .or_default()
                .push(limit);
            Ok(())
        },
    )?;
    read(
        "apis",
        &["key_auth_id", "ip_whitelist", "deleted_at_m"],
        "IP lists are lost and the keys of a deleted API work",
        &mut |row| {
            let id = row.id("key_auth_id")?.unwrap_or_default();
            all.deleted_apis
                .extend(row.text("deleted_at_m").map(|_| id.to_owned()));
            if let Some(mut networks) = row.networks("ip_whitelist")?.filter(|it| !it.is_empty()) {
                if let Some(earlier) = all.networks.get(id) {
                    networks = common_networks(earlier, &networks);
                }
                all.networks.insert(id.to_owned(), networks);
            }
            Ok(())
        },
    )?;
    read(
        "workspaces",
        &["enabled", "id"],
        "the keys of a disabled workspace work",
        &mut |row| {
            if !row.needed_flag("enabled")? || row.text("deleted_at_m").is_some() {
                all.disabled_workspaces
                    .insert(row.needed_id("id")?.to_owned());
            }
            Ok(())
        },
    )?;
    Ok(Box::new(move |row| all.key(row)))
}

impl Companions {
    fn key(&self, row: &Row<'_>) -> Read<Mapped> {
        if row.text("for_workspace_id").is_some() {
            return Ok(Mapped::LeftOut(
                "it is a root key, which manages Unkey itself",
            ));
        }
        if row.text("pending_migration_id").is_some() && row.needed("hash")?.len() != 44 {
            return Ok(Mapped::LeftOut(
                "it has another system's hash, of only part of the key; use it once on \
                 Unkey and export again",
            ));
        }
        let text = |column: &str| row.text(column).unwrap_or_default();
        let id = |column: &str| row.id(column).map(Option::unwrap_or_default);
        let mut key = Draft::new(row, "id", "owner_id|identity_id")?;
        key.owner = self.owners.get(id("identity_id")?).cloned().or(key.owner);
        key.sha256(
            row.digest("hash")?,
            text("start")
                .rfind('_')
                .map_or("", |end| &text("start")[..end]),
            8..=512,
        );
        key.hint = text("start").into();
        key.settings.expires_at = row.expiry("expires")?;
        key.settings.enabled =
            row.needed_flag("enabled")? && !self.disabled_workspaces.contains(id("workspace_id")?);
        key.settings.allowed_ips = self.networks.get(id("key_auth_id")?).cloned();
        key.revoked = row.revocation("deleted_at_m")?.map(Revoked::At).or(self
            .deleted_apis
            .contains(id("key_auth_id")?)
            .then_some(Revoked::Sometime));
        if text("last_used_at") != "0" {
            key.last_used_at = row.time("last_used_at")?;
        }
        for column in ["id", "identity_id"] {
            for (limit, millis) in self.limits.get(id(column)?).into_iter().flatten() {
                key.limit(row, column, *limit, *millis)?;
                key.warnings.extend((column != "id").then_some(
                    "a limit that an identity's keys shared now holds for each of them",
                ));
            }
        }
        let period = if row.text("refill_day").is_some() {
            QuotaPeriod::Month
        } else {
            QuotaPeriod::Day
        };
        key.credits(
            row,
            "remaining_requests",
            row.number("refill_amount")?.map(|amount| (amount, period)),
        )?;
        key.metadata(row, "meta")?;
        Ok(key.into())
    }
}
