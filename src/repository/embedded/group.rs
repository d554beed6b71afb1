//! Group commit: callers that arrive during one sync share the next.

use super::{Result, files::Files};
use parking_lot::{Condvar, Mutex};
use std::time::{Duration, Instant};

/// While syncs take less than this, a task that holds up no other transfer makes one on its own thread:
/// waking another thread, and being woken by it, would take about as long again.
const QUICK: Duration = Duration::from_millis(2);

#[derive(Default)]
pub struct GroupSync {
    rounds: Mutex<Rounds>,
    finished: Condvar,
    /// Tasks wait here, so that only the one that syncs needs a thread.
    line: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct Rounds {
    started: u64,
    finished: u64,
    last_was_quick: bool,
}

impl GroupSync {
    /// As `run`, for a task. `run` must call [`Self::run`], and is called unless another caller's sync will do.
    pub async fn join(
        &self,
        files: &Files,
        alone: bool,
        run: impl FnOnce() -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let needed = self.rounds.lock().started + 1;
        let _first_in_line = self.line.lock().await;
        if self.rounds.lock().finished >= needed {
            return files.writable();
        }
        let Rounds { started, finished, last_was_quick } = *self.rounds.lock();
        if alone && started == finished && last_was_quick { run() } else { super::blocking(run).await }
    }

    /// Returns once a sync that began after this call has succeeded.
    pub fn run(&self, files: &Files, sync: impl FnOnce() -> Result<()>) -> Result<()> {
        let mut rounds = self.rounds.lock();
        let needed = rounds.started + 1;
        while rounds.finished < needed {
            if rounds.started == rounds.finished {
                rounds.started += 1;
                drop(rounds);
                let began = Instant::now();
                let result = sync();
                let mut rounds = self.rounds.lock();
                (rounds.finished, rounds.last_was_quick) = (rounds.started, began.elapsed() < QUICK);
                self.finished.notify_all();
                return result;
            }
            self.finished.wait(&mut rounds);
        }
        // Another caller's sync covered ours. If it failed, it stopped all writes.
        files.writable()
    }
}
