//! Runs that have begun and have no summary record yet, so that one which a crash cuts short still gets one.
//!
//! A run holds a lock of its own, and under it keeps a note. Its summary is logged and the note forgotten by
//! `Exchange::log_once`. So a note whose lock nobody holds is a run that was cut short, and whoever reports it
//! does so in the same way: however many servers try, and the run's own among them, there is one summary.

use super::{
    AutoConnect,
    send::{Attempt, Stage},
    waiting::{Ending, RunResult},
};
use crate::{
    batch::{Batch, BatchNumber, Name},
    exchange::numbers,
    message::{self, Failure, Warnings},
    repository::{Activity, Counts, Error, Function, Kind, LogMark, Note, Result},
};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use std::{collections::BTreeSet, sync::Arc, time::Duration};

const KEYS: &str = "run/open/";
const LOCKS: &str = "run ";
/// How many notes are read at a time.
const PAGE: usize = 500;
/// The most pages of the log that are searched for one run's records: about four million records.
const MOST_PAGES: usize = 256;
/// The search goes this far back past the run's start, since the nodes' clocks may differ.
const CLOCK_SLACK: SignedDuration = SignedDuration::from_mins(10);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct OpenRun {
    pub id: String,
    pub list: Name,
    pub started: Timestamp,
    pub node: Option<String>,
    /// A command waits for its result, under the same ID.
    pub awaited: bool,
    /// Those that its list had then. An earlier release did not note them.
    #[serde(default)]
    pub remotes: BTreeSet<Name>,
}

/// What the log holds of a run that has no summary.
#[derive(Default)]
struct Logged {
    counts: Counts,
    /// The remote and batch of each open send that has its record already, from a report that was itself cut short.
    open_sends: BTreeSet<(String, BatchNumber)>,
}

impl OpenRun {
    pub fn key(id: &str) -> String {
        format!("{KEYS}{id}")
    }

    pub fn lock(id: &str) -> String {
        format!("{LOCKS}{id}")
    }

    pub fn note(&self) -> Note {
        Note { key: Self::key(&self.id), value: Some(serde_json::json!(self).to_string()) }
    }

    pub fn forget(&self) -> Note {
        Note { key: Self::key(&self.id), value: None }
    }
}

impl Logged {
    /// Adds what one of the run's records shows.
    fn add(&mut self, record: &Activity) {
        if (record.function, record.failure) == (Some(Function::Send), Failure::INTERRUPTED) {
            self.open_sends.extend(record.who.clone().zip(record.number));
        }
        let (counts, bytes, is_of_file) = (&mut self.counts, record.bytes.unwrap_or(0), record.mailbox.is_some());
        match (record.function, record.failure) {
            (Some(Function::Send), Failure::NONE) => {
                (counts.sent, counts.bytes_sent) = (counts.sent + 1, counts.bytes_sent + bytes);
                counts.possible_repeats += u64::from(record.possible_repeat);
            }
            (Some(Function::Recv), Failure::NONE) => {
                (counts.collected, counts.bytes_collected) = (counts.collected + 1, counts.bytes_collected + bytes);
            }
            (Some(Function::Send), _) if is_of_file => counts.send_failures += 1,
            (Some(Function::Recv), _) if is_of_file => counts.collect_failures += 1,
            _ => {}
        }
    }
}

/// A clause for the run's summary and warning. It is empty if no send is open.
fn describe(open_sends: &[(Name, Vec<Batch>)]) -> String {
    let each = open_sends.iter().map(|(remote, batches)| format!("{} to {remote}", numbers(batches)));
    match Vec::from_iter(each).join(" and ") {
        none if none.is_empty() => none,
        named => format!("; on the way: {named}; the next call looks whether each arrived, so send none by hand"),
    }
}

impl AutoConnect {
    /// Reports the runs that are cut short on other nodes, or here without a crash, until a shutdown begins.
    pub async fn follow_open_runs(self: Arc<Self>) {
        let (mut changes, draining) = (self.active.subscribe(), &self.shutdown.draining);
        loop {
            tokio::select! {
                _ = changes.changed() => {}
                () = self.exchange.repository.changed_elsewhere() => {}
                () = draining.cancelled() => return,
            }
            if !self.review_open_runs().await {
                draining.run_until_cancelled(self.exchange.clock.sleep(Duration::from_secs(60))).await;
            }
        }
    }

    /// Gives each run that was cut short its summary. It is `false` after a failure that it has reported.
    pub async fn review_open_runs(&self) -> bool {
        match self.report_cut_short().await.and(self.forget_unclaimed_endings().await) {
            Ok(()) | Err(Error::Away { .. } | Error::Fenced) => true,
            Err(error) => {
                self.exchange.console.say(message::storage_refused("THE REVIEW OF UNFINISHED RUNS", error));
                false
            }
        }
    }

    async fn report_cut_short(&self) -> Result<()> {
        let (repository, mut from) = (&self.exchange.repository, KEYS.into());
        while let Some(page) = repository.next_notes(KEYS, &mut from, PAGE).await? {
            let running = repository.locks(LOCKS).await?;
            let open = page.iter().filter_map(|(_, text)| serde_json::from_str::<OpenRun>(text).ok());
            for run in Vec::from_iter(open.filter(|run| !running.contains(&OpenRun::lock(&run.id)))) {
                let Some(lock) = repository.lock(&OpenRun::lock(&run.id), 1).await? else { continue };
                // It may have ended in good order since the notes were read.
                if repository.note(OpenRun::key(&run.id)).await?.is_some() {
                    self.summarize(&run).await?;
                }
                lock.release().await;
                self.active.send_modify(|_| {});
            }
        }
        Ok(())
    }

    async fn summarize(&self, run: &OpenRun) -> Result<()> {
        let (exchange, failure) = (&self.exchange, Failure::INTERRUPTED);
        // Before the search of the log, which may be long: the next call to a remote settles its open sends.
        let open_sends = self.open_sends(run).await?;
        let Some(mut logged) = self.read_log(run).await? else {
            return exchange.repository.keep_note(run.forget()).await;
        };
        for (remote, batches) in &open_sends {
            batches.iter().for_each(|batch| self.log_open_send(run, remote, batch, &mut logged));
        }
        let (counts, on_the_way) = (logged.counts, describe(&open_sends));
        let on_node = |word| run.node.as_ref().map(|node| format!(" {word} {node}")).unwrap_or_default();
        let text =
            format!("the run{} was cut short{on_the_way}; its totals are those that the log holds", on_node("on"));
        let summary = Activity {
            list: Some(run.list.clone()),
            started: Some(run.started),
            counts: Some(counts),
            ..Activity::new(exchange.clock.now(), Kind::AcSummary).failed(failure).saying(text)
        };
        let started = exchange.clock.local(run.started).strftime("%F %T").to_string();
        let (sent, collected, on_the_way) = (counts.sent, counts.collected, on_the_way.to_uppercase());
        let warning = message::list_cut_short(&run.list, started, on_node("ON"), sent, collected, on_the_way);
        let warnings = Warnings { messages: vec![warning.clone()], left_out: 0 };
        let result = RunResult { list: run.list.clone(), started: run.started, failure, counts, warnings };
        let notes = [run.forget()].into_iter().chain(run.awaited.then(|| Ending::Ran(result).note(&run.id)));
        let logged = exchange.log_once(OpenRun::key(&run.id), summary, notes.collect()).await;
        if !matches!(logged, Ok(false) | Err(Error::Away { .. })) {
            exchange.console.say(warning);
        }
        logged.map(drop)
    }

    /// For each remote, the batches that the run had begun to send, and of which nobody knows yet whether they arrived.
    async fn open_sends(&self, run: &OpenRun) -> Result<Vec<(Name, Vec<Batch>)>> {
        let (repository, this_run, mut open) =
            (&self.exchange.repository, Some((run.list.clone(), run.started)), vec![]);
        for remote in &run.remotes {
            let mut batches = Vec::new();
            for attempt in Attempt::all(repository, remote).await? {
                if attempt.run == this_run && attempt.stage != Stage::Retry {
                    batches.extend(attempt.find_batches(repository).await?);
                }
            }
            open.extend((!batches.is_empty()).then(|| (remote.clone(), batches)));
        }
        Ok(open)
    }

    /// Logs and counts it as a failed send of the run.
    fn log_open_send(&self, run: &OpenRun, remote: &Name, batch: &Batch, logged: &mut Logged) {
        if !logged.open_sends.insert((remote.to_string(), batch.number)) {
            return;
        }
        let text = "it was on its way, and the partner may have it; the next call looks whether it arrived, so do not send it by hand";
        let record = Activity {
            list: Some(run.list.clone()),
            started: Some(run.started),
            who: Some(remote.to_string()),
            // The recovery has marked the batch for its next send, because of this one.
            possible_repeat: false,
            ..Activity::new(self.exchange.clock.now(), Kind::AcDetail).of(Function::Send, batch)
        };
        self.exchange.log(record.failed(Failure::INTERRUPTED).saying(text));
        logged.counts.send_failures += 1;
    }

    /// `None` if the log has the run's summary already: the crash came just after that.
    async fn read_log(&self, run: &OpenRun) -> Result<Option<Logged>> {
        let (mut logged, mut before) = (Logged::default(), LogMark::END);
        let hint = format!("\"started\":{}", serde_json::json!(run.started));
        for _ in 0..MOST_PAGES {
            let Some(excerpt) = self.exchange.repository.log_before(before, hint.clone()).await? else { break };
            for (_, record) in excerpt.records.iter().filter(|(_, record)| record.list.as_ref() == Some(&run.list)) {
                match record.kind {
                    Kind::AcSummary => return Ok(None),
                    Kind::AcDetail => logged.add(record),
                    _ => {}
                }
            }
            let (start, first_time) = excerpt.start;
            if first_time.is_some_and(|first| run.started.duration_since(first) > CLOCK_SLACK) {
                break;
            }
            before = start;
        }
        Ok(Some(logged))
    }
}
