use clap::Args;
use serde_json::json;

use crate::context::Context;
use crate::output::print;

#[derive(Args)]
pub(crate) struct Migrate {}

impl Migrate {
    pub(crate) async fn run(self, context: Context) -> anyhow::Result<()> {
        let store = context.database().connect().await?;
        let (from, to) = (store.migrate().await?, store.migrate().await?);
        store.close().await;
        match (context.output().is_json(), from == to) {
            (true, _) => context.output().object(&json!({ "from": from, "to": to })),
            (false, true) => print(&format!("The database is up to date, at format {to}.")),
            (false, false) => print(&format!(
                "Migrated the database from format {from} to {to}."
            )),
        }
    }
}
