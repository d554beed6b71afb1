//! How servers that share a repository take turns and hear of each other. On the embedded one a server has no peers.

use super::{
    Repository, Result,
    cluster::Ticket,
    interface::{Either, boxed},
};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use std::{
    collections::{HashMap, HashSet},
    fmt, future,
    pin::pin,
    sync::Arc,
    task::Poll,
    time::Duration,
};
use tokio::sync::broadcast;

/// How often a server looks for what its peers may have changed.
const LOOK_AGAIN: Duration = Duration::from_secs(1);

/// Another server.
#[derive(Debug, Clone)]
pub struct Peer {
    /// It differs at each start, and each time that the server joins again.
    pub id: u64,
    pub name: String,
    /// How long ago it last renewed its lease.
    pub silent: Duration,
    /// What it last announced.
    pub report: String,
}

/// What a peer has told the others.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Word {
    pub id: u64,
    pub name: String,
    pub text: String,
}

/// How many hold each lock within one process.
#[derive(Clone, Default)]
pub(super) struct Slots(Arc<Mutex<HashMap<String, usize>>>);

struct Slot(Slots, String);

impl Slots {
    fn take(&self, name: &str, most: usize) -> Option<Slot> {
        let mut held = self.0.lock();
        let holders = Some(held.get(name).copied().unwrap_or(0)).filter(|holders| *holders < most)?;
        held.insert(name.into(), holders + 1);
        Some(Slot(self.clone(), name.into()))
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut held = self.0.0.lock();
        if let Some((name, holders @ 2..)) = held.remove_entry(&self.1) {
            held.insert(name, holders - 1);
        }
    }
}

/// A turn at something. It is given back when dropped, and lost when the node's lease runs out.
///
/// A peer gets a lost lock only after the uploads and claims that this node began under that lease are past committing.
pub struct Lock(Either<Slot, Ticket>);

impl fmt::Debug for Lock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lock").field("is_held", &self.is_held()).finish()
    }
}

impl Lock {
    pub fn is_held(&self) -> bool {
        !matches!(&self.0, Either::Cluster(ticket) if ticket.is_lost())
    }

    /// The result of `work`, unless the lock is lost first. Then `work` takes no further step, even after a pause.
    pub async fn guard<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let Either::Cluster(ticket) = &self.0 else { return Some(work.await) };
        let (mut work, mut lost) = (pin!(work), pin!(ticket.lost()));
        future::poll_fn(|context| match ticket.is_lost() || lost.as_mut().poll(context).is_ready() {
            true => Poll::Ready(None),
            false => work.as_mut().poll(context).map(Some),
        })
        .await
    }

    /// As dropping it, but a peer can have it as soon as this returns.
    pub async fn release(self) {
        if let Either::Cluster(ticket) = self.0 {
            boxed(ticket.give_back()).await;
        }
    }
}

impl Repository {
    /// Takes the lock of this name, unless `most` hold it already, on this server and its peers together.
    pub async fn lock(&self, name: &str, most: usize) -> Result<Option<Lock>> {
        Ok(match &self.0 {
            Either::Embedded(embedded) => embedded.slots.take(name, most).map(Either::Embedded).map(Lock),
            Either::Cluster(cluster) => boxed(cluster.lock(name, most)).await?.map(Either::Cluster).map(Lock),
        })
    }

    /// Those of these locks that anyone holds.
    pub async fn held_locks(&self, mut names: Vec<String>) -> Result<Vec<String>> {
        match &self.0 {
            Either::Embedded(embedded) => names.retain(|name| embedded.slots.0.lock().contains_key(name)),
            Either::Cluster(cluster) => names = boxed(cluster.held_locks(names)).await?,
        }
        Ok(names)
    }

    /// The names that start so, of the locks that anyone holds.
    pub async fn locks(&self, prefix: &str) -> Result<HashSet<String>> {
        match &self.0 {
            Either::Embedded(embedded) => {
                Ok(embedded.slots.0.lock().keys().filter(|name| name.starts_with(prefix)).cloned().collect())
            }
            Either::Cluster(cluster) => boxed(cluster.locks(prefix)).await,
        }
    }

    /// The name by which peers know this server, if it can have any.
    pub fn node_name(&self) -> Option<&str> {
        match &self.0 {
            Either::Embedded(_) => None,
            Either::Cluster(cluster) => Some(&cluster.config().name),
        }
    }

    /// Ends when it is time to look again for what a peer may have changed or let go: so without peers, never.
    pub async fn changed_elsewhere(&self) {
        match &self.0 {
            Either::Embedded(_) => future::pending().await,
            Either::Cluster(_) => tokio::time::sleep(LOOK_AGAIN).await,
        }
    }

    /// Sets what peers see of this server, within a second.
    pub fn announce(&self, report: String) {
        if let Either::Cluster(cluster) = &self.0 {
            cluster.announce(report);
        }
    }

    /// The other servers whose leases have not been taken back, by name.
    pub async fn peers(&self) -> Result<Vec<Peer>> {
        match &self.0 {
            Either::Embedded(_) => Ok(Vec::new()),
            Either::Cluster(cluster) => boxed(cluster.peers()).await,
        }
    }

    /// Tells every peer that is listening. Nothing is kept for one that is not.
    pub async fn tell(&self, text: String) -> Result<()> {
        match &self.0 {
            Either::Embedded(_) => Ok(()),
            Either::Cluster(cluster) => boxed(cluster.tell(text)).await,
        }
    }

    /// What peers tell from now on. Without peers the channel is closed.
    pub fn heard(&self) -> broadcast::Receiver<Word> {
        match &self.0 {
            Either::Embedded(_) => broadcast::channel(1).1,
            Either::Cluster(cluster) => cluster.heard(),
        }
    }
}
