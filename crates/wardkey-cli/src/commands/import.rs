//! `wardkey import`: takes over another system's keys.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use wardkey::{DateOrder, Import, ImportReport, Manager, OwnerId, RowNote, System, parse_duration};

use crate::output::{Output, print, printable};

#[derive(Args)]
pub(crate) struct Command {
    /// relay, better-chatbot, agent-gateway, riavzon, koauth, better-auth, unkey, drf, sanctum or
    /// csv
    #[arg(long, value_name = "SYSTEM")]
    from: System,
    /// The key table as CSV, TSV or JSON, a folder that also holds its companion tables, or - for
    /// standard input
    path: PathBuf,
    /// Report what would happen, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Leave bad rows out, instead of writing nothing
    #[arg(long)]
    skip_invalid: bool,
    /// The owner of rows that have none
    #[arg(long, value_name = "ID", default_value = "imported")]
    owner: OwnerId,
    /// Read one of our columns from another header, as in owner=consumer_id; repeat for more
    #[arg(long = "column", value_name = "OURS=THEIRS", value_parser = parse_column)]
    columns: Vec<(String, String)>,
    /// The zone of times that name none, such as Europe/Berlin or +05:30 [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    time_zone: Option<String>,
    /// How to read 03/04/2027: dmy or mdy
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// The encoding of files that are neither UTF-8 nor UTF-16, such as windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// Sanctum's `expiration` setting: minutes, a duration such as 365d, or none
    #[arg(long, value_name = "MINUTES", value_parser = parse_expiration)]
    sanctum_expiration: Option<Duration>,
}

impl Command {
    pub(super) fn is_dry_run(&self) -> bool {
        self.dry_run
    }

    pub(crate) async fn run(self, manager: &Manager, output: Output) -> anyhow::Result<()> {
        let mut import = Import::new(self.from, self.path)
            .owner(self.owner)
            .dry_run(self.dry_run)
            .skip_invalid(self.skip_invalid);
        for (ours, theirs) in self.columns {
            import = import.column(ours, theirs);
        }
        if let Some(zone) = &self.time_zone {
            import = import.time_zone(zone);
        }
        if let Some(order) = self.date_order {
            import = import.date_order(order);
        }
        if let Some(encoding) = &self.encoding {
            import = import.encoding(encoding);
        }
        if let Some(lifetime) = self.sanctum_expiration {
            import =
                import.sanctum_expiration(Some(lifetime).filter(|lifetime| !lifetime.is_zero()));
        }

        let bar = ProgressBar::no_length().with_style(ProgressStyle::with_template(
            "{spinner} {msg:8} {wide_bar} {percent:>3}% {elapsed}",
        )?);
        let on_progress = {
            let bar = bar.clone();
            move |read: u64, size: u64| show_progress(&bar, read, size)
        };
        let report = manager.import(import.on_progress(on_progress)).await;
        bar.finish_and_clear();
        show(&report?, output)
    }
}

/// Draws the bar, but only on a terminal, and not for an import whose first batch is its last.
fn show_progress(bar: &ProgressBar, read: u64, size: u64) {
    if read < size || bar.length().is_some() {
        bar.update(|state| {
            state.set_len(size);
            state.set_pos(read);
        });
        bar.set_message(if read < size { "Reading" } else { "Storing" });
        bar.enable_steady_tick(Duration::from_millis(200));
    }
}

fn show(report: &ImportReport, output: Output) -> anyhow::Result<()> {
    for note in &report.warnings {
        eprintln!("warning: {}", describe(note));
    }
    if output.is_json() {
        output.object(report)?;
    } else {
        print_summary(report)?;
    }
    if let Some(propagation) = report.propagation {
        output.propagation(propagation)?;
    }
    Ok(())
}

fn print_summary(report: &ImportReport) -> anyhow::Result<()> {
    let ImportReport {
        rows,
        added,
        existing,
        revoked,
        services,
        invalid,
        ..
    } = report;
    print(&format!(
        "{rows} rows: {added} keys added, {existing} there already, {revoked} newly revoked or \
         disabled, {invalid} invalid."
    ))?;
    if *services > 0 {
        print(&format!("{services} services added."))?;
    }
    for note in &report.left_out {
        print(&format!("Left out, {}", describe(note)))?;
    }
    for problem in &report.problems {
        print(&format!("Skipped {}", printable(&problem.to_string())))?;
    }
    if report.dry_run {
        print("This was a dry run: nothing was written.")?;
    }
    Ok(())
}

fn describe(note: &RowNote) -> String {
    match note.rows {
        0 => printable(&note.reason),
        rows => format!("{rows} row(s): {}", printable(&note.reason)),
    }
}

fn parse_column(text: &str) -> Result<(String, String), &'static str> {
    let (ours, theirs) = text
        .split_once('=')
        .ok_or("write OURS=THEIRS, as in owner=consumer_id")?;
    Ok((ours.into(), theirs.into()))
}

/// Zero is no expiry, as it is in Sanctum.
fn parse_expiration(text: &str) -> Result<Duration, wardkey::InvalidValue> {
    match text {
        "none" | "null" => Ok(Duration::ZERO),
        _ if text.bytes().all(|byte| byte.is_ascii_digit()) => {
            parse_duration(&format!("{text}min"))
        }
        _ => parse_duration(text),
    }
}
