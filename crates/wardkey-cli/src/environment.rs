//! Environment variables. An empty one counts as absent, because Compose files, Helm charts and
//! systemd units pass a variable that is not set as an empty one.

use std::ffi::OsStr;

/// The variable's value without the white space around it, unless that leaves nothing.
pub(crate) fn variable(name: &str) -> Option<String> {
    let value = std::env::var(name).ok()?;
    Some(value.trim().to_owned()).filter(|value| !value.is_empty())
}

/// Stops clap from taking an empty variable for a flag's value, in every subcommand.
pub(crate) fn ignore_empty_variables(command: clap::Command) -> clap::Command {
    command
        .mut_args(|flag| {
            if flag.get_env().is_some_and(is_empty) {
                flag.env(None)
            } else {
                flag
            }
        })
        .mut_subcommands(ignore_empty_variables)
}

fn is_empty(name: &OsStr) -> bool {
    std::env::var(name).is_ok_and(|value| value.trim().is_empty())
}
