//! `wardkey migrate`: creates or updates Wardkey's tables.

use std::process::ExitCode;

use clap::Args;
use serde_json::json;
use wardkey_sqlx::internal::PendingMigrations;

use crate::context::Context;
use crate::logging;
use crate::output::print;

#[derive(Args)]
pub(crate) struct Migrate {
    /// Print the SQL that would run, as a script for psql or sqlite3, and change nothing
    #[arg(long)]
    print: bool,
}

impl Migrate {
    pub(crate) async fn run(self, context: Context) -> anyhow::Result<ExitCode> {
        logging::start_for_command();
        if self.print {
            print_script(&context).await?;
            return Ok(ExitCode::SUCCESS);
        }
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

/// Prints only SQL to standard output, so that it can be piped to a database's client.
async fn print_script(context: &Context) -> anyhow::Result<()> {
    let PendingMigrations { from, to, sql, .. } = context.database().pending_migrations().await?;
    let output = context.output();
    if output.is_json() {
        output.object(&json!({ "from": from, "to": to, "sql": sql }))
    } else if from == to {
        print(&format!("-- The database is up to date, at format {to}."))
    } else {
        print(sql.trim_end())
    }
}
