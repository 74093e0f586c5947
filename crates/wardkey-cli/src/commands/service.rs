//! `wardkey service`: the services that agents can be granted.

use clap::Subcommand;
use wardkey::{Manager, NewService, OwnerId, ServiceName, ServicePatch};

use super::usage::{self, Buckets};
use crate::commands::paging::Paging;
use crate::output::Output;

pub(crate) const COLUMNS: &[&str] = &["name", "owner", "open", "description"];

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Add a service
    #[command(alias = "create")]
    Add {
        name: ServiceName,
        /// A note for people
        #[arg(long, value_name = "TEXT")]
        description: Option<String>,
        /// Let this owner grant the service to their agents
        #[arg(long, value_name = "ID")]
        owner: Option<OwnerId>,
        /// Let every owner grant the service
        #[arg(long)]
        open: bool,
    },
    /// List services, newest first
    List(Paging),
    /// Show everyone's requests for a service
    Usage {
        name: ServiceName,
        #[command(flatten)]
        buckets: Buckets,
    },
    /// Change a service; what is not named is kept
    Update {
        name: ServiceName,
        /// A note for people
        #[arg(long, value_name = "TEXT")]
        description: Option<String>,
        /// Let this owner grant the service to their agents
        #[arg(long, value_name = "ID")]
        owner: Option<OwnerId>,
        /// Whether every owner may grant the service
        #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true")]
        open: Option<bool>,
    },
    /// Remove a service and its grants, and wait for every node to confirm
    Remove { name: ServiceName },
}

impl Command {
    pub(crate) async fn run(self, manager: &Manager, output: Output) -> anyhow::Result<()> {
        let services = manager.services();
        match self {
            Self::Add {
                name,
                description,
                owner,
                open,
            } => {
                let mut service = NewService::new(&name).open(open);
                if let Some(description) = description {
                    service = service.description(description);
                }
                if let Some(owner) = owner {
                    service = service.owner(owner);
                }
                output.object(&services.create(service).await?)
            }
            Self::List(paging) => output.page(&services.list(paging.into()).await?, COLUMNS),
            Self::Usage { name, buckets } => {
                usage::show(&services.usage(name, buckets.into()).await?, output)
            }
            Self::Update {
                name,
                description,
                owner,
                open,
            } => {
                let mut patch = ServicePatch::new();
                if let Some(description) = description {
                    patch = patch.description(description);
                }
                if let Some(owner) = owner {
                    patch = patch.owner(owner);
                }
                if let Some(open) = open {
                    patch = patch.open(open);
                }
                output.changed(&services.update(name, patch).await?)
            }
            Self::Remove { name } => output.changed(&services.remove(name).await?),
        }
    }
}
