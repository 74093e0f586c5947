//! The tasks that deliver a node's webhooks. Each webhook has its own, so none waits for another.

use std::collections::HashSet;
use std::error::Error;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use wardkey_core::NodeId;
use wardkey_manage::Manager;
use wardkey_manage::internal::{ExpiryWatch, ManagerExt};

use crate::courier::{Backlog, Courier};
use crate::sender::Sender;
use crate::webhook::Webhook;

const POLL_INTERVAL: Duration = Duration::from_millis(500);
const PAUSE_AFTER_STORE_ERROR: Duration = Duration::from_secs(5);
/// How long a delivery that is under way may go on at shutdown, and then the hand-over.
const GRACE: Duration = Duration::from_secs(2);

/// The running tasks. Dropping this stops them.
#[derive(Debug)]
pub struct Deliveries {
    stop: watch::Sender<bool>,
}

impl Deliveries {
    /// Registers the webhooks, so that each is sent every later event, and starts their tasks.
    ///
    /// # Errors
    ///
    /// Fails if two webhooks have one URL, or the manager's store fails or keeps no events.
    pub async fn start(
        manager: &Manager,
        webhooks: Vec<Webhook>,
    ) -> Result<Self, Box<dyn Error + Send + Sync>> {
        let node = NodeId::generate()?;
        let mut ids = HashSet::new();
        let mut couriers = Vec::new();
        for webhook in webhooks {
            if !ids.insert(webhook.id()) {
                return Err(
                    format!("two webhooks for {} have the same URL", webhook.origin()).into(),
                );
            }
            let courier = Courier::new(manager.clone(), node, Sender::new(webhook)?);
            courier.register().await?;
            couriers.push(courier);
        }
        let stop = watch::Sender::new(false);
        for courier in couriers {
            tokio::spawn(deliver(courier, stop.subscribe()));
        }
        tokio::spawn(watch_expiries(manager.clone(), stop.subscribe()));
        Ok(Self { stop })
    }

    /// Stops the tasks, and waits for them. Other nodes deliver what is left, or this one does when
    /// it next starts.
    pub async fn stop(&self) {
        self.stop.send_replace(true);
        self.stop.closed().await;
    }
}

async fn deliver(courier: Courier, mut stop: watch::Receiver<bool>) {
    loop {
        let grace_has_ended = async {
            stopped(&mut stop).await;
            sleep(GRACE).await;
        };
        let pause = tokio::select! {
            delivered = courier.deliver_if_due() => match delivered {
                Ok(Backlog::More) => Duration::ZERO,
                Ok(Backlog::NoneDue) => POLL_INTERVAL,
                Err(error) => {
                    tracing::warn!(?error, receiver = courier.origin(), "could not deliver webhooks");
                    PAUSE_AFTER_STORE_ERROR
                }
            },
            () = grace_has_ended => break,
        };
        if timeout(pause, stopped(&mut stop)).await.is_ok() {
            return;
        }
    }
    // If this fails, the lease runs out by itself.
    let _ = timeout(GRACE, courier.hand_over()).await;
}

async fn watch_expiries(manager: Manager, mut stop: watch::Receiver<bool>) {
    let watching = async {
        let mut watch = ExpiryWatch::default();
        while let Ok(store) = manager.event_store() {
            watch.look_if_due(store, manager.now()).await;
            sleep(POLL_INTERVAL).await;
        }
    };
    tokio::select! {
        () = watching => {}
        () = stopped(&mut stop) => {}
    }
}

/// Resolves once the deliveries are stopped or dropped.
async fn stopped(stop: &mut watch::Receiver<bool>) {
    let _ = stop.wait_for(|stop| *stop).await;
}
