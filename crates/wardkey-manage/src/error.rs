use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use wardkey_core::store::StoreError;
use wardkey_core::{InvalidValue, NoRandomness, Rejection};

/// The error of a management action that was refused or failed. Unless its kind is
/// [`Unavailable`](ErrorKind::Unavailable), nothing was changed.
///
/// # Examples
///
/// ```
/// use wardkey_manage::{ErrorKind, NewKey};
///
/// # let manager = wardkey_manage::Manager::new(None, Default::default());
/// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
/// let new = NewKey::new("ada", "laptop").rate_limit("fast");
/// let error = manager.keys().create(new).await.unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Invalid);
/// assert_eq!(error.field(), Some("rateLimits"));
/// # });
/// ```
#[derive(Clone)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    field: Option<&'static str>,
    retry_after: Option<Duration>,
    source: Option<Arc<StoreError>>,
    /// The refusal of the limit that the caller's key has spent, if that is the cause.
    refusal: Option<Rejection>,
}

/// The kinds of [`Error`].
///
/// # Examples
///
/// ```
/// use wardkey_manage::ErrorKind;
///
/// # async fn example(manager: wardkey_manage::Manager, id: &str)
/// # -> Result<(), wardkey_manage::Error> {
/// match manager.keys().get(id).await {
///     Ok(key) => println!("{} is {}", key.name, key.status),
///     Err(error) if error.kind() == ErrorKind::NotFound => println!("There is no such key"),
///     Err(error) => return Err(error),
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The input is not valid.
    Invalid,
    /// The caller is not allowed to take the action.
    Forbidden,
    /// The key, agent, service, owner or plan does not exist, or is another owner's.
    NotFound,
    /// A name is taken, a cap is reached, or the key, agent or plan is in the wrong state for the
    /// action.
    Conflict,
    /// The caller has made too many changes lately, or a limit of the caller's key is spent.
    RateLimited,
    /// The store failed, or this node has none. After a failure while committing, the change may
    /// have been made.
    Unavailable,
}

impl Error {
    /// Makes an error of your own, such as for a guard to return.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
            field: None,
            retry_after: None,
            source: None,
            refusal: None,
        }
    }

    /// The kind of this error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The input field at fault, by its JSON name.
    pub fn field(&self) -> Option<&'static str> {
        self.field
    }

    /// How long until a retry can succeed, where waiting helps.
    pub fn retry_after(&self) -> Option<Duration> {
        self.retry_after
    }

    pub(crate) fn invalid(field: &'static str, message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Invalid, message.to_string()).in_field(field)
    }

    pub(crate) fn forbidden(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Forbidden, message)
    }

    pub(crate) fn conflict(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Conflict, message)
    }

    pub(crate) fn limit_spent(refusal: Rejection) -> Self {
        Self {
            retry_after: refusal.retry_after(),
            message: refusal.to_string(),
            refusal: Some(refusal),
            ..Self::new(ErrorKind::RateLimited, "")
        }
    }

    pub(crate) fn refusal(&self) -> Option<&Rejection> {
        self.refusal.as_ref()
    }

    pub(crate) fn not_found(what: &str, id: &str) -> Self {
        Self::new(
            ErrorKind::NotFound,
            format!("there is no {what} {}", InvalidValue::quote(id)),
        )
    }

    pub(crate) fn in_field(self, field: &'static str) -> Self {
        Self {
            field: Some(field),
            ..self
        }
    }

    pub(crate) fn with_retry_after(self, wait: Duration) -> Self {
        Self {
            retry_after: Some(wait),
            ..self
        }
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        Self {
            source: Some(error.into()),
            ..Self::new(ErrorKind::Unavailable, "the store failed")
        }
    }
}

impl From<NoRandomness> for Error {
    fn from(error: NoRandomness) -> Self {
        Self::new(ErrorKind::Unavailable, error.to_string())
    }
}

impl From<InvalidValue> for Error {
    fn from(error: InvalidValue) -> Self {
        Self::new(ErrorKind::Invalid, error.to_string())
    }
}

/// The message is safe to show to the caller. A store's own message is in `source`.
impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.kind, self.message)?;
        if let Some(source) = &self.source {
            write!(f, ": {source}")?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.source.as_ref().map(|error| error.source() as _)
    }
}
