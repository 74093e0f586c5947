//! `wardkey migrate`: creates or updates Wardkey's tables.

use std::process::ExitCode;

use clap::Args;
use serde_json::json;

use crate::context::Context;
use crate::output::print;

#[derive(Args)]
pub(crate) struct Migrate {}

impl Migrate {
    pub(crate) async fn run(self, context: Context) -> anyhow::Result<ExitCode> {
        let store = context.database().connect().await?;
        // `migrate` returns the format that it found, so a second call gives the one that it left.
        let from = store.migrate().await?;
        let to = store.migrate().await?;
        store.close().await;

        let output = context.output();
        if output.is_json() {
            output.object(&json!({ "from": from, "to": to }))?;
        } else if from == to {
            print(&format!("The database is up to date, at format {to}."))?;
        } else {
            print(&format!(
                "Migrated the database from format {from} to {to}."
            ))?;
        }
        Ok(ExitCode::SUCCESS)
    }
}
