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
use wardkey_core::store::{ImportPlan, Paging, ServiceRow};

pub use self::options::{DateOrder, Import, System};
use self::reader::{Batch, Reader, Summary};
pub use self::report::{ImportReport, RowNote, RowProblem};
use crate::context::Context;
use crate::{Error, ErrorKind, propagation};

pub(crate) async fn run(context: &Context, import: Import) -> Result<ImportReport, Error> {
    context.caller().require_operator("import keys")?;
    import.mistake.check()?;
    let (store, now) = (context.store()?, context.now());
    let existing = if import.system == System::AgentGateway {
        all_services(context).await?
    } else {
        HashMap::new()
    };
    let mut staging = store.stage().await?;

    let (sender, mut batches) = tokio::sync::mpsc::channel(2);
    let options = import.clone();
    let reading =
        tokio::task::spawn_blocking(move || Reader::new(&options, existing, now, sender).run());
    while let Some(Batch { keys, emails }) = batches.recv().await {
        staging.add_keys(&keys).await?;
        if !emails.is_empty() {
            staging.add_emails(&emails).await?;
        }
    }
    let Summary {
        mut report,
        new_services: services,
        formats,
    } = reading
        .await
        .map_err(|error| Error::new(ErrorKind::Unavailable, error.to_string()))??;

    let (repeats, lines) = staging.drop_repeats().await?;
    report.invalid += repeats - lines.len() as u64;
    for (line, first) in lines {
        report.reject(RowProblem::new(
            line,
            None,
            format_args!("it has the same key as line {first}"),
        ));
    }
    if repeats > 0 {
        report.warn(
            0,
            "a repeated key was disabled if its rows differ in what they allow",
        );
    }
    report.problems.sort_by_key(|problem| problem.line);
    if report.invalid > 0 && !import.skip_invalid {
        return Err(report.refusal());
    }

    let mut audit = context.caller().audit_row("key.import", now);
    audit
        .detail
        .insert("from".into(), import.system.as_str().into());
    let new_services = services.len() as u64;
    let counts = staging
        .finish((!import.dry_run).then(|| ImportPlan::new(audit, services, formats)))
        .await?;
    (report.added, report.existing, report.revoked) =
        (counts.added, counts.existing, counts.revoked);
    (report.services, report.dry_run) = (
        if counts.added + counts.revoked > 0 {
            new_services
        } else {
            0
        },
        import.dry_run,
    );
    if !import.dry_run {
        report.propagation =
            Some(propagation::wait(store, counts.position, context.settings()).await);
    }
    Ok(report)
}

async fn all_services(context: &Context) -> Result<HashMap<ServiceName, ServiceRow>, Error> {
    let (mut all, mut before) = (HashMap::new(), None);
    loop {
        let page = context
            .store()?
            .services(None, Paging::new(before, 1000))
            .await?;
        let Some((last, _)) = page.last() else {
            return Ok(all);
        };
        before = Some(*last);
        all.extend(
            page.into_iter()
                .map(|(_, service)| (service.name.clone(), service)),
        );
    }
}

#[cfg(fuzzing)]
impl Import {
    /// The keys of a small file, with no store.
    pub(crate) fn read_without_store(self) -> Vec<wardkey_core::store::ImportedKey> {
        let (sender, mut batches) = tokio::sync::mpsc::channel(100);
        let _ = Reader::new(&self, HashMap::new(), wardkey_core::Timestamp::MIN, sender).run();
        std::iter::from_fn(|| batches.try_recv().ok())
            .flat_map(|batch| batch.keys)
            .collect()
    }
}
