//! Starting a list: at once, later from the queue, or not at all. The queue and the set of disabled
//! lists are one note in the repository, so both outlive a restart, and every server shares them.

use super::{AutoConnect, Ending, Order, Waiter, admission::Running, run::Run};
use crate::{
    batch::Name,
    message::{self, Failure, Message},
    odf::{List, Queueing},
    repository::{Activity, Error, Kind, Note, Result},
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::{collections::BTreeSet, fmt, sync::Arc, time::Duration};

const KEPT: &str = "auto connect";
const MAX_QUEUED: usize = 1000;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Kept {
    pub queue: Vec<Queued>,
    last_entry: u64,
    disabled: BTreeSet<Name>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Queued {
    pub entry: u64,
    pub order: Order,
    pub since: Timestamp,
    pub obstacle: Obstacle,
    /// The ID under which a command waits for it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub waiter: Option<String>,
}

impl Queued {
    /// Tells a command that waits for it why it will not run.
    fn dropped(&self, cause: &Message) -> Option<Note> {
        self.waiter.as_ref().map(|id| Ending::NotRun(cause.clone()).note(id))
    }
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
    pub(super) async fn kept(&self) -> Result<Kept> {
        self.exchange.repository.json_note(KEPT).await.inspect(|kept| self.last_kept.lock().clone_from(kept))
    }

    /// While the repository is away, this is how things last stood.
    async fn shown(&self) -> Kept {
        self.kept().await.unwrap_or_else(|_| self.last_kept.lock().clone())
    }

    /// `change` may be called more than once.
    async fn change<T>(&self, mut change: impl FnMut(&mut Kept) -> T) -> Result<T> {
        self.change_with(|kept| (change(kept), Vec::new())).await
    }

    /// The same, and keeps more notes in the same step.
    async fn change_with<T>(&self, change: impl FnMut(&mut Kept) -> (T, Vec<Note>)) -> Result<T> {
        let result = self.exchange.repository.change_note_with(KEPT, change).await?;
        // Wakes `follow_queue`.
        self.active.send_modify(|_| {});
        Ok(result)
    }

    pub(super) fn record(&self, kind: Kind, list: &Name, failure: Failure, text: impl ToString) {
        let record = Activity::new(self.exchange.clock.now(), kind).failed(failure).saying(text);
        self.exchange.log(Activity { list: Some(list.clone()), ..record });
    }

    /// Begins a run or queues it, and returns without waiting for it. `queueing` overrides ACQUEUE.
    pub async fn start(self: &Arc<Self>, list: &Arc<List>, order: Order, queueing: Option<Queueing>) -> Result<Start> {
        self.start_for(None, list, order, queueing).await
    }

    /// The same, and `waiter` can then wait for the end of this very start.
    pub async fn start_for(
        self: &Arc<Self>,
        waiter: Option<&Waiter>,
        list: &Arc<List>,
        order: Order,
        queueing: Option<Queueing>,
    ) -> Result<Start> {
        // On a task of its own: a caller that is dropped must not lose an entry that has just left the queue.
        let (auto, list, waiter) = (self.clone(), list.clone(), waiter.map(|waiter| waiter.id.clone()));
        let queueing = queueing.unwrap_or(list.queueing);
        let start = tokio::spawn(async move { auto.begin_or_queue(waiter, &list, order, queueing).await });
        start.await.unwrap_or(Err(Error::Closed))
    }

    async fn begin_or_queue(
        self: &Arc<Self>,
        waiter: Option<String>,
        list: &Arc<List>,
        order: Order,
        queueing: Queueing,
    ) -> Result<Start> {
        let _alone = self.starting.lock().await;
        let kept = self.kept().await?;
        if kept.disabled.contains(&list.name) {
            self.record(Kind::AcSummary, &list.name, Failure::DISABLED, "the list is disabled");
            return Ok(Start::Disabled);
        }
        // Those that have waited go first.
        self.reactivate(kept.queue).await?;
        let mut running = self.running_anywhere().await?;
        let obstacle = match self.admit_for(waiter.as_deref(), list, &order.overrides, &mut running).await? {
            Ok(mut run) => {
                match self.exchange.repository.keep_note(run.open.note()).await {
                    Ok(()) => run.is_noted = true,
                    Err(away @ Error::Away { .. }) => return Err(away),
                    // On a full disk the run is still made, so that it says which files it had to leave.
                    Err(error) => {
                        let what = format!("THE START OF AUTO CONNECT {}", list.name);
                        self.exchange.console.say(message::storage_refused(what, error));
                    }
                }
                tokio::spawn(run.make());
                return Ok(Start::Begun);
            }
            Err(obstacle) => obstacle,
        };
        let (same_running, since) = (running.has(&list.name, &order.overrides), self.exchange.clock.now());
        let enqueue = |kept: &mut Kept| {
            let wanted = match queueing {
                Queueing::No => false,
                Queueing::Yes => !same_running && kept.queue.iter().all(|queued| queued.order != order),
                Queueing::Force => true,
            };
            if !wanted || kept.queue.len() >= MAX_QUEUED {
                return Err(if wanted { ", and the queue is full" } else { "" });
            }
            kept.last_entry += 1;
            kept.queue.push(Queued {
                entry: kept.last_entry,
                order: order.clone(),
                since,
                obstacle,
                waiter: waiter.clone(),
            });
            Ok(kept.last_entry)
        };
        let cause = obstacle.to_string().to_lowercase();
        Ok(match self.change(enqueue).await? {
            Ok(entry) => {
                self.record(Kind::AcQueue, &list.name, Failure::QUEUED, format_args!("entry {entry} queued: {cause}"));
                Start::Queued(obstacle)
            }
            Err(full) => {
                let failure = if obstacle == Obstacle::Active { Failure::LIST_BUSY } else { Failure::NO_THREAD };
                self.record(Kind::AcSummary, &list.name, failure, format_args!("{cause}{full}"));
                Start::Refused(obstacle)
            }
        })
    }

    /// Starts every queued run that nothing is in the way of, oldest first. The caller holds `starting`.
    async fn reactivate(self: &Arc<Self>, queue: Vec<Queued>) -> Result<()> {
        let (settings, mut running, mut is_alone) = (self.exchange.settings(), None::<Running>, None);
        for queued in queue.into_iter().take_while(|_| !self.shutdown.draining.is_cancelled()) {
            let Some(list) = settings.list(&queued.order.list) else {
                // A peer's ODF may have the list.
                if is_alone.is_none() {
                    is_alone = Some(self.exchange.repository.is_alone().await);
                }
                if is_alone == Some(true) {
                    self.take(queued, None).await?;
                }
                continue;
            };
            let now = match &mut running {
                Some(now) => now,
                None => running.insert(self.running_anywhere().await?),
            };
            if let Ok(run) = self.admit_for(queued.waiter.as_deref(), list, &queued.order.overrides, now).await? {
                self.take(queued, Some(run)).await?;
                // If the run did not begin, the list is free for its next entry.
                running = None;
            }
        }
        Ok(())
    }

    /// Takes an entry off the queue, unless a peer or an operator has. The run has its list and its thread by then,
    /// and its note takes the entry's place in one step, so no crash loses a start without a trace.
    async fn take(&self, queued: Queued, run: Option<Run>) -> Result<()> {
        let (entry, name) = (queued.entry, &queued.order.list);
        let (disabled, undefined) = (
            message::queued_start_disabled(name),
            message::list_not_started(name, "IT WAS QUEUED, AND IS NO LONGER IN THE ODF"),
        );
        let open = run.as_ref().map(|run| run.open.clone());
        let remove = |kept: &mut Kept| {
            let is_disabled = kept.disabled.contains(name);
            let note = match &open {
                _ if is_disabled => queued.dropped(&disabled),
                Some(open) => Some(open.note()),
                None => queued.dropped(&undefined),
            };
            (kept.queue.extract_if(.., |other| other.entry == entry).next().map(|_| is_disabled), Vec::from_iter(note))
        };
        let Some(is_disabled) = self.change_with(remove).await? else { return Ok(()) };
        let run = run.filter(|_| !is_disabled);
        if let Some(run) = run.as_ref().filter(|run| !run.has_turn() || self.shutdown.draining.is_cancelled()) {
            let put_back = |kept: &mut Kept| {
                if let Err(place) = kept.queue.binary_search_by_key(&entry, |other| other.entry) {
                    kept.queue.insert(place, queued.clone());
                }
                ((), vec![run.open.forget()])
            };
            return self.exchange.repository.outlast(&self.shutdown.draining, || self.change_with(put_back)).await;
        }
        let (message, failure, outcome) = match (&run, is_disabled) {
            (Some(_), _) => (message::list_reactivated(name), Failure::NONE, "reactivated"),
            (_, true) => (disabled, Failure::DISABLED, "dropped: the list is disabled"),
            _ => (undefined, Failure::DEFINITION, "dropped: the list is no longer defined"),
        };
        self.exchange.console.say(message);
        self.record(Kind::AcQueue, name, failure, format_args!("entry {entry} {outcome}"));
        if let Some(mut run) = run {
            run.is_noted = true;
            tokio::spawn(run.make());
        }
        Ok(())
    }

    /// Starts queued runs as room is made, here or on a peer, until a shutdown begins.
    pub async fn follow_queue(self: Arc<Self>) {
        let (mut changes, repository, draining) =
            (self.active.subscribe(), &self.exchange.repository, &self.shutdown.draining);
        for list in self.disabled().await {
            self.exchange.console.say(message::list_state(list, "DISABLED"));
        }
        while !draining.is_cancelled() {
            let look = async {
                let _alone = self.starting.lock().await;
                self.reactivate(self.kept().await?.queue).await
            };
            match look.await {
                Ok(()) => {}
                Err(Error::Away { .. }) => drop(repository.rest(draining).await),
                Err(error) => {
                    self.exchange.console.say(message::storage_refused("THE AUTO CONNECT QUEUE", error));
                    draining.run_until_cancelled(self.exchange.clock.sleep(Duration::from_secs(60))).await;
                }
            }
            tokio::select! {
                _ = changes.changed() => {}
                _ = repository.rest(draining) => {}
            }
        }
    }

    pub async fn queued(&self) -> Vec<Queued> {
        self.shown().await.queue
    }

    /// Deletes one entry, or with `None` all. Returns how many there were.
    pub async fn unqueue(&self, entry: Option<u64>) -> Result<usize> {
        let is_meant = |queued: &mut Queued| entry.is_none_or(|entry| entry == queued.entry);
        let tell = |queued: &Queued| {
            queued.dropped(&message::list_not_started(&queued.order.list, "IT WAS DELETED FROM THE QUEUE"))
        };
        let remove = |kept: &mut Kept| {
            let gone = Vec::from_iter(kept.queue.extract_if(.., is_meant));
            let notes = gone.iter().filter_map(tell).collect();
            (gone, notes)
        };
        let gone = self.change_with(remove).await?;
        for Queued { entry, order, .. } in &gone {
            self.record(Kind::AcQueue, &order.list, Failure::UNQUEUED, format_args!("entry {entry} deleted"));
        }
        Ok(gone.len())
    }

    pub async fn disabled(&self) -> BTreeSet<Name> {
        self.shown().await.disabled
    }

    /// Tells whether that changed anything. A run in progress goes on.
    pub async fn set_enabled(&self, list: &Name, enabled: bool) -> Result<bool> {
        self.change(|kept| if enabled { kept.disabled.remove(list) } else { kept.disabled.insert(list.clone()) }).await
    }
}
