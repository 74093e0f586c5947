//! Log lines, as text or JSON.

use std::io::{self, IsTerminal};

use clap::ValueEnum;
use serde::Deserialize;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::prelude::*;

use crate::environment;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LogFormat {
    #[default]
    Text,
    Json,
}

/// Logs only errors and the warnings that are meant for its user, for a command that prints its own
/// results.
pub(crate) fn start_for_command() {
    start(
        LogFormat::Text,
        "error,wardkey::database_url=warn,wardkey::import=warn",
    );
}

/// Logs to standard error, at `level` unless `RUST_LOG` says otherwise.
pub(crate) fn start(format: LogFormat, level: &str) {
    // The redis crate warns at each try of a dead shard, and Wardkey reports the outage itself.
    let default_filter = || EnvFilter::new(format!("{level},sqlx=warn,redis=error"));
    let from_environment =
        environment::variable("RUST_LOG").and_then(|text| EnvFilter::try_new(text).ok());
    let filter = from_environment.unwrap_or_else(default_filter);
    // Below `info`, protocol crates print what they send and receive, keys included.
    let no_wire_dumps = filter_fn(|event| {
        *event.level() <= tracing::Level::INFO
            || ["wardkey", "tower_http"]
                .iter()
                .any(|target| event.target().starts_with(target))
    });
    let layer = tracing_subscriber::fmt::layer().with_writer(io::stderr);
    let layer = match format {
        LogFormat::Text => layer.with_ansi(io::stderr().is_terminal()).boxed(),
        LogFormat::Json => layer.json().flatten_event(true).boxed(),
    };
    tracing_subscriber::registry()
        .with(layer)
        .with(no_wire_dumps)
        .with(filter)
        .init();
}
