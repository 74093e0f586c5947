use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize};
use wardkey_core::{ServiceName, Timestamp};

use crate::Error;

const MAX_NAME_LEN: usize = 64;

/// The length of a usage bucket.
///
/// # Examples
///
/// ```
/// use wardkey_manage::{Granularity, UsageQuery};
///
/// # async fn example(manager: wardkey_manage::Manager, id: &str)
/// # -> Result<(), wardkey_manage::Error> {
/// let usage = manager.keys().usage(id, UsageQuery::default().by(Granularity::Day)).await?;
/// for day in usage.items {
///     println!("{}: {} units", day.start, day.units);
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Granularity {
    /// Each bucket is a UTC hour.
    #[default]
    Hour,
    /// Each bucket is a UTC day.
    Day,
}

impl Granularity {
    /// The length of a bucket.
    pub fn length(self) -> Duration {
        match self {
            Self::Hour => Duration::from_secs(3600),
            Self::Day => Duration::from_secs(86_400),
        }
    }
}

/// Which usage to read. The default is all that is kept, by hour.
///
/// ```
/// use wardkey_manage::{Granularity, UsageQuery};
///
/// # async fn example(manager: wardkey_manage::Manager) -> Result<(), wardkey_manage::Error> {
/// let usage = manager.traffic(UsageQuery::default().by(Granularity::Day)).await?;
/// println!("admitted: {:?}", usage.totals.get("ok"));
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams), into_params(parameter_in = Query))]
#[serde(deny_unknown_fields)]
#[must_use]
pub struct UsageQuery {
    /// The length of a bucket; an hour unless given.
    #[serde(default, alias = "granularity")]
    #[cfg_attr(feature = "openapi", param(inline))]
    by: Granularity,
    /// Start with the bucket that holds this time.
    #[cfg_attr(feature = "openapi", param(value_type = Option<String>, format = DateTime))]
    since: Option<Timestamp>,
    /// Count only the requests for this service.
    #[cfg_attr(feature = "openapi", param(value_type = Option<String>))]
    service: Option<InlineName>,
}

impl UsageQuery {
    /// Sets the length of a bucket.
    pub fn by(self, by: Granularity) -> Self {
        Self { by, ..self }
    }

    /// Starts with the bucket that holds this time.
    pub fn since(self, since: Timestamp) -> Self {
        Self {
            since: Some(since),
            ..self
        }
    }

    /// Counts only the requests for this service.
    pub fn service(self, name: impl AsRef<str>) -> Self {
        Self {
            service: Some(InlineName::new(name.as_ref())),
            ..self
        }
    }

    pub(super) fn granularity(self) -> Granularity {
        self.by
    }

    pub(super) fn start(self) -> Timestamp {
        self.since.unwrap_or(Timestamp::MIN).floor(self.by.length())
    }

    pub(super) fn only_service(self) -> Result<Option<ServiceName>, Error> {
        let parse = |name: InlineName| name.as_str().parse::<ServiceName>();
        let parsed = self.service.map(parse).transpose();
        parsed.map_err(|error| Error::invalid("service", error))
    }
}

/// A service's name in a type that is `Copy`, as [`UsageQuery`] must be. Text that is too long for
/// a name is kept as empty, which is no name either.
#[derive(Clone, Copy)]
struct InlineName {
    bytes: [u8; MAX_NAME_LEN],
    len: usize,
}

impl InlineName {
    fn new(text: &str) -> Self {
        let len = if text.len() <= MAX_NAME_LEN {
            text.len()
        } else {
            0
        };
        let mut bytes = [0; MAX_NAME_LEN];
        bytes[..len].copy_from_slice(&text.as_bytes()[..len]);
        Self { bytes, len }
    }

    fn as_str(&self) -> &str {
        str::from_utf8(&self.bytes[..self.len]).unwrap_or_default()
    }
}

impl fmt::Debug for InlineName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}

impl<'de> Deserialize<'de> for InlineName {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self::new(ServiceName::deserialize(deserializer)?.as_str()))
    }
}
