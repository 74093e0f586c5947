use std::fmt;
use std::ops::Deref;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use serde::{Serialize, Serializer};

use crate::subject::{BoxFuture, Subject};
use crate::{Code, Identity, Rejection, ServiceName, ServicePermit};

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
        let services = if self.used.is_empty() {
            self.services().iter().cloned().collect()
        } else {
            self.used.clone()
        };
        Ended(Arc::clone(&self.subject).until_ended(services))
    }

    /// Notes that the request depends on this grant, so that [`ended`](Self::ended) watches it and
    /// no other. `RequireService` calls this.
    pub fn uses(&mut self, permit: &ServicePermit) {
        self.used.push(permit.service().clone());
    }
}

/// What Wardkey's other crates do with a [`Principal`].
pub trait PrincipalExt {
    /// The principal of a request that has been charged `cost` units of quota.
    fn from_subject(subject: Arc<dyn Subject>, cost: u32) -> Self;

    /// The caller as their verifier knows them.
    fn subject(&self) -> &Arc<dyn Subject>;

    /// The units of quota that the request has been charged.
    fn cost(&self) -> u32;

    /// Notes that the request has now been charged `cost` units in all.
    fn set_cost(&mut self, cost: u32);

    /// Counts the admitted request as refused after all, and refunds its cost.
    fn record_refusal(&self, code: Code);
}

impl PrincipalExt for Principal {
    #[inline]
    fn from_subject(subject: Arc<dyn Subject>, cost: u32) -> Self {
        Self {
            subject,
            used: Vec::new(),
            cost,
        }
    }

    fn subject(&self) -> &Arc<dyn Subject> {
        &self.subject
    }

    fn cost(&self) -> u32 {
        self.cost
    }

    fn set_cost(&mut self, cost: u32) {
        self.cost = cost;
    }

    fn record_refusal(&self, code: Code) {
        self.subject.record_refusal(code, self.cost);
    }
}

/// A principal that no verifier stands behind, for testing handlers. Its access never ends.
impl From<Identity> for Principal {
    fn from(identity: Identity) -> Self {
        Self::from_subject(Arc::new(identity), 1)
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
pub struct Ended(BoxFuture<Rejection>);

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
