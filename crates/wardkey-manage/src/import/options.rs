use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use encoding_rs::Encoding;
use jiff::fmt::temporal::DateTimeParser;
use jiff::tz::TimeZone;
use wardkey_core::{InvalidValue, OwnerId};

use crate::Error;
use crate::input::Mistake;

/// A system whose key table can be imported.
///
/// # Examples
///
/// ```
/// use wardkey_manage::{Import, System};
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// let system: System = "better-auth".parse()?;
/// assert_eq!(system, System::BetterAuth);
///
/// let report = manager.import(Import::new(system, "apikey.csv")).await?;
/// println!("{} keys were added", report.added);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum System {
    /// Relay. Written `relay`.
    Relay,
    /// better-chatbot, in either layout. Written `better-chatbot`.
    BetterChatbot,
    /// An agent gateway, with its services and grants. Written `agent-gateway`.
    AgentGateway,
    /// Riavzon. Written `riavzon`.
    Riavzon,
    /// KOauth. Written `koauth`.
    Koauth,
    /// Better Auth, in either layout. Written `better-auth`.
    BetterAuth,
    /// Unkey. Written `unkey`.
    Unkey,
    /// djangorestframework-api-key. Written `drf`.
    Drf,
    /// Laravel Sanctum. Written `sanctum`.
    Sanctum,
    /// Any table with a `key` or a `sha256` column. Written `csv`.
    Csv,
}

impl System {
    /// Each system with its name, in the order of the variants, which `as_str` relies on.
    const NAMES: [(Self, &str); 10] = [
        (Self::Relay, "relay"),
        (Self::BetterChatbot, "better-chatbot"),
        (Self::AgentGateway, "agent-gateway"),
        (Self::Riavzon, "riavzon"),
        (Self::Koauth, "koauth"),
        (Self::BetterAuth, "better-auth"),
        (Self::Unkey, "unkey"),
        (Self::Drf, "drf"),
        (Self::Sanctum, "sanctum"),
        (Self::Csv, "csv"),
    ];

    /// The system's name on the command line.
    pub fn as_str(self) -> &'static str {
        Self::NAMES[self as usize].1
    }
}

impl FromStr for System {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        for (system, name) in Self::NAMES {
            if name.eq_ignore_ascii_case(text) {
                return Ok(system);
            }
        }
        let names = Self::NAMES.map(|(_, name)| name).join(", ");
        let rule = format!("use one of {names}");
        Err(InvalidValue::new("system", text, rule))
    }
}

/// How to read a date such as `03/04/2027`.
///
/// # Examples
///
/// ```
/// use wardkey_manage::{DateOrder, Import, System};
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// // Without a date order, a row with the date 03/04/2027 is refused as ambiguous.
/// let import = Import::new(System::Csv, "keys.csv").date_order(DateOrder::DayFirst);
/// manager.import(import).await?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateOrder {
    /// Reads `03/04/2027` as the third of April. Written `dmy`.
    DayFirst,
    /// Reads `03/04/2027` as the fourth of March. Written `mdy`.
    MonthFirst,
}

impl FromStr for DateOrder {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        match text.to_ascii_lowercase().as_str() {
            "dmy" => Ok(Self::DayFirst),
            "mdy" => Ok(Self::MonthFirst),
            _ => Err(InvalidValue::new("date order", text, "use dmy or mdy")),
        }
    }
}

/// What to import, and how. Setters take typed values or their text. Text that does not parse is
/// reported by `import`.
///
/// ```
/// use wardkey_manage::{Import, System};
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// let import = Import::new(System::Csv, "keys.csv").column("owner", "consumer_id").dry_run(true);
/// let report = manager.import(import).await?;
/// println!("{} keys would be added", report.added);
/// # Ok(())
/// # }
/// ```
#[doc(alias = "migrate")]
#[derive(Clone)]
#[must_use]
pub struct Import {
    pub(super) system: System,
    pub(super) path: PathBuf,
    pub(super) owner: Option<OwnerId>,
    pub(super) columns: Vec<(String, String)>,
    pub(super) zone: TimeZone,
    pub(super) date_order: Option<DateOrder>,
    pub(super) encoding: Option<&'static Encoding>,
    pub(super) sanctum_expiration: Option<Option<Duration>>,
    pub(super) skip_invalid: bool,
    pub(super) dry_run: bool,
    pub(super) progress: Arc<dyn Fn(u64, u64) + Send + Sync>,
    pub(super) mistake: Mistake,
}

impl Import {
    /// Imports the key table's export at `path`, or a folder that also holds its companion tables.
    ///
    /// An export is CSV, TSV, JSON or JSON Lines. The path `-` reads standard input.
    pub fn new(system: System, path: impl Into<PathBuf>) -> Self {
        Self {
            system,
            path: path.into(),
            owner: "imported".parse().ok(),
            columns: Vec::new(),
            zone: TimeZone::UTC,
            date_order: None,
            encoding: None,
            sanctum_expiration: None,
            skip_invalid: false,
            dry_run: false,
            progress: Arc::new(|_, _| {}),
            mistake: Mistake::default(),
        }
    }

    /// Sets the owner of rows that have none. Default: `imported`.
    pub fn owner(mut self, owner: impl fmt::Display) -> Self {
        self.owner = self.mistake.parse("owner", owner);
        self
    }

    /// Reads the column `name` from the key table's column `header`.
    pub fn column(mut self, name: impl Into<String>, header: impl Into<String>) -> Self {
        self.columns.push((name.into(), header.into()));
        self
    }

    /// Sets the time zone of times that name none, such as `Europe/Berlin` or `+05:30`. Default:
    /// UTC.
    pub fn time_zone(mut self, zone: &str) -> Self {
        let parsed = DateTimeParser::new()
            .parse_time_zone(zone.trim())
            .map_err(|_| {
                let rule = "write it as Europe/Berlin or +05:30";
                Error::invalid("timeZone", InvalidValue::new("time zone", zone, rule))
            });
        self.zone = self.mistake.note(parsed).unwrap_or(TimeZone::UTC);
        self
    }

    /// Sets how to read dates such as `03/04/2027`. Without this, such dates are refused as
    /// ambiguous.
    pub fn date_order(self, order: DateOrder) -> Self {
        Self {
            date_order: Some(order),
            ..self
        }
    }

    /// Sets the encoding of files that are neither UTF-8 nor UTF-16, such as `windows-1252`.
    pub fn encoding(mut self, label: &str) -> Self {
        let found = Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
            let rule = "write it as windows-1252 or shift_jis";
            Error::invalid("encoding", InvalidValue::new("encoding", label, rule))
        });
        self.encoding = self.mistake.note(found);
        self
    }

    /// Gives the value of Sanctum's `expiration` setting, which is not in its table. `None` says
    /// that it is not set.
    pub fn sanctum_expiration(self, life: Option<Duration>) -> Self {
        Self {
            sanctum_expiration: Some(life),
            ..self
        }
    }

    /// Sets whether to leave bad rows out. By default, one bad row means that nothing is imported.
    pub fn skip_invalid(self, skip_invalid: bool) -> Self {
        Self {
            skip_invalid,
            ..self
        }
    }

    /// Sets whether the import only reports what it would do, and writes nothing.
    pub fn dry_run(self, dry_run: bool) -> Self {
        Self { dry_run, ..self }
    }

    /// Calls `report` with the bytes of the key table read so far, and its size. Both are 0 for
    /// standard input, whose size is not known.
    pub fn on_progress(self, report: impl Fn(u64, u64) + Send + Sync + 'static) -> Self {
        Self {
            progress: Arc::new(report),
            ..self
        }
    }
}

impl fmt::Debug for Import {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Import")
            .field("system", &self.system)
            .field("path", &self.path)
            .finish_non_exhaustive()
    }
}
