//! A key as a system's mapping describes it, and the rules that every import obeys.

use std::ops::RangeInclusive;
use std::time::Duration;

use serde_json::Value;
use wardkey_core::store::{AgentRow, ImportedKey, KeyRow, KeySettings, OldHash};
use wardkey_core::{
    AgentId, Digest, Grants, KeyFormat, KeyId, KeyPrefix, Metadata, Network, OwnerId, Quota,
    QuotaPeriod, RateLimit, Scope, Timestamp, is_well_formed,
};

use super::credential::{MAX_KEY_BYTES, check_key, is_sha256_in_hex};
use super::report::RowProblem;
use super::row::{Row, RowResult};
use super::secrets::{HIDDEN, Secrets};
use crate::input;
use crate::keys::issue::imposed_by_operator;

pub(super) const ANY_LENGTH: RangeInclusive<usize> = 1..=MAX_KEY_BYTES;
const MAX_NAME_CHARS: usize = 100;
const MAX_HINT_CHARS: usize = 24;
/// How much of its id a key shares with the others of its batch.
const SHARED_ID_BYTES: usize = 9;

/// One row's key, which a system's mapping fills in and [`finish`](Self::finish) checks.
pub(super) struct Draft {
    /// The key itself, if the export has it. It is kept only to be found in other fields.
    plain: Option<String>,
    pub(super) digest: Option<Digest>,
    old_hash: Option<HashedKey>,
    /// What identifies the key in every export, if its hash can change.
    pub(super) mark: Option<String>,
    /// Whether the old system gives a row a new secret when it rotates.
    pub(super) rotates_in_place: bool,
    /// The shape of the key, or `None` if the key has Wardkey's own format.
    format: Option<KeyFormat>,
    pub(super) hint: String,
    pub(super) owner: Option<OwnerId>,
    pub(super) email: Option<String>,
    pub(super) settings: KeySettings,
    /// The old id, and whatever else an old verification route reports.
    pub(super) origin: Metadata,
    pub(super) created_at: Option<Timestamp>,
    pub(super) revoked: Option<Revoked>,
    pub(super) last_used_at: Option<Timestamp>,
    pub(super) usage: u64,
    spent: u64,
    /// The grants of a new agent, if the key is to belong to one.
    pub(super) grants: Option<Grants>,
    /// The rate limits that the key shares with its owner's other keys.
    owner_rate_limits: Vec<RateLimit>,
    pub(super) warnings: Vec<&'static str>,
}

/// A key that is known only by a hash in an old scheme.
struct HashedKey {
    hash: OldHash,
    /// The start of the key, by which its hash is looked up.
    visible: String,
}

/// The credits that a key is given anew in each period.
pub(super) struct Refill {
    pub(super) amount: u64,
    pub(super) period: QuotaPeriod,
}

/// When a key was revoked. Some systems record only that it was.
#[derive(Clone, Copy)]
pub(super) enum Revoked {
    At(Timestamp),
    Sometime,
}

impl Draft {
    /// A key with the row's `name`, its id and its owner, and no secret yet.
    pub(super) fn new(row: &Row<'_>, id: &str, owner: &str) -> RowResult<Self> {
        let name = row
            .text("name")
            .unwrap_or_default()
            .replace(char::is_control, " ");
        let name = if name.trim().is_empty() {
            "imported"
        } else {
            name.trim()
        };
        let owner = row.owner(owner)?;
        let mut origin = Metadata::new();
        if let Some(id) = row.id(id)? {
            origin.insert("id".into(), id.into());
        }
        Ok(Self {
            plain: None,
            digest: None,
            old_hash: None,
            mark: None,
            rotates_in_place: false,
            format: None,
            hint: String::new(),
            owner,
            email: None,
            settings: KeySettings::named(name),
            origin,
            created_at: row.time("created_at|created_at_m|created")?,
            revoked: None,
            last_used_at: None,
            usage: 0,
            spent: 0,
            grants: None,
            owner_rate_limits: Vec::new(),
            warnings: Vec::new(),
        })
    }

    /// Sets a secret by its SHA-256, and the shape of such secrets.
    pub(super) fn set_sha256(
        &mut self,
        digest: Digest,
        prefix: &str,
        length: RangeInclusive<usize>,
    ) {
        self.digest = Some(digest);
        self.format = Some(KeyFormat::new(prefix.replace(char::is_control, ""), length));
    }

    /// Sets a secret by an old hash, which is found by `visible`, the start of the secret.
    pub(super) fn set_old_hash(
        &mut self,
        hash: OldHash,
        visible: String,
        prefix: &str,
        length: RangeInclusive<usize>,
    ) {
        self.format = Some(KeyFormat::new(prefix, length).with_old_hashes(true));
        self.hint = visible.clone();
        self.old_hash = Some(HashedKey { hash, visible });
    }

    /// Sets a secret that the old system kept in the clear.
    pub(super) fn read_plain_key(&mut self, row: &Row<'_>, column: &str) -> RowResult<()> {
        let key = row.required(column)?;
        check_key(key).map_err(|rule| row.problem(column, rule))?;
        if is_sha256_in_hex(key) {
            if is_named_as_hash(row, column) {
                let advice = "it is a hash, not a key; read it with --column sha256=HEADER";
                return Err(row.problem(column, advice));
            }
            self.warnings.push(
                "the key is 64 hex digits, as a SHA-256 is. If the column holds hashes, revoke \
                 these keys and import it with --column sha256=HEADER",
            );
        }
        if row.may_be_prose && key.contains(' ') {
            let advice = "it looks like a sentence; remove it, or put the key in double quotes";
            return Err(row.problem(column, advice));
        }
        self.set_sha256(Digest::of(key), "", key.len()..=key.len());
        if is_well_formed(key) {
            self.format = None;
        }
        self.hint = safe_hint(key);
        self.plain = Some(key.to_owned());
        if key.len() < 16 {
            self.warnings
                .push("the key is shorter than 16 characters, so it could be guessed; rotate it");
        }
        Ok(())
    }

    /// Sets the scopes. In most systems `*` is a character like any other, and must not become a
    /// wildcard here.
    pub(super) fn set_scopes(
        &mut self,
        names: impl IntoIterator<Item = String>,
        is_wildcard: impl Fn(&str) -> bool,
    ) {
        let mut scopes = Vec::new();
        for name in names {
            match name.parse::<Scope>() {
                Ok(scope) if scope.is_reserved() => {
                    self.warnings.push("a `wardkey:` scope was dropped")
                }
                Ok(scope) if !name.contains('*') || is_wildcard(&name) => scopes.push(scope),
                _ => self
                    .warnings
                    .push("a scope was dropped, as it is not valid here or would be a wildcard"),
            }
        }
        self.settings.scopes = scopes.into();
    }

    /// Adds a limit of the key's own.
    pub(super) fn add_rate_limit(
        &mut self,
        row: &Row<'_>,
        column: &str,
        limit: u64,
        millis: u64,
    ) -> RowResult<()> {
        let limit = self.read_rate_limit(row, column, limit, millis)?;
        self.settings.rate_limits.extend(limit);
        Ok(())
    }

    /// Adds a limit that all the owner's keys share.
    pub(super) fn add_owner_rate_limit(
        &mut self,
        row: &Row<'_>,
        column: &str,
        limit: u64,
        millis: u64,
    ) -> RowResult<()> {
        let limit = self.read_rate_limit(row, column, limit, millis)?;
        self.owner_rate_limits.extend(limit);
        input::check_rate_limits(&self.owner_rate_limits)
            .map_err(|error| row.problem(column, error))
    }

    /// The window is rounded up to seconds, which only tightens it. A limit of 0 disables the key.
    fn read_rate_limit(
        &mut self,
        row: &Row<'_>,
        column: &str,
        limit: u64,
        millis: u64,
    ) -> RowResult<Option<RateLimit>> {
        if limit == 0 {
            self.settings.enabled = false;
            self.warnings
                .push("the rate limit is 0, so the key was disabled");
            return Ok(None);
        }
        let limit = RateLimit::new(
            limit.min(1_000_000_000),
            Duration::from_secs(millis.div_ceil(1000)),
        );
        limit.map(Some).map_err(|error| row.problem(column, error))
    }

    /// Sets a quota from the credits in `column`, and the amount and period of any refill.
    pub(super) fn read_credits(
        &mut self,
        row: &Row<'_>,
        column: &str,
        refill: Option<Refill>,
    ) -> RowResult<()> {
        let Some(remaining) = row.number(column)? else {
            return Ok(());
        };
        let Refill {
            amount: limit,
            period,
        } = refill.unwrap_or(Refill {
            amount: remaining,
            period: QuotaPeriod::Total,
        });
        if remaining > limit {
            self.warnings.push(
                "more credits remained than a refill gives, and the quota is that of a refill",
            );
        }
        self.settings.quota =
            Some(Quota::new(limit, period).map_err(|error| row.problem(column, error))?);
        self.spent = limit.saturating_sub(remaining);
        Ok(())
    }

    pub(super) fn read_metadata(&mut self, row: &Row<'_>, column: &str) -> RowResult<()> {
        self.settings.metadata = match row.json(column)? {
            Some(Value::Object(fields)) => fields,
            Some(value) => Metadata::from_iter([("value".to_owned(), value)]),
            None => Metadata::new(),
        };
        Ok(())
    }

    /// The format to register. If the row shows that its key starts otherwise than its system's
    /// keys do, only a format that fits any key lets it verify.
    pub(super) fn take_format(&mut self) -> Option<KeyFormat> {
        let format = self.format.take()?;
        if self.hint.starts_with(format.prefix()) || format.prefix().starts_with(&self.hint) {
            return Some(format);
        }
        Some(KeyFormat::new("", ANY_LENGTH).with_old_hashes(format.has_old_hashes()))
    }

    /// Takes secrets out of the fields that are stored in the clear, and then shortens the name,
    /// which could otherwise cut a secret in two. An owner or a scope cannot be changed without
    /// changing its meaning, so a secret there is a problem.
    pub(super) fn hide_secrets(&mut self, row: &Row<'_>) -> RowResult<()> {
        let secrets = Secrets {
            plain: self.plain.as_deref(),
            digest: self.digest,
            start: self.old_hash.as_ref().map(|old| old.visible.as_str()),
        };
        let owner = self.owner.as_ref().or(row.options.owner.as_ref());
        if owner.is_some_and(|owner| secrets.are_in_id(owner.as_str())) {
            let advice = "the owner holds a secret key; name another with --column or --owner";
            return Err(RowProblem::new(row.line, None, advice));
        }
        if self
            .settings
            .scopes
            .iter()
            .any(|scope| secrets.are_in_id(scope.as_str()))
        {
            return Err(RowProblem::new(
                row.line,
                None,
                "a scope holds a secret key; remove it",
            ));
        }
        let mut has_hidden = secrets.hide(&mut self.settings.name);
        has_hidden |= secrets.hide_in_metadata(&mut self.settings.metadata);
        has_hidden |= secrets.hide_in_metadata(&mut self.origin);
        has_hidden |= self
            .email
            .take_if(|email| secrets.are_in_id(email))
            .is_some();
        let shows_most = |key: &str| key.starts_with(&self.hint) && self.hint.len() * 2 > key.len();
        if secrets.are_in(&self.hint) || secrets.plain.is_some_and(shows_most) {
            self.hint = safe_hint(&self.hint);
        }
        if has_hidden {
            self.warnings
                .push("a secret key in the name, id, email or metadata was left out");
        }
        if let Some((end, _)) = self.settings.name.char_indices().nth(MAX_NAME_CHARS) {
            self.settings.name = self.settings.name[..end].trim_end().to_owned();
            self.warnings.push("the name was cut to 100 characters");
        }
        Ok(())
    }

    /// The key to store. Its limits count as an operator's, so its owner cannot loosen them.
    pub(super) fn finish(
        mut self,
        row: &Row<'_>,
        ids: NewIds,
        now: Timestamp,
    ) -> RowResult<ImportedKey> {
        let whole_row = |message: &str| RowProblem::new(row.line, None, message);
        let system = row.options.system.as_str();
        let mark = self.stable_mark(system);
        let slot = self
            .origin
            .get("id")
            .filter(|id| self.rotates_in_place && *id != HIDDEN)
            .map(|id| Digest::of(format!("slot {system} {id}")));
        self.settings.metadata.remove(input::ORIGIN);
        if !self.origin.is_empty() {
            self.origin.insert("from".into(), system.into());
            self.settings
                .metadata
                .insert(input::ORIGIN.into(), self.origin.into());
        }
        self.settings
            .expires_at
            .take_if(|end| *end == Timestamp::MAX);
        input::check_settings(&self.settings).map_err(|error| whole_row(&error.to_string()))?;

        let owner = self
            .owner
            .or_else(|| row.options.owner.clone())
            .ok_or_else(|| whole_row("it has no owner"))?;
        let mut key = KeyRow::new(
            ids.key,
            owner,
            self.settings,
            self.created_at.unwrap_or(now),
        );
        key.hint = self
            .hint
            .replace(char::is_control, "")
            .chars()
            .take(MAX_HINT_CHARS)
            .collect();
        key.revoked_at = match self.revoked {
            Some(Revoked::At(at)) => Some(at),
            Some(Revoked::Sometime) => Some(now),
            None => None,
        };
        key.usage_count = self.usage;
        key.last_used_at = self.last_used_at;
        key.quota_spent = Some((self.spent, now));
        key.imposed = imposed_by_operator(&key.settings);
        let agent = self
            .grants
            .map(|services| agent_for(&key, ids.agent, services));
        if let Some(agent) = &agent {
            key.agent = Some(agent.id.clone());
            key.prefix = KeyPrefix::AGENT;
        }

        let mark = mark.ok_or_else(|| whole_row("it has no key"))?;
        let mut imported = ImportedKey::new(row.line, mark, key);
        imported.slot = slot;
        imported.digest = self.digest;
        imported.agent = agent;
        imported.owner_rate_limits = self.owner_rate_limits;
        imported.old_hash = self
            .old_hash
            .map(|old| (old.hash, old.visible, ids.placeholder_digest));
        Ok(imported)
    }

    /// What a later import recognises this key by, or `None` if no secret has been set.
    fn stable_mark(&self, system: &str) -> Option<Digest> {
        if let Some(mark) = &self.mark {
            Some(Digest::of(format!("mark {system} {mark}")))
        } else if let Some(digest) = &self.digest {
            Some(Digest::of(digest.as_bytes()))
        } else {
            self.old_hash
                .as_ref()
                .map(|old| Digest::of(old.hash.as_str()))
        }
    }
}

fn agent_for(key: &KeyRow, id: AgentId, services: Grants) -> AgentRow {
    let name = key.settings.name.clone();
    let mut agent = AgentRow::new(id, key.owner.clone(), name, key.created_at);
    agent.services = services;
    agent.enabled = key.revoked_at.is_none();
    agent
}

/// Whether the table's own name for `column` says that it holds hashes.
fn is_named_as_hash(row: &Row<'_>, column: &str) -> bool {
    let Some(position) = row.header.position(column) else {
        return false;
    };
    let name = row.header.columns[position].written.to_lowercase();
    ["hash", "digest", "sha256"]
        .iter()
        .any(|word| name.contains(word))
}

/// A hint that shows so little of a key's start that the rest cannot be guessed.
fn safe_hint(key: &str) -> String {
    key.chars().take((key.chars().count() / 6).min(9)).collect()
}

/// The networks that both lists allow. Two ranges either nest or do not overlap at all.
pub(super) fn common_networks(one: &[Network], other: &[Network]) -> Vec<Network> {
    let mut common: Vec<Network> = Vec::new();
    for (networks, bounds) in [(one, other), (other, one)] {
        for network in networks {
            if bounds.iter().any(|bound| bound.covers(network)) && !common.contains(network) {
                common.push(*network);
            }
        }
    }
    common
}

/// The random values that a new key needs.
pub(super) struct NewIds {
    key: KeyId,
    agent: AgentId,
    placeholder_digest: Digest,
}

impl NewIds {
    /// The key's id starts as `batch` does. Keys that are stored together then lie together in
    /// every index, which keeps a large import linear.
    pub(super) fn near(batch: &KeyId) -> Result<Self, crate::Error> {
        let random = KeyId::generate()?;
        let start = &batch.as_str()[..SHARED_ID_BYTES];
        let rest = &random.as_str()[SHARED_ID_BYTES..];
        let key = format!("{start}{rest}").parse()?;
        Ok(Self {
            key,
            agent: AgentId::generate()?,
            placeholder_digest: Digest::random()?,
        })
    }
}
