//! One run of a list: its remotes, SESSIONS at a time, then retries of those that failed, then the summary.

use super::{
    AutoConnect, Calling, Overrides, Thread,
    admission::ListTurn,
    call::{Call, Progress},
};
use crate::{
    exchange::{Party, Visit},
    message::{self, Failure},
    odf::{List, ListEntry, Summary},
    repository::Counts,
    shutdown::Shutdown,
};
use futures_util::future::join_all;
use parking_lot::Mutex;
use std::{slice::IterMut, sync::Arc};

/// The list counts as running until this is dropped.
pub struct Run {
    pub auto: Arc<AutoConnect>,
    pub list: Arc<List>,
    pub overrides: Overrides,
    pub shutdown: Shutdown,
    /// A batch that is owed to several remotes can be claimed for only one at a time.
    pub shared_turn: tokio::sync::Mutex<()>,
    visit: Visit,
    /// Before `thread`, whose drop wakes the queue. It is taken only as the run ends.
    turn: Option<ListTurn>,
    thread: Thread,
}

impl Drop for Run {
    fn drop(&mut self) {
        self.auto.active.send_modify(|active| drop(active.runs.remove(&self.list.name)));
    }
}

impl Run {
    pub(super) fn new(
        thread: Thread,
        turn: ListTurn,
        list: Arc<List>,
        overrides: Overrides,
        shutdown: Shutdown,
    ) -> Self {
        let (auto, party) = (thread.0.clone(), Party::Called { name: list.name.clone(), list: list.name.clone() });
        let visit = Visit::new(auto.exchange.clone(), party);
        Self { auto, list, overrides, shutdown, shared_turn: Default::default(), visit, turn: Some(turn), thread }
    }

    /// Whether the list is still this server's to run.
    pub fn has_turn(&self) -> bool {
        self.turn.as_ref().is_some_and(|turn| turn.list.is_held())
    }

    /// Why the run is being cut short.
    pub fn interruption(&self) -> Failure {
        if self.auto.shutdown.draining.is_cancelled() { Failure::SHUTDOWN } else { Failure::HALTED }
    }

    /// Returns the first failure that no retry mended.
    pub async fn make(mut self) -> Failure {
        let (exchange, name) = (self.auto.exchange.clone(), self.list.name.clone());
        let console = &exchange.console;
        console.say(message::list_started(&name));
        // Without its lock a run takes no further step, not even to say goodbye: another server may be calling by now.
        let ended = match &self.turn {
            Some(turn) => turn.list.guard(self.call_all()).await,
            None => None,
        };
        let (first, last) = ended.unwrap_or((Failure::INTERRUPTED, Failure::INTERRUPTED));
        if ended.is_none() {
            console.say(message::list_cut_off(&name));
        }
        self.visit.end(match exchange.settings().calling.summary {
            _ if ended.is_none() => last,
            _ if self.shutdown.draining.is_cancelled() && last != Failure::NONE => self.interruption(),
            Summary::Only => Failure::NONE,
            Summary::Any => first,
            Summary::Final => last,
        });

        let Counts { sent, send_failures, collected, collect_failures, .. } = self.visit.counts();
        console.say(message::list_ending(&name));
        console.say(message::list_sent(sent, &name));
        if send_failures > 0 {
            console.say(message::list_send_failures(send_failures, &name));
        }
        console.say(message::list_collected(collected, &name));
        if collect_failures > 0 {
            console.say(message::list_collect_failures(collect_failures, &name));
        }
        // An operator who sees the last line can start the list again at once, and a queued run begins after it.
        let auto = self.auto.clone();
        let _no_start = auto.starting.lock().await;
        if let Some(turn) = self.turn.take() {
            turn.release().await;
        }
        drop(self);
        console.say(message::list_complete(name, exchange.clock.local_now().strftime("%H:%M")));
        last
    }

    /// The first failure of any attempt, and the first of those that stand at the end.
    async fn call_all(&self) -> (Failure, Failure) {
        let (list, exchange, mut first) = (&self.list, &self.auto.exchange, None);
        let mut remotes = Vec::from_iter(list.entries.iter().map(|entry| (entry, Progress::default())));
        let failure = |remotes: &[(_, Progress)]| {
            remotes.iter().map(|(_, progress)| progress.failure).find(|failure| *failure != Failure::NONE)
        };
        for attempt in 0..=list.retries {
            let waiting =
                Vec::from_iter(remotes.iter().filter(|(_, progress)| !progress.done).map(|(entry, _)| *entry));
            if attempt > 0 {
                if waiting.is_empty() || self.shutdown.draining.is_cancelled() {
                    break;
                }
                for entry in &waiting {
                    exchange.console.say(message::list_retry(
                        &list.name,
                        &entry.server.name,
                        list.retry_delay.as_secs(),
                    ));
                }
                if self.shutdown.draining.run_until_cancelled(exchange.clock.sleep(list.retry_delay)).await.is_none() {
                    break;
                }
            }
            let more = Vec::from_iter((1..list.sessions.min(waiting.len())).map_while(|_| self.auto.thread()));
            let next = Mutex::new(remotes.iter_mut());
            let mut sessions = vec![self.work(&self.thread, &next)];
            for thread in &more {
                sessions.push(self.work(thread, &next));
            }
            join_all(sessions).await;
            first = first.or(failure(&remotes));
        }
        (first.unwrap_or(Failure::NONE), failure(&remotes).unwrap_or(Failure::NONE))
    }

    async fn work(&self, thread: &Thread, next: &Mutex<IterMut<'_, (&ListEntry, Progress)>>) {
        loop {
            let Some((entry, progress)) = next.lock().find(|(_, progress)| !progress.done) else { return };
            let (remote, list) = (entry.server.name.clone(), self.list.name.clone());
            // Without the turn, the call only records that it was not made.
            let turn = self.shutdown.draining.run_until_cancelled(self.auto.turn_with(&remote)).await;
            let (_turn, fault) = turn.transpose().map_or_else(|error| (None, Some(error)), |turn| (turn, None));
            let visit = self.visit.with_party(Party::Called { name: remote.clone(), list: list.clone() });
            thread.show(Some(Calling { thread: thread.name(), list, remote }));
            Call::new(self, entry, visit, thread.name(), progress).make(fault).await;
            thread.show(None);
        }
    }
}
