//! Bounds on store lookups, and the order in which they run.
//!
//! Known keys have slots of their own. Unknown ones pass a gate for their address before they
//! queue for the shared slots, so a flood from one address holds only a few places in that queue.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::throttle::client_network;

const GATES: usize = 256;
const MAX_WAITING: usize = 16_384;
const MAX_WAITING_PER_GATE: usize = 4096;
const MAX_WAITING_THROTTLED: usize = 256;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Lane {
    /// The key is cached, or was.
    Known,
    Unknown(Option<IpAddr>),
    /// An unknown key from an address that is blocked for its failures.
    Throttled,
}

#[derive(Debug)]
pub(crate) struct StoreQueue {
    known: Gate,
    unknown: Gate,
    throttled: Gate,
    by_address: Box<[Gate]>,
    hasher: RandomState,
}

/// A place in a queue. Dropping it frees the place and any slots.
#[derive(Debug, Default)]
pub(crate) struct Ticket {
    places: Vec<OwnedSemaphorePermit>,
    held: Vec<OwnedSemaphorePermit>,
    ahead: Vec<Arc<Semaphore>>,
}

#[derive(Debug)]
struct Gate {
    places: Arc<Semaphore>,
    slots: Arc<Semaphore>,
}

impl StoreQueue {
    /// StoreQueue that together run at most `lookups` at once, which must be two or more.
    pub(crate) fn new(lookups: usize) -> Self {
        let unknown = lookups / 2;
        Self {
            known: Gate::new(MAX_WAITING, lookups - unknown),
            unknown: Gate::new(MAX_WAITING, unknown),
            throttled: Gate::new(MAX_WAITING_THROTTLED, 1),
            // One slot short of all, so that another address finds one free.
            by_address: (0..GATES)
                .map(|_| Gate::new(MAX_WAITING_PER_GATE, (unknown - 1).max(1)))
                .collect(),
            hasher: RandomState::new(),
        }
    }

    /// A place in the lane's queue, or `None` if it is full.
    pub(crate) fn enter(&self, lane: Lane) -> Option<Ticket> {
        let ticket = Ticket::default();
        match lane {
            Lane::Known => ticket.through(&self.known),
            Lane::Throttled => ticket.through(&self.throttled)?.through(&self.unknown),
            Lane::Unknown(address) => {
                let gate = self.hasher.hash_one(client_network(address)) as usize % GATES;
                ticket
                    .through(&self.by_address[gate])?
                    .through(&self.unknown)
            }
        }
    }
}

impl Ticket {
    /// Waits until the lookup may run.
    pub(crate) async fn wait(&mut self) {
        for slots in self.ahead.drain(..) {
            // The semaphores are never closed.
            self.held.extend(slots.acquire_owned().await);
        }
    }

    /// Frees the slots, and keeps the place.
    pub(crate) fn release_slots(&mut self) {
        self.held.clear();
    }

    fn through(mut self, gate: &Gate) -> Option<Self> {
        self.places
            .push(Arc::clone(&gate.places).try_acquire_owned().ok()?);
        self.ahead.push(Arc::clone(&gate.slots));
        Some(self)
    }
}

impl Gate {
    fn new(places: usize, slots: usize) -> Self {
        Self {
            places: Semaphore::new(places).into(),
            slots: Semaphore::new(slots).into(),
        }
    }
}
