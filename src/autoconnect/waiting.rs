//! Waiting for the end of one start of a list, whichever server runs it.
//!
//! The start carries the waiter's ID through the queue and into its run. A run on the waiter's own server hands
//! its result over in memory, so that needs no working repository. Any other ending is left as a note, which is
//! forgotten once nobody holds the waiter's lock.

use super::{AutoConnect, open_runs::OpenRun};
use crate::{
    batch::Name,
    message::{self, Failure, Message, Warnings},
    repository::{Counts, Error, Lock, Note, Result},
    site,
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

const KEYS: &str = "run/ending/";
const LOCKS: &str = "run-waiter ";
/// How many notes are read at a time.
const PAGE: usize = 100;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RunResult {
    pub list: Name,
    pub started: Timestamp,
    /// The first that no retry mended, whatever `SUMMARY=` puts in the log.
    pub failure: Failure,
    pub counts: Counts,
    pub warnings: Warnings,
}

impl RunResult {
    /// Why the run was not clean, if it was not. A file that failed counts even if the retry met no failure,
    /// since the retry passes over a batch that is held and a file that is flagged `I`.
    pub fn fault(&self) -> Option<String> {
        let held = self.counts.held_in_doubt;
        match (self.failure, self.counts.send_failures + self.counts.collect_failures) {
            (Failure::NONE, 0) => (held > 0).then(|| format!("{held} BATCHES ARE STILL HELD IN DOUBT")),
            (Failure::NONE, failed) => Some(format!("{failed} OF ITS TRANSFERS FAILED")),
            (failure, _) => Some(format!("FAILURE {failure}: {}", failure.meaning())),
        }
    }

    /// The console's lines at the end of the run.
    pub fn totals(&self) -> Vec<Message> {
        let (list, Counts { sent, send_failures, possible_repeats, collected, collect_failures, .. }) =
            (&self.list, self.counts);
        let lines = [
            Some(message::list_sent(sent, list)),
            (possible_repeats > 0).then(|| message::list_possible_repeats(possible_repeats, list)),
            (send_failures > 0).then(|| message::list_send_failures(send_failures, list)),
            Some(message::list_collected(collected, list)),
            (collect_failures > 0).then(|| message::list_collect_failures(collect_failures, list)),
            self.fault().map(|fault| message::list_not_clean(list, fault)),
        ];
        lines.into_iter().flatten().collect()
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Ending {
    Ran(RunResult),
    /// It was refused, or left the queue without running.
    NotRun(Message),
    /// Why it is not known.
    Unknown(String),
}

impl Ending {
    pub(super) fn note(&self, id: &str) -> Note {
        Note { key: format!("{KEYS}{id}"), value: Some(serde_json::json!(self).to_string()) }
    }
}

/// How far a start is, for which a command on this server waits.
pub(super) enum Stage {
    /// It is queued, or another server has it.
    Elsewhere,
    Running,
    Ended(RunResult),
}

/// Dropping it leaves the start and its run alone.
pub struct Waiter {
    auto: Arc<AutoConnect>,
    pub(super) id: String,
    /// The start's entry in the queue, once that has been seen.
    entry: Option<u64>,
    lock: Option<Lock>,
}

impl Drop for Waiter {
    fn drop(&mut self) {
        self.lock = None;
        self.auto.active.send_modify(|active| drop(active.awaited.remove(&self.id)));
    }
}

impl AutoConnect {
    /// To be given to `start_for`.
    pub async fn waiter(self: &Arc<Self>) -> Result<Waiter> {
        let id = site::random_text(16);
        let lock = self.exchange.repository.lock(&format!("{LOCKS}{id}"), 1).await?;
        self.active.send_modify(|active| drop(active.awaited.insert(id.clone(), Stage::Elsewhere)));
        Ok(Waiter { auto: self.clone(), id, entry: None, lock })
    }

    pub(super) async fn forget_unclaimed_endings(&self) -> Result<()> {
        let (repository, mut from) = (&self.exchange.repository, KEYS.into());
        while let Some(page) = repository.next_notes(KEYS, &mut from, PAGE).await? {
            let waiting = repository.locks(LOCKS).await?;
            // A waiter of ours still wants its note if this node has lost its lease, and the lock with it.
            let is_wanted =
                |id: &str| waiting.contains(&format!("{LOCKS}{id}")) || self.active.borrow().awaited.contains_key(id);
            let unclaimed = page.into_iter().filter(|(key, _)| !is_wanted(&key[KEYS.len()..]));
            let notes = Vec::from_iter(unclaimed.map(|(key, _)| Note { key, value: None }));
            if !notes.is_empty() {
                repository.keep_notes(notes).await?;
            }
        }
        Ok(())
    }
}

impl Waiter {
    /// Returns when the start has come to an end, and its list is free for the next. A shutdown ends the wait, unless
    /// the run is on this server, which then sees it out.
    pub async fn ending(mut self) -> Ending {
        let auto = self.auto.clone();
        let (mut changes, draining) = (auto.active.subscribe(), &auto.shutdown.draining);
        loop {
            let is_here = match changes.borrow_and_update().awaited.get(&self.id) {
                Some(Stage::Ended(result)) => return Ending::Ran(result.clone()),
                stage => matches!(stage, Some(Stage::Running)),
            };
            if is_here {
                let _ = changes.changed().await;
                continue;
            }
            let looked = self.look().await;
            // It may have begun, and even ended, on this server meanwhile.
            if !matches!(auto.active.borrow().awaited.get(&self.id), Some(Stage::Elsewhere) | None) {
                continue;
            }
            match looked {
                Ok(Some(ending)) => return ending,
                Ok(None) | Err(Error::Away { .. } | Error::Fenced) => {}
                Err(error) => return Ending::Unknown(error.to_string()),
            }
            if draining.is_cancelled() {
                return Ending::Unknown(
                    "the server is shutting down, and the start is still queued or runs on another node".into(),
                );
            }
            tokio::select! {
                _ = changes.changed() => {}
                _ = auto.exchange.repository.rest(draining) => {}
            }
        }
    }

    /// Looks where the start can be, in the order that it passes through, so that it is not missed on its way.
    async fn look(&mut self) -> Result<Option<Ending>> {
        let repository = &self.auto.exchange.repository;
        // Twice, since a start that could not begin is put back in the queue.
        for _ in 0..2 {
            let queue = self.auto.kept().await?.queue;
            // A node of an earlier release drops the waiter's ID when it rewrites the queue.
            let is_ours = |queued: &&super::queue::Queued| {
                queued.waiter.as_ref() == Some(&self.id) || Some(queued.entry) == self.entry
            };
            if let Some(queued) = queue.iter().find(is_ours) {
                self.entry = Some(queued.entry);
                return Ok(None);
            }
            if repository.note(OpenRun::key(&self.id)).await?.is_some()
                || !repository.held_locks(vec![OpenRun::lock(&self.id)]).await?.is_empty()
            {
                return Ok(None);
            }
            if let Some(ending) = repository.json_note(&format!("{KEYS}{}", self.id)).await? {
                return Ok(Some(ending));
            }
        }
        Ok(Some(Ending::Unknown("the start has left the queue, and the server that took it kept no result".into())))
    }
}
