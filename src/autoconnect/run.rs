//! One run of a list: its remotes, SESSIONS at a time, then retries of those that failed, then the summary.

use super::{
    AutoConnect, Calling, Overrides, Thread,
    admission::ListTurn,
    call::{Call, Progress},
    open_runs::OpenRun,
    waiting::{Ending, RunResult, Stage},
};
use crate::{
    exchange::{DoubtRow, Party, Visit, numbers},
    message::{self, Failure, Warnings},
    odf::{List, ListEntry, Summary},
    repository::{Activity, Counts, Error},
    shutdown::Shutdown,
};
use futures_util::future::join_all;
use parking_lot::Mutex;
use std::{collections::BTreeSet, slice::IterMut, sync::Arc};

/// The most files in doubt that a run's reminder looks at.
const MOST_DOUBTS: usize = 1000;

/// How the calls of a run went.
#[derive(Clone, Copy)]
struct Calls {
    /// The first failure of any attempt.
    first: Failure,
    /// The first of those that stand at the end.
    last: Failure,
    /// How many remotes' last call failed.
    failed: u64,
    /// How many batches were held in doubt for its remotes when the run began.
    held: u64,
}

/// The list counts as running until this is dropped.
pub struct Run {
    pub auto: Arc<AutoConnect>,
    pub list: Arc<List>,
    pub overrides: Overrides,
    pub shutdown: Shutdown,
    /// A batch that is owed to several remotes can be claimed for only one at a time.
    pub shared_turn: tokio::sync::Mutex<()>,
    visit: Visit,
    pub(super) open: OpenRun,
    /// `open` is kept in the repository. It is not in a rehearsal, or if the repository could not be written.
    pub(super) is_noted: bool,
    /// For a command on this server that waits.
    result: Option<RunResult>,
    /// Before `thread`, whose drop wakes the queue. It is taken only as the run ends.
    turn: Option<ListTurn>,
    thread: Thread,
}

impl Drop for Run {
    fn drop(&mut self) {
        self.auto.active.send_modify(|active| {
            active.runs.remove(&self.list.name);
            if let Some(stage) = active.awaited.get_mut(&self.open.id) {
                *stage = self.result.take().map_or(Stage::Elsewhere, Stage::Ended);
            }
        });
    }
}

impl Run {
    pub(super) fn new(
        thread: Thread,
        turn: ListTurn,
        (id, awaited): (String, bool),
        list: Arc<List>,
        overrides: Overrides,
        shutdown: Shutdown,
    ) -> Self {
        let (auto, party) = (thread.0.clone(), Party::Called { name: list.name.clone(), list: list.name.clone() });
        let visit = Visit::new(auto.exchange.clone(), party);
        let node = auto.exchange.repository.node_name().map(Into::into);
        let remotes = list.entries.iter().map(|entry| entry.server.name.clone()).collect();
        let open = OpenRun { id, list: list.name.clone(), started: visit.started, node, awaited, remotes };
        let (shared_turn, turn) = (Default::default(), Some(turn));
        Self { auto, list, overrides, shutdown, shared_turn, visit, open, is_noted: false, result: None, turn, thread }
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
        let (ended, warnings) = Warnings::of(Box::pin(self.call_while_held())).await;
        let cut_off = Calls { first: Failure::INTERRUPTED, last: Failure::INTERRUPTED, failed: 0, held: 0 };
        let Calls { first, last, failed, held } = ended.unwrap_or(cut_off);
        let was_stopped = ended.is_some() && self.shutdown.draining.is_cancelled() && last != Failure::NONE;
        let failure = if was_stopped { self.interruption() } else { last };
        let logged = match exchange.settings().calling.summary {
            _ if ended.is_none() || was_stopped => failure,
            Summary::Only => Failure::NONE,
            Summary::Any => first,
            Summary::Final => last,
        };
        let counts = Counts { failed_calls: failed, held_in_doubt: held, ..self.visit.counts() };
        let result = RunResult { list: name.clone(), started: self.visit.started, failure, counts, warnings };
        self.log_summary(Activity { counts: Some(counts), ..self.visit.summary(logged) }, &result).await;

        console.say(message::list_ending(&name));
        result.totals().into_iter().for_each(|line| console.say(line));
        self.result = Some(result);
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

    /// Without its lock a run takes no further step, not even to say goodbye: another server may be calling by now.
    async fn call_while_held(&self) -> Option<Calls> {
        let ended = self.turn.as_ref()?.list.guard(self.call_all()).await;
        if ended.is_none() {
            self.auto.exchange.console.say(message::list_cut_off(&self.list.name));
        }
        ended
    }

    /// If this fails the run's note stays, and whoever finds it sees to the summary.
    async fn log_summary(&self, summary: Activity, result: &RunResult) {
        let (exchange, open) = (&self.auto.exchange, &self.open);
        if !self.is_noted {
            return exchange.log(summary);
        }
        let is_awaited_elsewhere = open.awaited && !self.auto.active.borrow().awaited.contains_key(&open.id);
        let ending = is_awaited_elsewhere.then(|| Ending::Ran(result.clone()).note(&open.id));
        let notes = Vec::from_iter([open.forget()].into_iter().chain(ending));
        let log = || exchange.log_once(OpenRun::key(&open.id), summary.clone(), notes.clone());
        if let Err(error) = exchange.repository.outlast(&self.auto.shutdown.draining, log).await {
            exchange
                .console
                .say(message::storage_refused(format_args!("THE END OF AUTO CONNECT {}", open.list), error));
        }
    }

    /// A held batch is in no run's way, so without this every later run would look as if nothing were owed.
    /// Returns how many there are.
    async fn remind_of_doubts(&self) -> Result<u64, Error> {
        let (exchange, entries) = (&self.auto.exchange, &self.list.entries);
        let is_called = |row: &DoubtRow| entries.iter().any(|entry| entry.server.name == row.doubt.remote);
        exchange.prune_doubts(is_called).await?;
        let doubts = exchange.doubts(is_called, None, MOST_DOUBTS).await?;
        for remote in BTreeSet::from_iter(doubts.iter().map(|open| &open.row.doubt.remote)) {
            let held = doubts.iter().filter(|open| open.row.doubt.remote == *remote).flat_map(|open| &open.batches);
            exchange.console.say(message::still_in_doubt(&self.list.name, remote, numbers(held)));
        }
        Ok(BTreeSet::from_iter(doubts.iter().flat_map(|open| &open.batches).map(|batch| batch.number)).len() as u64)
    }

    async fn call_all(&self) -> Calls {
        let (list, exchange, mut first) = (&self.list, &self.auto.exchange, None);
        let held = self.remind_of_doubts().await.unwrap_or_else(|error| {
            exchange.console.say(message::storage_refused("THE REVIEW OF BATCHES IN DOUBT", error));
            0
        });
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
        let failed = remotes.iter().filter(|(_, progress)| progress.has_call_failed).count() as u64;
        Calls { first: first.unwrap_or(Failure::NONE), last: failure(&remotes).unwrap_or(Failure::NONE), failed, held }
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
