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

/// Logs to standard error, at `level` unless `RUST_LOG` says otherwise.
pub(crate) fn start(format: LogFormat, level: &str) {
    let usual = || EnvFilter::new(format!("{level},sqlx=warn"));
    let asked = environment::variable("RUST_LOG").and_then(|text| EnvFilter::try_new(text).ok());
    let filter = asked.unwrap_or_else(usual);
    // Below `info`, protocol crates print what they send and receive, keys included.
    let no_wire_dumps = filter_fn(|event| {
        *event.level() <= tracing::Level::INFO
            || ["wardkey", "tower_http"]
                .iter()
                .any(|ours| event.target().starts_with(ours))
    });
    let lines = tracing_subscriber::fmt::layer().with_writer(io::stderr);
    let lines = match format {
        LogFormat::Text => lines.with_ansi(io::stderr().is_terminal()).boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    tracing_subscriber::registry()
        .with(lines)
        .with(no_wire_dumps)
        .with(filter)
        .init();
}
