//! How far a long job has come.

use std::sync::Arc;

/// Is told the bytes done and the bytes in all, for each block.
pub type Progress = Arc<dyn Fn(u64, u64) + Send + Sync>;

pub struct Meter {
    progress: Progress,
    done: u64,
    total: u64,
}

impl Meter {
    pub fn new(progress: Progress, total: u64) -> Self {
        progress(0, total);
        Self { progress, done: 0, total }
    }

    pub fn add(&mut self, bytes: u64) {
        self.done = (self.done + bytes).min(self.total);
        (self.progress)(self.done, self.total);
    }

    pub fn finish(self) {
        (self.progress)(self.total, self.total);
    }
}
