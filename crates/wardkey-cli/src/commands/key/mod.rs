mod holder;

use std::process::ExitCode;
use std::time::Duration;

use clap::{Args, Subcommand};

use wardkey::store::KeyStatus;
use wardkey::{
    AgentId, Granularity, KeyFilter, KeyId, KeyPatch, KeyPrefix, Metadata, Network, NewKey,
    OwnerId, Quota, RateLimit, Scope, Timestamp, UsageQuery, parse_duration,
};

use self::holder::{Delegate, Verify};
use crate::commands::paging::Paging;
use crate::input::{self, Expiry, Misuse};
use crate::instance::Instance;
use crate::output::Output;

pub(crate) const COLUMNS: &[&str] = &[
    "id",
    "name",
    "owner",
    "hint",
    "status",
    "scopes",
    "lastUsedAt",
    "expiresAt",
];

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Create a key, and print its secret once
    Create(Create),
    /// List keys, newest first
    List(List),
    /// Show a key
    Show { id: KeyId },
    /// Change a key's settings; a list that is named is replaced, and all else is kept
    Update(Update),
    /// Give a key a new secret, and keep all else
    Rotate {
        id: KeyId,
        /// How long the old secret keeps working; 0 ends it at once [default: 24h]
        #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
        grace: Option<Duration>,
    },
    /// End a key for good, and wait for every node to confirm
    Revoke {
        /// Without it, or with `-`, the secret is read from standard input
        id: Option<KeyId>,
    },
    /// Start a key's quota afresh
    Refill { id: KeyId },
    /// Mint a short-lived key from the one on standard input
    Delegate(Delegate),
    /// Show a key's requests by outcome
    Usage {
        id: KeyId,
        /// Count by day instead of by hour
        #[arg(long)]
        daily: bool,
    },
    /// Check the key on standard input, without spending its limits
    Verify(Verify),
}

#[derive(Args)]
pub(crate) struct Create {
    /// Your id for the user or organisation
    #[arg(long, value_name = "ID", required_unless_present = "agent")]
    owner: Option<OwnerId>,
    /// A label for people
    #[arg(long)]
    name: String,
    /// The start of the key, such as acme_live
    #[arg(long)]
    prefix: Option<KeyPrefix>,
    /// The agent that will hold the key
    #[arg(long, value_name = "ID")]
    agent: Option<AgentId>,
    #[command(flatten)]
    settings: Settings,
}

#[derive(Args)]
struct Settings {
    /// A right, such as reports:read; repeat for more
    #[arg(long = "scope", value_name = "SCOPE", value_delimiter = ',')]
    scopes: Vec<Scope>,
    /// Such as 60/min or 5/10s; repeat for more
    #[arg(long = "rate-limit", value_name = "LIMIT")]
    rate_limits: Vec<RateLimit>,
    /// Such as 10000/month, 500/day or 1000/total
    #[arg(long)]
    quota: Option<Quota>,
    /// An address or range that may use the key; repeat for more
    #[arg(long = "allow-ip", value_name = "CIDR", value_delimiter = ',')]
    networks: Vec<Network>,
    /// A duration such as 90d, a date such as 2027-03-04, or never
    #[arg(long, value_name = "WHEN")]
    expires: Option<Expiry>,
    /// A JSON object to keep with the key
    #[arg(long, value_name = "JSON", value_parser = input::parse_metadata)]
    metadata: Option<Metadata>,
}

#[derive(Args)]
pub(crate) struct Update {
    id: KeyId,
    #[command(flatten)]
    settings: Settings,
    /// A new label
    #[arg(long)]
    name: Option<String>,
    /// Switch the key off, until it is enabled
    #[arg(long, conflicts_with = "enable")]
    disable: bool,
    /// Switch the key back on
    #[arg(long)]
    enable: bool,
    /// Remove all scopes
    #[arg(long, conflicts_with = "scopes")]
    no_scopes: bool,
    /// Remove all rate limits
    #[arg(long, conflicts_with = "rate_limits")]
    no_rate_limit: bool,
    /// Remove the quota
    #[arg(long, conflicts_with = "quota")]
    no_quota: bool,
    /// Allow any address
    #[arg(long, conflicts_with = "networks")]
    any_ip: bool,
}

#[derive(Args)]
pub(crate) struct List {
    /// Only this owner's
    #[arg(long, value_name = "ID")]
    owner: Option<OwnerId>,
    /// Only this agent's
    #[arg(long, value_name = "ID")]
    agent: Option<AgentId>,
    /// active, disabled, expired or revoked
    #[arg(long)]
    status: Option<KeyStatus>,
    /// Text in the name, hint, id or owner
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
    /// Not used, nor created, for this long
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    unused_for: Option<Duration>,
    /// Expiring within this time
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    expires_within: Option<Duration>,
    /// Only those that this key delegated
    #[arg(long, value_name = "ID")]
    parent: Option<KeyId>,
    /// List delegated keys too
    #[arg(long)]
    include_delegated: bool,
    #[command(flatten)]
    paging: Paging,
}

impl Command {
    pub(crate) async fn run(self, instance: &Instance, output: Output) -> anyhow::Result<ExitCode> {
        let (keys, now) = (instance.manager().keys(), instance.manager().now());
        match self {
            Self::Create(create) => {
                output.object(&keys.create(create.into_new_key(now)?).await?)?
            }
            Self::List(list) => output.page(
                &keys.list(list.filter(), list.paging.into()).await?,
                COLUMNS,
            )?,
            Self::Show { id } => output.object(&keys.get(id).await?)?,
            Self::Update(update) => output.changed(
                &keys
                    .update(update.id.clone(), update.into_patch(now)?)
                    .await?,
            )?,
            Self::Rotate { id, grace } => output.changed(&keys.rotate(id, grace).await?)?,
            Self::Revoke { id: Some(id) } if id != "-" => {
                output.changed(&keys.revoke(id).await?)?
            }
            Self::Revoke { .. } => match keys.revoke_secret(&input::read_secret()?).await? {
                Some(changed) => output.changed(&changed)?,
                None => anyhow::bail!("no key has that secret"),
            },
            Self::Refill { id } => output.changed(&keys.refill(id).await?)?,
            Self::Delegate(delegate) => output.object(&delegate.run(instance).await?)?,
            Self::Usage { id, daily } => {
                let by = if daily {
                    Granularity::Day
                } else {
                    Granularity::Hour
                };
                let usage = keys.usage(id, UsageQuery::default().by(by)).await?;
                if output.is_json() {
                    output.object(&usage)?
                } else {
                    output.table(&usage.items, &["start", "counts"])?
                }
            }
            Self::Verify(verify) => return verify.run(instance.wardkey().verifier(), output).await,
        }
        Ok(ExitCode::SUCCESS)
    }
}

impl Create {
    fn into_new_key(self, now: Timestamp) -> Result<NewKey, Misuse> {
        let Settings {
            scopes,
            rate_limits,
            quota,
            networks,
            expires,
            metadata,
        } = self.settings;
        let mut new = match self.owner {
            Some(owner) => NewKey::new(owner, self.name),
            None => NewKey::named(self.name),
        };
        new = self.prefix.into_iter().fold(new, NewKey::prefix);
        new = self.agent.into_iter().fold(new, NewKey::agent);
        new = quota.into_iter().fold(new, NewKey::quota);
        new = scopes.into_iter().fold(new, NewKey::scope);
        new = rate_limits.into_iter().fold(new, NewKey::rate_limit);
        new = networks.into_iter().fold(new, NewKey::allow_ip);
        new = metadata
            .into_iter()
            .flatten()
            .fold(new, |new, (name, value)| new.metadata(name, value));
        Ok(new.expires_at(expires.unwrap_or(Expiry::Never).resolve(now)?))
    }
}

impl Update {
    fn into_patch(self, now: Timestamp) -> Result<KeyPatch, Misuse> {
        let Settings {
            scopes,
            rate_limits,
            quota,
            networks,
            expires,
            metadata,
        } = self.settings;
        let mut patch = self.name.into_iter().fold(KeyPatch::new(), KeyPatch::name);
        patch = metadata.into_iter().fold(patch, KeyPatch::metadata);
        patch = quota.into_iter().fold(patch, KeyPatch::quota);
        if self.no_quota {
            patch = patch.no_quota();
        }
        if self.enable || self.disable {
            patch = patch.enabled(self.enable);
        }
        if self.no_scopes || !scopes.is_empty() {
            patch = patch.scopes(scopes);
        }
        if self.no_rate_limit || !rate_limits.is_empty() {
            patch = patch.rate_limits(rate_limits);
        }
        if self.any_ip {
            patch = patch.allow_any_ip();
        } else if !networks.is_empty() {
            patch = patch.allowed_ips(networks);
        }
        if let Some(expires) = expires {
            patch = patch.expires_at(expires.resolve(now)?);
        }
        Ok(patch)
    }
}

impl List {
    fn filter(&self) -> KeyFilter {
        let mut filter = self
            .owner
            .iter()
            .fold(KeyFilter::default(), KeyFilter::owner);
        filter = self
            .parent
            .iter()
            .fold(filter, KeyFilter::parent)
            .include_delegated(self.include_delegated);
        filter = self.agent.iter().fold(filter, KeyFilter::agent);
        filter = self.status.into_iter().fold(filter, KeyFilter::status);
        filter = self.search.iter().fold(filter, KeyFilter::search);
        filter = self
            .unused_for
            .into_iter()
            .fold(filter, KeyFilter::unused_for);
        self.expires_within
            .into_iter()
            .fold(filter, KeyFilter::expires_within)
    }
}
