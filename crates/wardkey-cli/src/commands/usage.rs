//! The flag and the output of every command that shows usage.

use clap::Args;
use wardkey::{Granularity, Usage, UsageQuery};

use crate::output::Output;

#[derive(Args)]
pub(crate) struct Buckets {
    /// Count by day instead of by hour
    #[arg(long)]
    daily: bool,
}

impl From<Buckets> for UsageQuery {
    fn from(buckets: Buckets) -> Self {
        Self::default().by(if buckets.daily {
            Granularity::Day
        } else {
            Granularity::Hour
        })
    }
}

pub(super) fn show(usage: &Usage, output: Output) -> anyhow::Result<()> {
    if output.is_json() {
        output.object(usage)
    } else {
        output.table(&usage.items, &["start", "counts"])
    }
}
