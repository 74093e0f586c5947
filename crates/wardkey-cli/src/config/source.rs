//! The configuration file's text, kept to say on which line a mistake is.

use std::fmt::Display;
use std::io::Read;
use std::path::Path;

use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::DeTable;

use crate::environment;
use crate::input::{Misuse, decode};

const MAX_FILE_BYTES: u64 = 1024 * 1024;

/// The file's name and text: all that a section needs to report a line or follow a relative path.
#[derive(Default)]
pub(super) struct Source {
    name: String,
    text: String,
}

impl Source {
    pub(super) fn read(path: &Path) -> Result<Self, Misuse> {
        Ok(Self {
            name: path.display().to_string(),
            text: read_text(path).map_err(Misuse)?,
        })
    }

    pub(super) fn deserialize<T: DeserializeOwned>(&self) -> Result<T, Misuse> {
        let start = |error: &toml::de::Error| error.span().map_or(0, |span| span.start);
        // toml's own message would quote the line, which may hold a password.
        let parser = toml::Deserializer::parse(&self.text).map_err(|error| {
            let offset = start(&error);
            self.error_at(offset, self.name_at(offset), error.message())
        })?;
        serde_path_to_error::deserialize(parser).map_err(|error| {
            // `Spanned` adds a field of its own to the path.
            let path = error.path().to_string();
            let setting = path.split(".$__").next().unwrap_or_default();
            self.error_at(start(error.inner()), setting, error.inner().message())
        })
    }

    /// The value of the environment variable that a setting names.
    pub(super) fn read_variable(
        &self,
        setting: &str,
        name: &Spanned<String>,
    ) -> Result<String, Misuse> {
        environment::variable(name.get_ref()).ok_or_else(|| {
            let message = format!("the environment variable {} is not set", name.get_ref());
            self.error(setting, name, message)
        })
    }

    /// The text of a file that a setting names, relative to the configuration file.
    pub(super) fn read_file(
        &self,
        setting: &str,
        path: &Spanned<impl AsRef<Path>>,
    ) -> Result<String, Misuse> {
        let resolved = Path::new(&self.name)
            .with_file_name("")
            .join(path.get_ref());
        read_text(&resolved).map_err(|message| self.error(setting, path, message))
    }

    /// A mistake in `setting`, on the line of `value`.
    pub(super) fn error<T>(
        &self,
        setting: &str,
        value: &Spanned<T>,
        message: impl Display,
    ) -> Misuse {
        self.error_at(value.span().start, setting, message)
    }

    /// A mistake in the setting with this path, such as `["policy", "scopes"]`.
    pub(super) fn error_in(&self, path: &[&str], message: impl Display) -> Misuse {
        self.error_at(self.offset_of(path).unwrap_or(0), path.join("."), message)
    }

    /// A mistake in `setting`, at this byte of the text.
    pub(super) fn error_at(
        &self,
        offset: usize,
        setting: impl Display,
        message: impl Display,
    ) -> Misuse {
        let line = self.before(offset).matches('\n').count() + 1;
        Misuse(format!(
            "{}, line {line}: `{setting}`: {message}",
            self.name
        ))
    }

    /// What stands before the `=` on the line of `offset`.
    fn name_at(&self, offset: usize) -> &str {
        let start = self.before(offset).rfind('\n').map_or(0, |end| end + 1);
        let line = self.text[start..].lines().next().unwrap_or_default();
        line.split(['=', ' ', ':'])
            .find(|word| !word.is_empty())
            .unwrap_or_default()
    }

    fn offset_of(&self, path: &[&str]) -> Option<usize> {
        let root = DeTable::parse(&self.text).ok()?;
        let (setting, tables) = path.split_last()?;
        let mut table = root.get_ref();
        for name in tables {
            // `jwt[1]` is the second table of the list `jwt`.
            let value = match name.strip_suffix(']').and_then(|name| name.split_once('[')) {
                Some((list, index)) => {
                    let list = table.get(list)?.get_ref().as_array()?;
                    list.get(index.parse::<usize>().ok()?)?
                }
                None => table.get(*name)?,
            };
            table = value.get_ref().as_table()?;
        }
        Some(table.get(*setting)?.span().start)
    }

    fn before(&self, offset: usize) -> &str {
        self.text.get(..offset).unwrap_or(&self.text)
    }
}

fn read_text(path: &Path) -> Result<String, String> {
    let name = path.display();
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read {name}: {error}"))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(format!("{name} is larger than 1 MiB"));
    }
    decode(&bytes).ok_or_else(|| format!("{name} is not UTF-8; save it as that"))
}
