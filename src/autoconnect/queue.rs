//! Starting a list: at once, later from the queue, or not at all. The queue and the set of disabled
//! lists are kept in the repository, so both outlive a restart.

use super::{AutoConnect, Order};
use crate::{
    batch::Name,
    message::{self, Failure},
    odf::{List, Queueing},
    repository::{Activity, Kind, Result},
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::{collections::BTreeSet, fmt, sync::Arc};

pub(super) const KEPT: &str = "auto connect";
const MAX_QUEUED: usize = 1000;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Kept {
    queue: Vec<Queued>,
    last_entry: u64,
    disabled: BTreeSet<Name>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Queued {
    pub entry: u64,
    pub order: Order,
    pub since: Timestamp,
    pub obstacle: Obstacle,
}

/// Why a list cannot start now.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Obstacle {
    Active,
    Thread,
}

impl Obstacle {
    pub fn word(self) -> &'static str {
        if self == Self::Active { "ACTIVE" } else { "THREAD" }
    }
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Active { "THE LIST IS STILL RUNNING" } else { "NO FTP THREAD IS AVAILABLE" })
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Start {
    Begun,
    Queued(Obstacle),
    Refused(Obstacle),
    Disabled,
}

impl AutoConnect {
    /// Changes what is kept: on the disk, and only then here.
    async fn change(&self, kept: &mut Kept, change: impl FnOnce(&mut Kept)) -> Result<()> {
        let mut changed = kept.clone();
        change(&mut changed);
        self.keep(KEPT, serde_json::json!(changed).to_string()).await?;
        *kept = changed;
        // Wakes `follow_queue`.
        self.active.send_modify(|_| {});
        Ok(())
    }

    pub(super) fn record(&self, kind: Kind, list: &Name, failure: Failure, text: impl ToString) {
        let record = Activity::new(self.exchange.clock.now(), kind).failed(failure).saying(text);
        self.exchange.log(Activity { list: Some(list.clone()), ..record });
    }

    /// Begins a run or queues it, and returns without waiting for it. `queueing` overrides ACQUEUE.
    pub async fn start(self: &Arc<Self>, list: &Arc<List>, order: Order, queueing: Option<Queueing>) -> Result<Start> {
        let mut kept = self.kept.lock().await;
        if kept.disabled.contains(&list.name) {
            self.record(Kind::AcSummary, &list.name, Failure::DISABLED, "the list is disabled");
            return Ok(Start::Disabled);
        }
        // Those that have waited go first.
        self.reactivate(&mut kept).await?;
        let obstacle = match self.admit(list, &order.overrides) {
            Ok(run) => {
                tokio::spawn(run.make());
                return Ok(Start::Begun);
            }
            Err(obstacle) => obstacle,
        };
        let same_running = self.active.borrow().runs.get(&list.name).is_some_and(|(same, _)| *same == order.overrides);
        let wanted = match queueing.unwrap_or(list.queueing) {
            Queueing::No => false,
            Queueing::Yes => !same_running && kept.queue.iter().all(|queued| queued.order != order),
            Queueing::Force => true,
        };
        let cause = obstacle.to_string().to_lowercase();
        if !wanted || kept.queue.len() >= MAX_QUEUED {
            let failure = if obstacle == Obstacle::Active { Failure::LIST_BUSY } else { Failure::NO_THREAD };
            let full = if wanted { ", and the queue is full" } else { "" };
            self.record(Kind::AcSummary, &list.name, failure, format_args!("{cause}{full}"));
            return Ok(Start::Refused(obstacle));
        }
        let (entry, since) = (kept.last_entry + 1, self.exchange.clock.now());
        self.change(&mut kept, |kept| {
            kept.last_entry = entry;
            kept.queue.push(Queued { entry, order, since, obstacle });
        })
        .await?;
        self.record(Kind::AcQueue, &list.name, Failure::QUEUED, format_args!("entry {entry} queued: {cause}"));
        Ok(Start::Queued(obstacle))
    }

    /// Starts every queued run that nothing is in the way of, oldest first.
    async fn reactivate(self: &Arc<Self>, kept: &mut Kept) -> Result<()> {
        let (console, settings) = (&self.exchange.console, self.exchange.settings());
        for Queued { entry, order: Order { list: name, overrides }, .. } in kept.queue.clone() {
            let list = settings.list(&name);
            let run = match list.map(|list| self.admit(list, &overrides)) {
                _ if self.shutdown.draining.is_cancelled() => break,
                Some(Err(_)) => continue,
                run => run.and_then(Result::ok).filter(|_| !kept.disabled.contains(&name)),
            };
            self.change(kept, |kept| kept.queue.retain(|queued| queued.entry != entry)).await?;
            let (message, failure, outcome) = match (&run, kept.disabled.contains(&name)) {
                (Some(_), _) => (message::list_reactivated(&name), Failure::NONE, "reactivated"),
                (_, true) => {
                    (message::queued_start_disabled(&name), Failure::DISABLED, "dropped: the list is disabled")
                }
                _ => (
                    message::list_not_started(&name, "IT WAS QUEUED, AND IS NO LONGER IN THE ODF"),
                    Failure::DEFINITION,
                    "dropped: the list is no longer defined",
                ),
            };
            console.say(message);
            self.record(Kind::AcQueue, &name, failure, format_args!("entry {entry} {outcome}"));
            run.map(|run| tokio::spawn(run.make()));
        }
        Ok(())
    }

    /// Starts queued runs as room is made, until a shutdown begins.
    pub async fn follow_queue(self: Arc<Self>) {
        let mut changes = self.active.subscribe();
        for list in &self.kept.lock().await.disabled {
            self.exchange.console.say(message::list_state(list, "DISABLED"));
        }
        loop {
            if let Err(error) = self.reactivate(&mut *self.kept.lock().await).await {
                self.exchange.console.say(message::storage_refused("THE AUTO CONNECT QUEUE", error));
                let pause = self.exchange.clock.sleep(std::time::Duration::from_secs(60));
                self.shutdown.draining.run_until_cancelled(pause).await;
            }
            if self.shutdown.draining.run_until_cancelled(changes.changed()).await.is_none() {
                return;
            }
        }
    }

    pub async fn queued(&self) -> Vec<Queued> {
        self.kept.lock().await.queue.clone()
    }

    /// Deletes one entry, or with `None` all. Returns how many there were.
    pub async fn unqueue(&self, entry: Option<u64>) -> Result<usize> {
        let mut kept = self.kept.lock().await;
        let (gone, rest): (Vec<_>, _) =
            kept.queue.iter().cloned().partition(|queued| entry.is_none_or(|entry| entry == queued.entry));
        self.change(&mut kept, |kept| kept.queue = rest).await?;
        for Queued { entry, order, .. } in &gone {
            self.record(Kind::AcQueue, &order.list, Failure::UNQUEUED, format_args!("entry {entry} deleted"));
        }
        Ok(gone.len())
    }

    pub async fn disabled(&self) -> BTreeSet<Name> {
        self.kept.lock().await.disabled.clone()
    }

    /// Tells whether that changed anything. A run in progress goes on.
    pub async fn set_enabled(&self, list: &Name, enabled: bool) -> Result<bool> {
        let (mut kept, mut changed) = (self.kept.lock().await, false);
        self.change(&mut kept, |kept| {
            changed = if enabled { kept.disabled.remove(list) } else { kept.disabled.insert(list.clone()) };
        })
        .await?;
        Ok(changed)
    }
}
