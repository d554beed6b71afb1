//! Auto connect: lists that call partners' servers, by the clock or on command.

mod admission;
mod built_in;
mod call;
mod collect;
mod connection;
mod context;
pub mod credentials;
mod error;
mod offer;
mod open_runs;
mod order;
mod queue;
mod rehearsal;
mod run;
mod schedule;
mod script;
mod send;
#[cfg(test)]
mod simulation;
mod waiting;

pub use order::{Order, Overrides};
pub use queue::{Obstacle, Start};
pub use script::run_offline;
pub use waiting::{Ending, Waiter};

use crate::{batch::Name, exchange::Exchange, repository, shutdown::Shutdown, site::Site, trace::Traces};
use parking_lot::Mutex;
use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};
use tokio::sync::watch;

pub struct AutoConnect {
    exchange: Arc<Exchange>,
    site: Site,
    shutdown: Shutdown,
    traces: Arc<Traces>,
    active: watch::Sender<Active>,
    /// Held while a run begins, ends or is queued, so that this server does one at a time.
    starting: tokio::sync::Mutex<()>,
    /// As it was last read. It is only ever shown, while the repository is away.
    last_kept: Mutex<queue::Kept>,
    /// This server's lists wait here for a remote, in the order that they came.
    turns: Mutex<HashMap<Name, Arc<tokio::sync::Mutex<()>>>>,
    rehearsal: Option<rehearsal::Rehearsal>,
}

#[derive(Default)]
struct Active {
    runs: BTreeMap<Name, Shutdown>,
    /// Each run has one, and may take more for its SESSIONS.
    threads: BTreeMap<usize, Option<Calling>>,
    /// `$$STOP FTP` has taken every thread away.
    paused: bool,
    /// The starts for which a command on this server waits, by their IDs.
    awaited: HashMap<String, waiting::Stage>,
}

/// A session in progress.
#[derive(Debug, Clone)]
pub struct Calling {
    pub thread: String,
    pub list: Name,
    pub remote: Name,
}

/// One of FTP_MAX_CLIENT_THREADS, given back when dropped.
struct Thread(Arc<AutoConnect>, usize);

impl Thread {
    fn name(&self) -> String {
        format!("FTPC{:04}", self.1)
    }

    fn show(&self, calling: Option<Calling>) {
        self.0.active.send_if_modified(|active| active.threads.insert(self.1, calling).is_none());
    }
}

impl Drop for Thread {
    fn drop(&mut self) {
        self.0.active.send_modify(|active| drop(active.threads.remove(&self.1)));
    }
}

impl AutoConnect {
    pub async fn open(
        exchange: Arc<Exchange>,
        site: Site,
        traces: Arc<Traces>,
        shutdown: Shutdown,
    ) -> repository::Result<Arc<Self>> {
        rehearsal::sweep(&site);
        let auto = Self::new(exchange, site, traces, shutdown);
        auto.kept().await?;
        Ok(Arc::new(auto))
    }

    fn new(exchange: Arc<Exchange>, site: Site, traces: Arc<Traces>, shutdown: Shutdown) -> Self {
        let (active, starting, last_kept, turns) = Default::default();
        Self { exchange, site, shutdown, traces, active, starting, last_kept, turns, rehearsal: None }
    }

    fn free_thread(&self, active: &Active) -> Option<usize> {
        let threads = if active.paused { 0 } else { self.exchange.settings().calling.max_sessions };
        (1..=threads).find(|free| !active.threads.contains_key(free))
    }

    fn thread(self: &Arc<Self>) -> Option<Thread> {
        let mut number = None;
        self.active.send_if_modified(|active| {
            number = self.free_thread(active);
            active.threads.extend(number.map(|number| (number, None)));
            false
        });
        number.map(|number| Thread(self.clone(), number))
    }

    /// Ends a list's run, after the file in progress or at once. Tells whether it was running.
    pub fn stop(&self, list: &Name, immediate: bool) -> bool {
        self.active.borrow().runs.get(list).map(|shutdown| shutdown.begin(immediate)).is_some()
    }

    /// While paused, a list that is due is queued or refused, as when no thread is free.
    pub fn pause(&self, paused: bool) {
        self.active.send_modify(|active| active.paused = paused);
    }

    /// The lists that run on this server.
    pub fn running(&self) -> Vec<Name> {
        self.active.borrow().runs.keys().cloned().collect()
    }

    pub fn calls(&self) -> Vec<Calling> {
        self.active.borrow().threads.values().flatten().cloned().collect()
    }

    pub async fn idle(&self) {
        let _ = self.active.subscribe().wait_for(|active| active.runs.is_empty()).await;
    }
}
