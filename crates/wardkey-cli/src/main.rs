//! The `wardkey` command.

mod cli;
mod commands;
mod config;
mod context;
mod database;
mod environment;
mod input;
mod instance;
mod logging;
mod output;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};
use tokio::runtime::{self, Runtime};
use wardkey_core::redact;

use crate::cli::Cli;
use crate::input::Misuse;

/// A proxied request makes dozens of small allocations, which the system's allocator is slow at.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const EXIT_FAILED: u8 = 1;
const EXIT_MISUSE: u8 = 2;

fn main() -> ExitCode {
    let cli = match parse_arguments() {
        Ok(cli) => cli,
        // clap quotes what it could not parse, which may be a key, so `fail` prints its message.
        Err(error) if error.use_stderr() => return fail(&describe_misuse(&error), EXIT_MISUSE),
        Err(help) => help.exit(),
    };
    match run(cli) {
        Ok(code) => code,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            let code = if error.is::<Misuse>() {
                EXIT_MISUSE
            } else {
                EXIT_FAILED
            };
            fail(&format!("error: {error:#}"), code)
        }
    }
}

fn parse_arguments() -> Result<Cli, clap::Error> {
    let command = environment::ignore_empty_variables(Cli::command());
    Cli::from_arg_matches(&command.try_get_matches()?)
}

fn describe_misuse(error: &clap::Error) -> String {
    let mut message = error.to_string().trim_end().to_owned();
    if std::env::args_os().any(|argument| wardkey::is_well_formed(argument.as_encoded_bytes())) {
        message.push_str("\nA secret goes on standard input, never in an argument.");
    }
    message
}

fn run(cli: Cli) -> anyhow::Result<ExitCode> {
    runtime(cli.workers())?.block_on(cli.run())
}

fn runtime(workers: Option<u16>) -> io::Result<Runtime> {
    match workers {
        Some(1) => runtime::Builder::new_current_thread().enable_all().build(),
        Some(count) => runtime::Builder::new_multi_thread()
            .worker_threads(count.into())
            .enable_all()
            .build(),
        None => Runtime::new(),
    }
}

/// Prints a message with its keys redacted and its control characters escaped.
fn fail(message: &str, code: u8) -> ExitCode {
    for line in redact(message).lines() {
        let _ = writeln!(io::stderr(), "{}", output::printable(line));
    }
    ExitCode::from(code)
}

/// Whether a reader such as `head` has seen enough, which is no failure.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error
        .downcast_ref()
        .is_some_and(|error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe)
}
