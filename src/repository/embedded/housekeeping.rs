//! What an open repository does unasked: it restores its reserve, mends its index and compacts its journal.

use super::{Error, store::Store};
use crate::message;
use std::{
    sync::Arc,
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

/// The least gain for which the journal is rewritten unasked.
const SLACK: u64 = 4 << 20;
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(600);
/// How often it tries again to remove files, and to bring the index back to the disk.
const RETRY: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Housekeeper {
    running: Option<JoinHandle<bool>>,
    failed: Option<Instant>,
    index_tried: Option<Instant>,
    ticks: u64,
}

impl Housekeeper {
    /// Called once a second. Long work goes to a thread of its own, or waits if none can be started.
    pub fn tick(&mut self, store: &Arc<Store>) {
        store.journal.restore_reserve();
        self.ticks += 1;
        if self.ticks.is_multiple_of(RETRY.as_secs()) {
            store.discard_files([]);
        }
        if let Some(ended) = self.running.take_if(|thread| thread.is_finished()) {
            self.failed = (!ended.join().unwrap_or(false)).then(Instant::now);
        }
        if self.running.is_some() {
            return;
        }
        let is_over = |since: Option<Instant>, pause| since.is_none_or(|since| since.elapsed() >= pause);
        let index_due = is_over(self.index_tried, RETRY) && store.index_can_return();
        if index_due {
            self.index_tried = Some(Instant::now());
        }
        if index_due || is_over(self.failed, PAUSE_AFTER_FAILURE) && store.journal_is_sparse(SLACK) {
            let store = store.clone();
            let compact = move || match store.compact_records(SLACK) {
                Ok(_) | Err(Error::Closed) => true,
                Err(error) => {
                    store.files.console.say(message::space_not_freed(error));
                    false
                }
            };
            self.running = thread::Builder::new().spawn(compact).ok();
        }
    }

    pub fn wait(self) {
        let _ = self.running.map(JoinHandle::join);
    }
}
