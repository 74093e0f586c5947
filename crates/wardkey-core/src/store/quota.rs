use serde::{Deserialize, Serialize};

use crate::{KeyId, NodeId, OwnerId, Quota, Timestamp};

/// No block is more than this share of what is left, so that little is stranded on one node when
/// the quota runs out.
const SHARE: u64 = 16;

/// A node's request for units of a quota.
///
/// ```
/// use wardkey_core::Timestamp;
/// use wardkey_core::store::{Block, Reservation};
///
/// // The core of `UsageSink::reserve`, for a quota that stays in its first round.
/// fn reserve(spent: &mut u64, reservation: &Reservation) -> Block {
///     let units = reservation.grant(*spent);
///     *spent += units;
///     Block::new(reservation.key.clone(), 0, units)
/// }
///
/// // The node needs 1 unit of a quota of 1,600, and would like 50.
/// let asked = Reservation::new("key_1".parse()?, "1600/total".parse()?, Timestamp::MIN, 1, 50);
/// assert_eq!(reserve(&mut 0, &asked).units, 50);
///
/// // Blocks shrink as the quota runs out.
/// assert_eq!(reserve(&mut 1590, &asked).units, 1);
/// assert_eq!(reserve(&mut 1600, &asked).units, 0);
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Reservation {
    /// The [counter](crate::Level::counter) of the key, agent or owner whose quota is reserved.
    pub key: KeyId,
    /// The quota, as the node knows it.
    pub quota: Quota,
    /// The node's time. If the last reservation was in an earlier period, the count starts afresh.
    pub at: Timestamp,
    /// The fewest units that are of use to the node.
    pub needed: u64,
    /// How many units the node would like.
    pub wanted: u64,
    /// The remote caller that a server is reserving for. A store adds up what each borrower is
    /// granted of a key in a round, and takes back no more than that from them.
    #[serde(skip)]
    pub borrower: Option<NodeId>,
    /// What the node has of this quota before this reservation. The store adds the grant to it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub holding: Option<Holding>,
    /// The owner's id, if the quota is an owner's. Events name the owner, and the counter does not
    /// give the id away.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub owner: Option<OwnerId>,
}

impl Reservation {
    /// A node's own request for `needed` to `wanted` units.
    pub fn new(key: KeyId, quota: Quota, at: Timestamp, needed: u64, wanted: u64) -> Self {
        Self {
            key,
            quota,
            at,
            needed,
            wanted,
            borrower: None,
            holding: None,
            owner: None,
        }
    }

    /// How many units to grant when `spent` units of the quota are gone: 0, or at least `needed`.
    pub fn grant(&self, spent: u64) -> u64 {
        let left = self.quota.limit().saturating_sub(spent);
        if left < self.needed {
            0
        } else {
            self.wanted.min(left / SHARE).max(self.needed)
        }
    }
}

/// Units of a quota that a node holds. The store counts them as spent.
///
/// [`Reservation`] has an example.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Block {
    /// The [counter](crate::Level::counter) whose quota the units are from.
    pub key: KeyId,
    /// The quota's round, which goes up each time its count starts afresh.
    pub round: u64,
    /// How many units the block has.
    pub units: u64,
    /// The remote caller that is giving the units back. See [`Reservation::borrower`].
    #[serde(skip)]
    pub borrower: Option<NodeId>,
    /// What the node still has of the quota, in a block that is given back. In the answer to a
    /// reservation, a store that keeps holdings repeats the reservation's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub holding: Option<Holding>,
}

impl Block {
    /// A block of units that a node holds for itself.
    pub fn new(key: KeyId, round: u64, units: u64) -> Self {
        Self {
            key,
            round,
            units,
            borrower: None,
            holding: None,
        }
    }
}

/// All the units of a quota that one node has spent or holds, in one round. A cost that is known
/// afterwards can make this more than the node was granted.
///
/// A store may ignore holdings, and then loses the units of each call that fails. A store that
/// keeps holdings remembers each holder's last count, and corrects what is spent by the difference.
/// It ignores [`Block::units`] in what is given back. A call can then be repeated. A grant whose
/// answer was lost, or that a failover forgot, is put right by the next call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Holding {
    /// The holder's random id, below 2^63. A node takes a new one after 12 hours without a call, so
    /// a store can forget a holder after a day.
    pub holder: u64,
    /// The number of the holder's call, which goes up with each call. A store ignores a holding
    /// that a later one has overtaken.
    pub sequence: u64,
    /// The round that the units are of. The holder has none of any later round.
    pub round: u64,
    /// How many units the holder has spent or holds.
    pub units: u64,
    /// The part of `units` that is only reserved, or held for work that is not yet done.
    #[serde(default)]
    pub unspent: u64,
}

impl Holding {
    /// The count that `holder` reports in its call with this sequence number.
    pub fn new(holder: u64, sequence: u64, round: u64, units: u64) -> Self {
        Self {
            holder,
            sequence,
            round,
            units,
            unspent: 0,
        }
    }
}
