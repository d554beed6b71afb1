//! Runs that have begun and have no summary record yet, so that one which a crash cuts short still gets one.
//!
//! A run holds a lock of its own, and under it keeps a note. Its summary is logged and the note forgotten by
//! `Exchange::log_once`. So a note whose lock nobody holds is a run that was cut short, and whoever reports it
//! does so in the same way: however many servers try, and the run's own among them, there is one summary.

use super::{
    AutoConnect,
    waiting::{Ending, RunResult},
};
use crate::{
    batch::Name,
    message::{self, Failure, Warnings},
    repository::{Activity, Counts, Error, Function, Kind, LogMark, Note, Result},
};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use std::{sync::Arc, time::Duration};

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

/// Adds to a run's totals what one of its records shows.
fn add_up(counts: &mut Counts, record: &Activity) {
    let (bytes, is_of_file) = (record.bytes.unwrap_or(0), record.mailbox.is_some());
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
        let Some(counts) = self.totals_in_log(run).await? else {
            return exchange.repository.keep_note(run.forget()).await;
        };
        let on_node = |word| run.node.as_ref().map(|node| format!(" {word} {node}")).unwrap_or_default();
        let text = format!("the run{} was cut short; its totals are those that the log holds", on_node("on"));
        let summary = Activity {
            list: Some(run.list.clone()),
            started: Some(run.started),
            counts: Some(counts),
            ..Activity::new(exchange.clock.now(), Kind::AcSummary).failed(failure).saying(text)
        };
        let started = exchange.clock.local(run.started).strftime("%F %T").to_string();
        let warning = message::list_cut_short(&run.list, started, on_node("ON"), counts.sent, counts.collected);
        let warnings = Warnings { messages: vec![warning.clone()], left_out: 0 };
        let result = RunResult { list: run.list.clone(), started: run.started, failure, counts, warnings };
        let notes = [run.forget()].into_iter().chain(run.awaited.then(|| Ending::Ran(result).note(&run.id)));
        let logged = exchange.log_once(OpenRun::key(&run.id), summary, notes.collect()).await;
        if !matches!(logged, Ok(false) | Err(Error::Away { .. })) {
            exchange.console.say(warning);
        }
        logged.map(drop)
    }

    /// `None` if the log has the run's summary already: the crash came just after that.
    async fn totals_in_log(&self, run: &OpenRun) -> Result<Option<Counts>> {
        let (mut counts, mut before) = (Counts::default(), LogMark::END);
        let hint = format!("\"started\":{}", serde_json::json!(run.started));
        for _ in 0..MOST_PAGES {
            let Some(excerpt) = self.exchange.repository.log_before(before, hint.clone()).await? else { break };
            for (_, record) in excerpt.records.iter().filter(|(_, record)| record.list.as_ref() == Some(&run.list)) {
                match record.kind {
                    Kind::AcSummary => return Ok(None),
                    Kind::AcDetail => add_up(&mut counts, record),
                    _ => {}
                }
            }
            let (start, first_time) = excerpt.start;
            if first_time.is_some_and(|first| run.started.duration_since(first) > CLOCK_SLACK) {
                break;
            }
            before = start;
        }
        Ok(Some(counts))
    }
}
