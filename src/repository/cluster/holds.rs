//! Tickets, under which a node holds batches and locks, and the settling of those that nobody will finish.

use super::{Cluster, Result, STEP, garbage, rows};
use crate::{
    batch::Arrival,
    message,
    repository::{Activity, entry::Phase},
};
use parking_lot::Mutex;
use std::{
    collections::HashSet,
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};
use tokio::{sync::Notify, time::Instant};

#[derive(Default)]
pub struct Tickets {
    /// A ticket is here before any row names it. So a row of this node's whose ticket is not here has been dropped.
    live: Mutex<HashSet<i64>>,
    /// How many have been dropped, and how many of those are known to be settled.
    dropped: AtomicU64,
    settled: AtomicU64,
    settling: tokio::sync::Mutex<()>,
    wake: Notify,
}

/// Whatever the database has under it is given back when it is dropped.
pub struct Ticket {
    pub(super) cluster: Cluster,
    pub(super) id: i64,
    pub(super) node: i64,
    since: Instant,
}

#[derive(Clone, Copy)]
pub enum Ending {
    Released { maybe_delivered: bool },
    NodeDied,
}

impl Ticket {
    /// The database has nothing under it any longer.
    pub(super) fn spent(self) {
        self.cluster.tickets.live.lock().remove(&self.id);
    }

    pub(super) fn term(&self) -> Instant {
        self.since
    }

    pub fn is_lost(&self) -> bool {
        self.cluster.has_lapsed(self.since)
    }

    pub async fn lost(&self) {
        let mut lease = self.cluster.lease.subscribe();
        while !self.is_lost() {
            let until = lease.borrow_and_update().until;
            let _ = tokio::time::timeout_at(until, lease.changed()).await;
        }
    }

    pub async fn give_back(self) {
        let cluster = self.cluster.clone();
        drop(self);
        // If the database is away, this is done when it is back.
        let _ = cluster.settle_dropped().await;
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let tickets = &self.cluster.tickets;
        if tickets.live.lock().remove(&self.id) {
            tickets.dropped.fetch_add(1, Ordering::SeqCst);
            tickets.wake.notify_one();
        }
    }
}

impl Cluster {
    pub(super) fn ticket(&self) -> Result<Ticket> {
        let (lease, id) = (*self.lease.borrow(), self.database.ticket());
        self.database.outage.check().and(lease.check())?;
        self.tickets.live.lock().insert(id);
        Ok(Ticket { cluster: self.clone(), id, node: lease.node, since: lease.since })
    }

    /// Whether the lease has had a break after this term of it began.
    pub(super) fn has_lapsed(&self, term: Instant) -> bool {
        let lease = self.lease.borrow();
        lease.since != term || lease.check().is_err()
    }

    pub(super) async fn keep_holds(self) {
        let mut next = Instant::now();
        loop {
            // What fails here is tried again, and an outage is reported by the lease.
            if tokio::time::timeout_at(next, self.tickets.wake.notified()).await.is_ok() && Instant::now() < next {
                let _ = self.settle_dropped().await;
            } else {
                let _ = self.settle_abandoned().await;
                if self.refresh_shape().await.is_ok() {
                    self.list_disowned().await;
                }
                next = Instant::now() + Duration::from_secs(1);
            }
        }
    }

    /// So that a step finds free what this node has let go before it.
    pub(super) async fn settle_dropped(&self) -> Result<()> {
        let (tickets, dropped) = (&self.tickets, self.tickets.dropped.load(Ordering::SeqCst));
        let is_due = || tickets.settled.load(Ordering::SeqCst) < dropped;
        if !is_due() {
            return Ok(());
        }
        self.database.outage.check()?;
        let _alone = tickets.settling.lock().await;
        if is_due() { self.settle_own().await } else { Ok(()) }
    }

    /// Settles what this node has dropped, and what nodes without a lease have left.
    pub(super) async fn settle_abandoned(&self) -> Result<()> {
        self.watch_nodes().await?;
        let own = async {
            let _alone = self.tickets.settling.lock().await;
            self.settle_own().await
        };
        own.await.and(self.settle_those_of(None).await)
    }

    async fn settle_own(&self) -> Result<()> {
        let (dropped, node) = (self.tickets.dropped.load(Ordering::SeqCst), self.lease.borrow().node);
        self.settle_those_of(Some(node)).await?;
        self.tickets.settled.fetch_max(dropped, Ordering::SeqCst);
        Ok(())
    }

    /// The dropped tickets of this node, or else all tickets of dead ones.
    async fn settle_those_of(&self, node: Option<i64>) -> Result<()> {
        let tickets = "SELECT ticket, is_lock
            FROM (SELECT DISTINCT ticket, node, false AS is_lock FROM holds UNION ALL SELECT ticket, node, true FROM locks) t
            LEFT JOIN nodes ON id = node WHERE id IS NOT DISTINCT FROM $1";
        let ending = if node.is_some() { Ending::Released { maybe_delivered: true } } else { Ending::NodeDied };
        let mut locks = Vec::new();
        for row in self.database.read(|sql| async move { sql.rows(tickets, &[&node]).await }).await? {
            let (ticket, is_lock): (i64, bool) = (row.try_get(0)?, row.try_get(1)?);
            if node.is_some() && self.tickets.live.lock().contains(&ticket) {
                continue;
            }
            if is_lock { locks.push(ticket) } else { self.settle(ticket, ending).await? }
        }
        // Only now, so that whoever takes a lock next sees all that was committed under it.
        if !locks.is_empty() {
            let (free, locks) = ("DELETE FROM locks WHERE ticket = ANY ($1)", &locks);
            self.database.tentative(|sql| async move { sql.run(free, &[locks]).await }).await?;
        }
        Ok(())
    }

    /// Ends a ticket's holds. An upload stays flagged `I`, without data, and a send is given up.
    pub(super) async fn settle(&self, ticket: i64, ending: Ending) -> Result<()> {
        loop {
            let step = self.database.durable(|sql| async move {
                let held = "SELECT arrival FROM holds WHERE ticket = $1 ORDER BY arrival LIMIT $2";
                let held = sql.rows(held, &[&ticket, &(STEP as i64)]).await?;
                let held: Vec<Arrival> = held.iter().map(|row| rows::arrival(row, 0)).collect::<Result<_>>()?;
                let (mut changed, mut unnamed, mut said, mut logged) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
                for locked in rows::lock(&sql, &held).await? {
                    let is_ours = locked.held.contains(&ticket) && !locked.is_taken_from(ticket);
                    let mut record = locked.record;
                    if !is_ours || record.phase == Phase::Settled {
                        continue;
                    }
                    unnamed.extend(record.object().filter(|_| record.phase == Phase::Collecting).map(|name| (name, 0)));
                    match ending {
                        Ending::NodeDied => logged.push(record.recover(self.config.clock.now(), &mut said)),
                        Ending::Released { maybe_delivered } => {
                            let was_sending = record.phase == Phase::Sending;
                            record.end_send(maybe_delivered && was_sending);
                            let batch = Some(&record.batch).filter(|batch| was_sending && batch.transmit_once);
                            said.extend(batch.map(|batch| message::transmit_locked(&batch.mailbox, batch.number)));
                        }
                    }
                    changed.push(record);
                }
                rows::update(&sql, &changed).await?;
                garbage::add(&sql, unnamed, garbage::AFTER_WRITES).await?;
                let end = "DELETE FROM holds WHERE ticket = $1 AND arrival = ANY ($2)";
                sql.run(end, &[&ticket, &rows::keys(&held)]).await?;
                Ok((held.len(), said, logged))
            });
            let (count, said, logged) = step.await?;
            said.into_iter().for_each(|message| self.config.console.say(message));
            logged
                .into_iter()
                .for_each(|activity| self.log(Activity { node: Some(self.config.name.clone()), ..activity }));
            if count < STEP {
                return Ok(());
            }
        }
    }
}
