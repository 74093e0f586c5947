use clap::Args;
use wardkey::{AuditFilter, Manager, OwnerId};

use crate::commands::paging::Paging;
use crate::output::Output;

pub(crate) const COLUMNS: &[&str] = &[
    "at",
    "action",
    "target",
    "owner",
    "actor",
    "actorOwner",
    "address",
];

#[derive(Args)]
pub(crate) struct Audit {
    /// Only changes to this owner's data
    #[arg(long, value_name = "ID")]
    owner: Option<OwnerId>,
    /// Only changes to this key, agent or service
    #[arg(long, value_name = "ID")]
    target: Option<String>,
    /// Only this action, such as key.revoke
    #[arg(long)]
    action: Option<String>,
    #[command(flatten)]
    paging: Paging,
}

impl Audit {
    pub(crate) async fn run(self, manager: &Manager, output: Output) -> anyhow::Result<()> {
        let filter = self
            .owner
            .into_iter()
            .fold(AuditFilter::default(), AuditFilter::owner);
        let filter = self.target.into_iter().fold(filter, AuditFilter::target);
        let filter = self.action.into_iter().fold(filter, AuditFilter::action);
        output.page(&manager.audit(filter, self.paging.into()).await?, COLUMNS)
    }
}
