//! The flags of every command that prints a list.

use clap::Args;
use wardkey::PageRequest;

#[derive(Args)]
pub(crate) struct Paging {
    /// How many to show, up to 1000
    #[arg(long, default_value_t = 50, value_parser = clap::value_parser!(u32).range(1..=1000))]
    limit: u32,
    /// Continue from an earlier page
    #[arg(long)]
    cursor: Option<String>,
}

impl From<Paging> for PageRequest {
    fn from(paging: Paging) -> Self {
        Self::default().limit(paging.limit).after(paging.cursor)
    }
}
