//! Bounds on calls to the store, and the order in which they run.
//!
//! Known keys have slots of their own. An unknown key passes a gate for its client's address before
//! it queues for the shared slots, so a flood from one address holds only a few places there.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::address::client_network;

const ADDRESS_GATES: usize = 256;
const MAX_WAITING: usize = 16_384;
const MAX_WAITING_PER_ADDRESS_GATE: usize = 4096;
const MAX_WAITING_THROTTLED: usize = 256;

/// Which queue a call waits in.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Lane {
    /// For a key that is or was cached, an owner, or a reservation of quota.
    Known,
    /// For a key that may not exist, from a client with this address.
    Unknown(Option<IpAddr>),
    /// For such a key from an address that is blocked for its failures.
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

/// A bound on the calls that wait or run, and a smaller one on those that run.
#[derive(Debug)]
struct Gate {
    places: Arc<Semaphore>,
    slots: Arc<Semaphore>,
}

/// A call's place in the queue. Dropping the ticket frees the place and any slots.
#[derive(Debug, Default)]
pub(crate) struct Ticket {
    places: Vec<OwnedSemaphorePermit>,
    slots_held: Vec<OwnedSemaphorePermit>,
    slots_needed: Vec<Arc<Semaphore>>,
}

impl StoreQueue {
    /// A queue that runs at most `max_running` calls at once, which must be two or more.
    pub(crate) fn new(max_running: usize) -> Self {
        let unknown = max_running / 2;
        // One slot short of all, so that another address finds one free.
        let per_address = (unknown - 1).max(1);
        Self {
            known: Gate::new(MAX_WAITING, max_running - unknown),
            unknown: Gate::new(MAX_WAITING, unknown),
            throttled: Gate::new(MAX_WAITING_THROTTLED, 1),
            by_address: (0..ADDRESS_GATES)
                .map(|_| Gate::new(MAX_WAITING_PER_ADDRESS_GATE, per_address))
                .collect(),
            hasher: RandomState::new(),
        }
    }

    /// A place in the lane, or `None` if the lane is full.
    pub(crate) fn enter(&self, lane: Lane) -> Option<Ticket> {
        let ticket = Ticket::default();
        match lane {
            Lane::Known => ticket.through(&self.known),
            Lane::Throttled => ticket.through(&self.throttled)?.through(&self.unknown),
            Lane::Unknown(address) => {
                let gate = self.hasher.hash_one(client_network(address)) as usize % ADDRESS_GATES;
                ticket
                    .through(&self.by_address[gate])?
                    .through(&self.unknown)
            }
        }
    }
}

impl Ticket {
    /// Waits until the call may run.
    pub(crate) async fn wait(&mut self) {
        for slots in self.slots_needed.drain(..) {
            // The semaphores are never closed.
            if let Ok(slot) = slots.acquire_owned().await {
                self.slots_held.push(slot);
            }
        }
    }

    /// Lets other calls run, and keeps counting toward the bound on those that wait.
    pub(crate) fn release_slots(&mut self) {
        self.slots_held.clear();
    }

    fn through(mut self, gate: &Gate) -> Option<Self> {
        self.places
            .push(Arc::clone(&gate.places).try_acquire_owned().ok()?);
        self.slots_needed.push(Arc::clone(&gate.slots));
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
