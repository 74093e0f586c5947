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
use wardkey_core::redact;

use crate::cli::Cli;
use crate::input::Misuse;

/// A proxied request makes dozens of small allocations, which the system's allocator is slow at.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let cli = match parse_arguments() {
        Ok(cli) => cli,
        // clap quotes what it could not parse, which may be a key.
        Err(error) if error.use_stderr() => {
            let message = error.to_string();
            let has_key =
                std::env::args_os().any(|it| wardkey::is_well_formed(it.as_encoded_bytes()));
            let advice = if has_key {
                "\nA secret goes on standard input, never in an argument."
            } else {
                ""
            };
            return fail(&format!("{}{advice}", message.trim_end()), 2);
        }
        Err(help) => help.exit(),
    };

    match runtime(&cli)
        .map_err(Into::into)
        .and_then(|runtime| runtime.block_on(commands::run(cli)))
    {
        Ok(code) => code,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => fail(
            &format!("error: {error:#}"),
            if error.is::<Misuse>() { 2 } else { 1 },
        ),
    }
}

fn parse_arguments() -> Result<Cli, clap::Error> {
    Cli::from_arg_matches(&environment::ignore_empty_variables(Cli::command()).try_get_matches()?)
}

fn runtime(cli: &Cli) -> io::Result<tokio::runtime::Runtime> {
    let workers = if let cli::Command::Serve(serve) = &cli.command {
        serve.workers()
    } else {
        None
    };
    match workers {
        Some(1) => tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build(),
        Some(count) => tokio::runtime::Builder::new_multi_thread()
            .worker_threads(count.into())
            .enable_all()
            .build(),
        None => tokio::runtime::Runtime::new(),
    }
}

fn fail(message: &str, code: u8) -> ExitCode {
    for line in redact(message).lines() {
        let _ = writeln!(io::stderr(), "{}", output::printable(line));
    }
    ExitCode::from(code)
}

/// A reader such as `head` has seen enough.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error
        .downcast_ref()
        .is_some_and(|error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe)
}
