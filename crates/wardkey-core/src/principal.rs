use std::any::Any;
use std::fmt;
use std::ops::Deref;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use serde::{Serialize, Serializer};

use crate::{Code, Digest, Identity, Rejection, ServiceName, ServicePermit};

/// The authenticated caller of a request. It is cheap to clone, and has the methods of
/// [`Identity`].
///
/// The Layer puts it in the request's extensions. With axum, `Principal` and
/// `Option<Principal>` are extractors.
#[derive(Clone)]
pub struct Principal {
    subject: Arc<dyn Subject>,
    /// The services whose grants this request has used.
    used: Vec<ServiceName>,
    /// The units of quota that this request has been charged.
    cost: u32,
}

impl Principal {
    /// Resolves when the caller's access ends: their credential is revoked, disabled, replaced or
    /// expires, they lose a scope or a network, or the grant that `RequireService` checked is taken
    /// away. If none was checked, losing any grant counts. It also resolves, as `unavailable`, once
    /// the node can no longer tell.
    ///
    /// Select on it in whatever outlives the request, such as a WebSocket.
    pub fn ended(&self) -> Ended {
        let all = || self.services().iter().cloned().collect();
        Arc::clone(&self.subject).ended(if self.used.is_empty() {
            all()
        } else {
            self.used.clone()
        })
    }

    /// Notes that the request uses this grant, for [`ended`](Self::ended). `RequireService` does.
    pub fn uses(&mut self, permit: &ServicePermit) {
        self.used.push(permit.service().clone());
    }

    /// Wraps a verifier's entry.
    #[doc(hidden)]
    #[inline]
    pub fn from_subject(subject: Arc<dyn Subject>) -> Self {
        Self {
            subject,
            used: Vec::new(),
            cost: 1,
        }
    }

    /// The verifier's entry.
    #[doc(hidden)]
    pub fn subject(&self) -> &Arc<dyn Subject> {
        &self.subject
    }

    #[doc(hidden)]
    #[inline]
    pub fn with_cost(self, cost: u32) -> Self {
        Self { cost, ..self }
    }

    #[doc(hidden)]
    pub fn cost(&self) -> u32 {
        self.cost
    }

    /// The request was admitted, and has been refused further in.
    #[doc(hidden)]
    pub fn refused(&self, code: Code) {
        self.subject.refused(code, self.cost);
    }
}

/// A principal that no verifier stands behind, for testing handlers. Its access never ends.
impl From<Identity> for Principal {
    fn from(identity: Identity) -> Self {
        Self::from_subject(Arc::new(identity))
    }
}

impl Deref for Principal {
    type Target = Identity;

    #[inline]
    fn deref(&self) -> &Identity {
        self.subject.identity()
    }
}

impl fmt::Debug for Principal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Principal").field(&**self).finish()
    }
}

impl Serialize for Principal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (**self).serialize(serializer)
    }
}

/// The future of [`Principal::ended`]. It yields what a new request would be refused with.
#[must_use = "futures do nothing unless polled"]
pub struct Ended(Pin<Box<dyn Future<Output = Rejection> + Send>>);

impl Ended {
    #[doc(hidden)]
    pub fn new(future: impl Future<Output = Rejection> + Send + 'static) -> Self {
        Self(Box::pin(future))
    }
}

impl Future for Ended {
    type Output = Rejection;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Rejection> {
        self.0.as_mut().poll(cx)
    }
}

impl fmt::Debug for Ended {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ended").finish_non_exhaustive()
    }
}

/// What stands behind a [`Principal`]. It lets a cache entry be the principal, so that a hit
/// allocates nothing. Not part of the API.
#[doc(hidden)]
pub trait Subject: Any + Send + Sync {
    fn identity(&self) -> &Identity;

    fn refused(&self, _code: Code, _cost: u32) {}

    /// The digest of the stored secret that was presented, if one was.
    fn digest(&self) -> Option<Digest> {
        None
    }

    fn ended(self: Arc<Self>, _needed: Vec<ServiceName>) -> Ended {
        Ended::new(std::future::pending())
    }
}

impl Subject for Identity {
    fn identity(&self) -> &Identity {
        self
    }
}
