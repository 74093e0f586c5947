//! Values as people type them.

use std::fmt;
use std::io::{self, BufRead, IsTerminal, Read};
use std::str::FromStr;
use std::time::Duration;

use wardkey::{Metadata, Timestamp, parse_duration};

const MAX_STDIN_BYTES: u64 = 64 * 1024;

/// A mistake in the arguments or the configuration file. The process exits with 2.
#[derive(Debug)]
pub(crate) struct Misuse(pub(crate) String);

impl fmt::Display for Misuse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Misuse {}

/// A duration from now, a date, or `never`.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Expiry {
    Never,
    In(Duration),
    At(Timestamp),
}

impl Expiry {
    pub(crate) fn resolve(self, now: Timestamp) -> Result<Option<Timestamp>, Misuse> {
        match self {
            Self::Never => Ok(None),
            Self::At(at) => Ok(Some(at)),
            Self::In(lifetime) => now
                .checked_add(lifetime)
                .map(Some)
                .ok_or(Misuse("--expires is past the year 9999".into())),
        }
    }
}

impl FromStr for Expiry {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().to_ascii_lowercase().as_str() {
            "never" | "0" | "0d" => return Ok(Self::Never),
            "now" => return Ok(Self::In(Duration::ZERO)),
            _ => {}
        }
        let looks_like_date = text.contains(['/', '-', '.', ',']);
        match (parse_duration(text), text.parse::<Timestamp>()) {
            (Ok(lifetime), _) => Ok(Self::In(lifetime)),
            (_, Ok(at)) => Ok(Self::At(at)),
            (_, Err(error)) if looks_like_date => Err(format!(
                "{error}. A duration such as 90d, or `never`, works too"
            )),
            (Err(error), _) => Err(format!(
                "{error}. A date such as 2027-03-04, or `never`, works too"
            )),
        }
    }
}

pub(crate) fn parse_metadata(text: &str) -> Result<Metadata, String> {
    serde_json::from_str(text)
        .map_err(|error| format!(r#"write a JSON object, as in {{"plan":"pro"}}: {error}"#))
}

/// Checks that an address to listen on has a host and a port.
pub(crate) fn check_address(address: &str) -> Result<(), &'static str> {
    match address.rsplit_once(':') {
        Some((host, port))
            if !host.is_empty() && !host.contains('/') && port.parse::<u16>().is_ok() =>
        {
            Ok(())
        }
        _ => Err("write it as 127.0.0.1:8787"),
    }
}

/// The text of a file as any editor saves it: UTF-8, or UTF-16 with a byte-order mark.
pub(crate) fn decode(bytes: &[u8]) -> Option<String> {
    let (text, _, had_errors) = encoding_rs::UTF_8.decode(bytes);
    (!had_errors).then(|| text.into_owned())
}

/// A key from standard input, trimmed.
pub(crate) fn read_secret() -> anyhow::Result<String> {
    let stdin = io::stdin();
    let mut bytes = Vec::new();
    let mut bounded = stdin.lock().take(MAX_STDIN_BYTES);
    if stdin.is_terminal() {
        eprint!("Key: ");
        bounded.read_until(b'\n', &mut bytes)?;
    } else {
        bounded.read_to_end(&mut bytes)?;
    }
    let text = decode(&bytes).ok_or(Misuse("standard input is not text".into()))?;
    match text.trim() {
        "" => Err(Misuse("give the key on standard input".into()).into()),
        key => Ok(key.to_owned()),
    }
}

/// Asks a person at a terminal for a yes or no. A script is not asked, and counts as yes.
pub(crate) fn confirm(question: &str) -> io::Result<bool> {
    if !io::stdin().is_terminal() {
        return Ok(true);
    }
    eprint!("{question} [y/N] ");
    let mut answer = String::new();
    io::stdin().lock().take(64).read_line(&mut answer)?;
    Ok(matches!(answer.trim(), "y" | "Y" | "yes"))
}
