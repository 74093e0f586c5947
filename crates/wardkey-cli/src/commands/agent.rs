//! `wardkey agent`: agents, and the services that they are granted.

use clap::Subcommand;
use wardkey::{AgentFilter, AgentId, AgentPatch, Manager, NewAgent, OwnerId, ServiceName};

use super::limits::{LimitChanges, Limits, with_limit_changes, with_limits};
use super::usage::{self, Buckets};
use crate::commands::paging::Paging;
use crate::output::Output;

pub(crate) const COLUMNS: &[&str] = &[
    "id",
    "name",
    "owner",
    "enabled",
    "services",
    "retiredAt",
    "lastUsedAt",
];

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Create an agent, and print its key once
    Create {
        /// Your id for the user or organisation
        #[arg(long, value_name = "ID")]
        owner: OwnerId,
        /// A label for people
        #[arg(long)]
        name: String,
        /// A service to grant; repeat for more
        #[arg(long = "service", value_name = "NAME", value_delimiter = ',')]
        services: Vec<ServiceName>,
        #[command(flatten)]
        limits: Limits,
    },
    /// List agents, newest first
    List {
        /// Only this owner's
        #[arg(long, value_name = "ID")]
        owner: Option<OwnerId>,
        /// Only those granted this service
        #[arg(long, value_name = "NAME")]
        service: Option<ServiceName>,
        #[command(flatten)]
        paging: Paging,
    },
    /// Show an agent
    Show { id: AgentId },
    /// Show the requests of all an agent's keys by outcome and service
    Usage {
        id: AgentId,
        #[command(flatten)]
        buckets: Buckets,
    },
    /// Change an agent's name, or the limits that its keys share; what is not named is kept
    Update {
        id: AgentId,
        /// A new label
        #[arg(long)]
        name: Option<String>,
        #[command(flatten)]
        limits: LimitChanges,
    },
    /// Let an agent reach a service
    Grant { id: AgentId, service: ServiceName },
    /// Take a service away, and wait for every node to confirm
    Ungrant { id: AgentId, service: ServiceName },
    /// Switch all of an agent's keys off
    Disable { id: AgentId },
    /// Switch all of an agent's keys back on
    Enable { id: AgentId },
    /// End an agent for good and revoke its keys; its history is kept
    #[command(alias = "revoke")]
    Retire { id: AgentId },
}

impl Command {
    pub(crate) async fn run(self, manager: &Manager, output: Output) -> anyhow::Result<()> {
        let agents = manager.agents();
        let changed = match self {
            Self::Create {
                owner,
                name,
                services,
                limits,
            } => {
                let mut agent = with_limits!(NewAgent::new(owner, name), limits);
                for service in services {
                    agent = agent.service(service);
                }
                return output.object(&agents.create(agent).await?);
            }
            Self::List {
                owner,
                service,
                paging,
            } => {
                let mut filter = AgentFilter::default();
                if let Some(owner) = owner {
                    filter = filter.owner(owner);
                }
                if let Some(service) = service {
                    filter = filter.service(service);
                }
                return output.page(&agents.list(filter, paging.into()).await?, COLUMNS);
            }
            Self::Show { id } => return output.object(&agents.get(id).await?),
            Self::Usage { id, buckets } => {
                return usage::show(&agents.usage(id, buckets.into()).await?, output);
            }
            Self::Update { id, name, limits } => {
                let mut patch = with_limit_changes!(AgentPatch::new(), limits);
                if let Some(name) = name {
                    patch = patch.name(name);
                }
                agents.update(id, patch).await
            }
            Self::Grant { id, service } => agents.grant(id, service).await,
            Self::Ungrant { id, service } => agents.ungrant(id, service).await,
            Self::Disable { id } => agents.update(id, AgentPatch::new().enabled(false)).await,
            Self::Enable { id } => agents.update(id, AgentPatch::new().enabled(true)).await,
            Self::Retire { id } => agents.retire(id).await,
        };
        output.changed(&changed?)
    }
}
