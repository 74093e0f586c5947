//! The flags and the output of every command that shows usage.

use clap::Args;
use wardkey::{Granularity, ServiceName, Usage, UsageQuery};

use crate::output::{Output, print};

#[derive(Args)]
pub(crate) struct Buckets {
    /// Count by day instead of by hour
    #[arg(long)]
    daily: bool,
    /// Count only the requests for this service
    #[arg(long, value_name = "NAME")]
    service: Option<ServiceName>,
}

impl From<Buckets> for UsageQuery {
    fn from(buckets: Buckets) -> Self {
        let mut query = Self::default();
        if buckets.daily {
            query = query.by(Granularity::Day);
        }
        if let Some(service) = buckets.service {
            query = query.service(service);
        }
        query
    }
}

pub(super) fn show(usage: &Usage, output: Output) -> anyhow::Result<()> {
    if output.is_json() {
        return output.object(usage);
    }
    output.table(&usage.items, &["start", "counts", "units"])?;
    if usage.services.iter().any(|part| part.service.is_some()) {
        print("")?;
        output.table(&usage.services, &["service", "counts", "units"])?;
    }
    Ok(())
}
