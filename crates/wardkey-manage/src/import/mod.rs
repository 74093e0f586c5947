//! Imports another system's keys. Each system is a small mapping in `systems`; all else is shared.

mod container;
mod credential;
mod delimited;
mod draft;
mod export;
mod header;
mod json;
mod options;
mod reader;
mod record;
mod report;
mod row;
mod secrets;
mod source;
mod spelling;
mod systems;
mod table;
mod time;

use std::collections::HashMap;

use wardkey_core::ServiceName;
use wardkey_core::store::{ImportPlan, ImportedKey, ManagementStore, Paging, ServiceRow, Staging};

pub use self::options::{DateOrder, Import, System};
use self::reader::{Batch, Reader, Summary};
pub use self::report::{ImportReport, RowNote, RowProblem};
use crate::context::Context;
use crate::{Error, ErrorKind, propagation};

pub(crate) async fn run(context: &Context, import: Import) -> Result<ImportReport, Error> {
    context.caller().require_operator("import keys")?;
    import.mistake.check()?;
    let store = context.store()?;
    let now = context.now();
    let stored_services = if import.system == System::AgentGateway {
        all_services(store).await?
    } else {
        HashMap::new()
    };
    let mut staging = store.stage().await?;

    let (sender, mut batches) = tokio::sync::mpsc::channel(2);
    let options = import.clone();
    let reading = tokio::task::spawn_blocking(move || {
        Reader::new(&options, stored_services, now, sender).run()
    });
    while let Some(Batch { mut keys, emails }) = batches.recv().await {
        if !staging.keeps_owner_limits() {
            keys.iter_mut().for_each(take_owner_limits_as_own);
        }
        staging.add_keys(&keys).await?;
        if !emails.is_empty() {
            staging.add_emails(&emails).await?;
        }
    }
    let Summary {
        mut report,
        new_services,
        formats,
    } = reading
        .await
        .map_err(|error| Error::new(ErrorKind::Unavailable, error.to_string()))??;

    drop_repeats(staging.as_mut(), &mut report).await?;
    report.problems.sort_by_key(|problem| problem.line);
    if report.invalid > 0 && !import.skip_invalid {
        return Err(report.refusal());
    }

    context.caller().check_actor()?;
    let mut audit = context.caller().audit_row("key.import", now);
    audit
        .detail
        .insert("from".into(), import.system.as_str().into());
    let service_count = new_services.len() as u64;
    let writes = if import.dry_run {
        None
    } else {
        Some(ImportPlan::new(audit, new_services, formats))
    };
    let counts = staging.finish(writes).await?;
    report.added = counts.added;
    report.existing = counts.existing;
    report.revoked = counts.revoked;
    if counts.added + counts.revoked > 0 {
        report.services = service_count;
    }
    report.dry_run = import.dry_run;
    if !import.dry_run {
        report.propagation =
            Some(propagation::wait(store, counts.position, context.settings()).await);
    }
    Ok(report)
}

/// For a store that keeps no limits of owners, gives the key its owner's rate limits as its own.
fn take_owner_limits_as_own(imported: &mut ImportedKey) {
    let limits = std::mem::take(&mut imported.owner_rate_limits);
    imported.key.imposed.rate_limits.extend(&limits);
    imported.key.settings.rate_limits.extend(limits);
}

/// Keeps the first of the rows that have the same key, and reports the others as bad rows.
async fn drop_repeats(staging: &mut dyn Staging, report: &mut ImportReport) -> Result<(), Error> {
    let (repeats, lines) = staging.drop_repeats().await?;
    // The store gives the lines of only the first repeats, and `reject` counts those.
    report.invalid += repeats - lines.len() as u64;
    for (line, first) in lines {
        let message = format!("it has the same key as line {first}");
        report.reject(RowProblem::new(line, None, message));
    }
    if repeats > 0 {
        report.warn("a repeated key was disabled if its rows differ in what they allow");
    }
    Ok(())
}

async fn all_services(
    store: &dyn ManagementStore,
) -> Result<HashMap<ServiceName, ServiceRow>, Error> {
    let mut services = HashMap::new();
    let mut before = None;
    loop {
        let page = store.services(None, Paging::new(before, 1000)).await?;
        if page.is_empty() {
            return Ok(services);
        }
        for (position, service) in page {
            before = Some(position);
            services.insert(service.name.clone(), service);
        }
    }
}

#[cfg(fuzzing)]
impl Import {
    /// The keys of a small file, with no store.
    pub(crate) fn read_without_store(self) -> Vec<ImportedKey> {
        let (sender, mut batches) = tokio::sync::mpsc::channel(100);
        let _ = Reader::new(&self, HashMap::new(), wardkey_core::Timestamp::MIN, sender).run();
        std::iter::from_fn(|| batches.try_recv().ok())
            .flat_map(|batch| batch.keys)
            .collect()
    }
}
