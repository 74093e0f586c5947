use axum::BoxError;

/// Why a request got no response.
pub(super) struct SendError {
    pub(super) kind: SendErrorKind,
    pub(super) cause: BoxError,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SendErrorKind {
    /// The upstream is known not to have processed the request.
    Unprocessed,
    /// The connection ended or fell silent, before or after the upstream processed the request.
    ConnectionLost,
    Other,
}

impl SendErrorKind {
    pub(super) fn because(self, cause: impl Into<BoxError>) -> SendError {
        SendError {
            kind: self,
            cause: cause.into(),
        }
    }
}
