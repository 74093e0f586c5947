use std::fmt;
use std::net::IpAddr;
use std::ops::Deref;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll};

use serde::{Serialize, Serializer};

use crate::subject::{BoxFuture, Subject};
use crate::{Code, Hold, Identity, LevelStatus, Rejection, ServiceName, ServicePermit};

/// The authenticated caller of a request. It is cheap to clone, and has the methods of
/// [`Identity`].
///
/// The Layer puts it in the request's extensions. With axum, `Principal` and
/// `Option<Principal>` are extractors.
///
/// ```
/// use wardkey_core::{Identity, Principal};
///
/// async fn greet(who: Principal) -> String {
///     format!("Hello, {}", who.owner())
/// }
///
/// # let example = async {
/// // To test a handler without a verifier, make a principal from an identity.
/// let ada = Principal::from(Identity::user("ada".parse()?));
/// assert_eq!(greet(ada).await, "Hello, ada");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// # };
/// # let mut cx = std::task::Context::from_waker(std::task::Waker::noop());
/// # assert!(matches!(std::pin::pin!(example).poll(&mut cx), std::task::Poll::Ready(Ok(()))));
/// ```
#[derive(Clone)]
pub struct Principal {
    subject: Arc<dyn Subject>,
    /// What keeps this request's cost. It is made on first use, as most requests never need it.
    bill: OnceLock<Arc<dyn Subject>>,
    /// The services whose grants this request has used.
    used: Vec<ServiceName>,
}

impl Principal {
    /// Returns a future that resolves when the caller's access ends.
    ///
    /// Access ends when:
    ///
    /// - the credential is revoked, disabled or replaced, or expires;
    /// - the caller loses a scope or a network;
    /// - the grant that `RequireService` checked is taken away, or any grant if none was checked.
    ///
    /// The future also resolves, as `unavailable`, once the node can no longer tell.
    ///
    /// Select on the future in whatever outlives the request, such as a WebSocket.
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

    /// Makes the request cost `units` of quota before the work is done, or refuses it. Afterwards,
    /// [settle](Hold::settle) the real cost.
    ///
    /// The first hold replaces the request's fixed cost, and is never less than that. A hold that
    /// follows another hold or a charge adds to the cost. A caller with no quota is never refused.
    ///
    /// ```
    /// use wardkey_core::{Principal, Rejection};
    ///
    /// # async fn generate() -> (String, u64) { Default::default() }
    /// async fn complete(who: Principal) -> Result<String, Rejection> {
    ///     let hold = who.hold(4096).await?;
    ///     let (text, tokens) = generate().await;
    ///     hold.settle(tokens);
    ///     Ok(text)
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// `quota_exceeded` if a quota at any level has too few units left, and `unavailable` if the
    /// store cannot say. If the request's first hold fails, the request counts as refused, costs
    /// nothing, and gets no further hold.
    pub async fn hold(&self, units: u64) -> Result<Hold, Rejection> {
        let held = Arc::clone(self.bill()).hold(units).await?;
        Ok(Hold::new(Arc::clone(self.bill()), held))
    }

    /// Adds `units` to the request's cost, after the work is done. This is never refused, so it can
    /// overdraw a quota. Later requests are then refused until a new period or a refill.
    pub fn charge(&self, units: u64) {
        self.bill().settle(0, units);
    }

    /// Counts the request as refused for a reason of your own, refunds all its quota, and returns
    /// the rejection. It still counts toward the rate limits. Call this once for a request.
    ///
    /// ```
    /// use wardkey_core::{Code, Principal, Rejection};
    ///
    /// fn check(who: &Principal, account_owner: &str) -> Result<(), Rejection> {
    ///     if who.owner() != account_owner {
    ///         return Err(who.reject(Code::InsufficientScope));
    ///     }
    ///     Ok(())
    /// }
    /// ```
    #[must_use = "return the rejection, or the request goes on for free"]
    pub fn reject(&self, rejection: impl Into<Rejection>) -> Rejection {
        let rejection = rejection.into();
        self.bill().record_refusal(&rejection);
        rejection
    }

    /// Reads the limits of each level, from the caller's key up to its owner, with what is left of
    /// them. Units that other nodes have reserved count as spent.
    ///
    /// # Errors
    ///
    /// `unavailable` if the store cannot say what is left of a quota.
    pub async fn limits(&self) -> Result<Vec<LevelStatus>, Rejection> {
        Arc::clone(&self.subject).limits().await
    }
}

/// What Wardkey's other crates do with a [`Principal`].
pub trait PrincipalExt {
    /// The principal of a request that has been admitted.
    fn from_subject(subject: Arc<dyn Subject>) -> Self;

    /// The caller as their verifier knows them.
    fn subject(&self) -> &Arc<dyn Subject>;

    /// What keeps this request's cost. Only clones that are made after this call are sure to share
    /// it, so a layer that uses it puts the principal back in the request.
    fn bill(&self) -> &Arc<dyn Subject>;

    /// Counts the admitted request as refused after all, and refunds its cost.
    fn record_refusal(&self, code: Code);

    /// Counts the request toward the service of `permit`, unless it counts toward one already.
    fn count_toward(&self, permit: &ServicePermit);

    /// Notes where the request came from, in case it is refused later.
    fn note_address(&self, address: Option<IpAddr>);

    /// Gives back all the quota that the request has paid. It still counts as admitted.
    fn refund(&self);
}

impl PrincipalExt for Principal {
    #[inline]
    fn from_subject(subject: Arc<dyn Subject>) -> Self {
        Self {
            subject,
            bill: OnceLock::new(),
            used: Vec::new(),
        }
    }

    fn subject(&self) -> &Arc<dyn Subject> {
        &self.subject
    }

    fn bill(&self) -> &Arc<dyn Subject> {
        let subject = || Arc::clone(&self.subject);
        self.bill
            .get_or_init(|| subject().open_bill().unwrap_or_else(subject))
    }

    fn record_refusal(&self, code: Code) {
        self.bill().record_refusal(&code.into());
    }

    fn count_toward(&self, permit: &ServicePermit) {
        self.bill().count_toward(permit.service());
    }

    fn note_address(&self, address: Option<IpAddr>) {
        self.bill().note_address(address);
    }

    fn refund(&self) {
        self.bill().refund();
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
