//! Unkey, whose keys take their owner, limits, networks and part of their state from other tables.

use std::collections::{HashMap, HashSet};

use wardkey_core::{Network, OwnerId, QuotaPeriod};

use super::layout::{Layout, Mapped, RowMapper, Setup};
use crate::Error;
use crate::import::draft::{Draft, Refill, Revoked, common_networks};
use crate::import::row::{Row, RowResult};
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
    /// By the id of a key or of an identity.
    limits: HashMap<String, Vec<Limit>>,
    /// By `key_auth_id`.
    networks: HashMap<String, Vec<Network>>,
    deleted_apis: HashSet<String>,
    disabled_workspaces: HashSet<String>,
}

struct Limit {
    requests: u64,
    window_millis: u64,
}

/// A table beside the key table, which an export may lack.
struct CompanionTable {
    name: &'static str,
    /// The columns that must be there. The header is found by the first.
    columns: &'static [&'static str],
    /// What the import warns of if the table is not there.
    if_absent: &'static str,
}

const IDENTITIES: CompanionTable = CompanionTable {
    name: "identities",
    columns: &["external_id", "id"],
    if_absent: "a key's owner is its identity's id",
};
const RATE_LIMITS: CompanionTable = CompanionTable {
    name: "ratelimits",
    columns: &["limit", "duration", "key_id", "identity_id"],
    if_absent: "keys have no rate limits",
};
const APIS: CompanionTable = CompanionTable {
    name: "apis",
    columns: &["key_auth_id", "ip_whitelist", "deleted_at_m"],
    if_absent: "IP lists are lost and the keys of a deleted API work",
};
const WORKSPACES: CompanionTable = CompanionTable {
    name: "workspaces",
    columns: &["enabled", "id"],
    if_absent: "the keys of a disabled workspace work",
};

impl CompanionTable {
    fn read(
        &self,
        setup: &mut Setup<'_>,
        add_row: impl FnMut(&Row<'_>) -> RowResult<()>,
    ) -> Result<(), Error> {
        let Self {
            name,
            columns,
            if_absent,
        } = *self;
        match setup.export.companion(&[name], columns[0])? {
            Some(mut table) => {
                table.for_each_row(columns, add_row)?;
                table.report_to(setup.report);
            }
            None => {
                let warning = format!("without the `{name}` table in the folder, {if_absent}");
                setup.report.warn(&warning);
            }
        }
        Ok(())
    }
}

fn prepare(setup: &mut Setup<'_>, _: &Table<'_>) -> Result<RowMapper, Error> {
    let mut companions = Companions::default();
    IDENTITIES.read(setup, |row| companions.add_identity(row))?;
    RATE_LIMITS.read(setup, |row| companions.add_limit(row))?;
    APIS.read(setup, |row| companions.add_api(row))?;
    WORKSPACES.read(setup, |row| companions.add_workspace(row))?;
    Ok(Box::new(move |row| companions.key(row)))
}

impl Companions {
    fn add_identity(&mut self, row: &Row<'_>) -> RowResult<()> {
        let id = row.required_id("id")?;
        if let Some(owner) = row.owner("external_id")? {
            self.owners.insert(id.to_owned(), owner);
        }
        Ok(())
    }

    fn add_limit(&mut self, row: &Row<'_>) -> RowResult<()> {
        let (Some(requests), Some(window_millis)) = (row.number("limit")?, row.number("duration")?)
        else {
            return Err(row.problem("limit", "it or `duration` is empty"));
        };
        let id = row.required_id("key_id|identity_id")?;
        self.limits.entry(id.to_owned()).or_default().push(Limit {
            requests,
            window_millis,
        });
        Ok(())
    }

    fn add_api(&mut self, row: &Row<'_>) -> RowResult<()> {
        let id = row.id("key_auth_id")?.unwrap_or_default();
        if row.text("deleted_at_m").is_some() {
            self.deleted_apis.insert(id.to_owned());
        }
        if let Some(mut networks) = row.networks("ip_whitelist")?
            && !networks.is_empty()
        {
            if let Some(earlier) = self.networks.get(id) {
                networks = common_networks(earlier, &networks);
            }
            self.networks.insert(id.to_owned(), networks);
        }
        Ok(())
    }

    fn add_workspace(&mut self, row: &Row<'_>) -> RowResult<()> {
        if !row.required_flag("enabled")? || row.text("deleted_at_m").is_some() {
            self.disabled_workspaces
                .insert(row.required_id("id")?.to_owned());
        }
        Ok(())
    }

    fn key(&self, row: &Row<'_>) -> RowResult<Mapped> {
        if row.text("for_workspace_id").is_some() {
            return Ok(Mapped::LeftOut(
                "it is a root key, which manages Unkey itself",
            ));
        }
        if row.text("pending_migration_id").is_some() && row.required("hash")?.len() != 44 {
            return Ok(Mapped::LeftOut(
                "it has another system's hash, of only part of the key; use it once on \
                 Unkey and export again",
            ));
        }
        let text = |column: &str| row.text(column).unwrap_or_default();
        let id = |column: &str| row.id(column).map(Option::unwrap_or_default);
        let mut key = Draft::new(row, "id", "owner_id|identity_id")?;
        key.owner = self.owners.get(id("identity_id")?).cloned().or(key.owner);
        let start = text("start");
        let prefix = start.rsplit_once('_').map_or("", |(prefix, _)| prefix);
        key.set_sha256(row.digest("hash")?, prefix, 8..=512);
        key.hint = start.into();
        key.settings.expires_at = row.expiry("expires")?;
        key.settings.enabled = row.required_flag("enabled")?
            && !self.disabled_workspaces.contains(id("workspace_id")?);
        key.settings.allowed_ips = self.networks.get(id("key_auth_id")?).cloned();
        key.revoked = row.revocation("deleted_at_m")?.map(Revoked::At);
        if self.deleted_apis.contains(id("key_auth_id")?) {
            key.revoked.get_or_insert(Revoked::Sometime);
        }
        if text("last_used_at") != "0" {
            key.last_used_at = row.time("last_used_at")?;
        }
        for limit in self.limits.get(id("id")?).into_iter().flatten() {
            key.add_rate_limit(row, "id", limit.requests, limit.window_millis)?;
        }
        for limit in self.limits.get(id("identity_id")?).into_iter().flatten() {
            key.add_owner_rate_limit(row, "identity_id", limit.requests, limit.window_millis)?;
        }
        let period = if row.text("refill_day").is_some() {
            QuotaPeriod::Month
        } else {
            QuotaPeriod::Day
        };
        let amount = row.number("refill_amount")?;
        let refill = amount.map(|amount| Refill { amount, period });
        key.read_credits(row, "remaining_requests", refill)?;
        key.read_metadata(row, "meta")?;
        Ok(key.into())
    }
}
