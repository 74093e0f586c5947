//! `wardkey key`: the life of a key, from creation to revocation.

mod holder;

use std::process::ExitCode;
use std::time::Duration;

use clap::{Args, Subcommand};

use wardkey::store::KeyStatus;
use wardkey::{
    AgentId, KeyFilter, KeyId, KeyPatch, KeyPrefix, Metadata, Network, NewKey, OwnerId, Scope,
    Timestamp, parse_duration,
};

use self::holder::{Delegate, Verify};
use crate::commands::limits::{LimitChanges, Limits, with_limit_changes, with_limits};
use crate::commands::paging::Paging;
use crate::commands::usage::{self, Buckets};
use crate::input::{self, Expiry, Misuse};
use crate::instance::Instance;
use crate::output::Output;

const REFUSAL_COLUMNS: &[&str] = &["at", "code", "cause", "service", "address"];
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
        /// The key's id; without one, or with `-`, the key's secret is read from standard input
        id: Option<KeyId>,
    },
    /// Start a key's quota afresh
    Refill { id: KeyId },
    /// Mint a short-lived key from the one on standard input
    Delegate(Delegate),
    /// Show why a key was last refused
    Refusals { id: KeyId },
    /// Show a key's requests by outcome and service
    Usage {
        id: KeyId,
        #[command(flatten)]
        buckets: Buckets,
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
    #[command(flatten)]
    limits: Limits,
}

#[derive(Args)]
struct Settings {
    /// A right, such as reports:read; repeat for more
    #[arg(long = "scope", value_name = "SCOPE", value_delimiter = ',')]
    scopes: Vec<Scope>,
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
    #[command(flatten)]
    limits: LimitChanges,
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
        let keys = instance.manager().keys();
        let now = instance.manager().now();
        match self {
            Self::Create(create) => {
                let key = create.into_new_key(now)?;
                output.object(&keys.create(key).await?)?;
            }
            Self::List(list) => {
                let page = keys.list(list.filter(), list.paging.into()).await?;
                output.page(&page, COLUMNS)?;
            }
            Self::Show { id } => output.object(&keys.get(id).await?)?,
            Self::Update(update) => {
                let id = update.id.clone();
                output.changed(&keys.update(id, update.into_patch(now)?).await?)?;
            }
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
            Self::Refusals { id } => output.page(&keys.refusals(id).await?, REFUSAL_COLUMNS)?,
            Self::Usage { id, buckets } => {
                usage::show(&keys.usage(id, buckets.into()).await?, output)?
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
            networks,
            expires,
            metadata,
        } = self.settings;
        let mut key = match self.owner {
            Some(owner) => NewKey::new(owner, self.name),
            None => NewKey::named(self.name),
        };
        if let Some(prefix) = self.prefix {
            key = key.prefix(prefix);
        }
        if let Some(agent) = self.agent {
            key = key.agent(agent);
        }
        key = with_limits!(key, self.limits);
        for scope in scopes {
            key = key.scope(scope);
        }
        for network in networks {
            key = key.allow_ip(network);
        }
        for (name, value) in metadata.unwrap_or_default() {
            key = key.metadata(name, value);
        }
        Ok(key.expires_at(expires.unwrap_or(Expiry::Never).resolve(now)?))
    }
}

impl Update {
    fn into_patch(self, now: Timestamp) -> Result<KeyPatch, Misuse> {
        let Settings {
            scopes,
            networks,
            expires,
            metadata,
        } = self.settings;
        let mut patch = with_limit_changes!(KeyPatch::new(), self.limits);
        if let Some(name) = self.name {
            patch = patch.name(name);
        }
        if let Some(metadata) = metadata {
            patch = patch.metadata(metadata);
        }
        if self.enable || self.disable {
            patch = patch.enabled(self.enable);
        }
        if self.no_scopes || !scopes.is_empty() {
            patch = patch.scopes(scopes);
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
        let mut filter = KeyFilter::default().include_delegated(self.include_delegated);
        if let Some(owner) = &self.owner {
            filter = filter.owner(owner);
        }
        if let Some(parent) = &self.parent {
            filter = filter.parent(parent);
        }
        if let Some(agent) = &self.agent {
            filter = filter.agent(agent);
        }
        if let Some(status) = self.status {
            filter = filter.status(status);
        }
        if let Some(text) = &self.search {
            filter = filter.search(text);
        }
        if let Some(time) = self.unused_for {
            filter = filter.unused_for(time);
        }
        if let Some(time) = self.expires_within {
            filter = filter.expires_within(time);
        }
        filter
    }
}
