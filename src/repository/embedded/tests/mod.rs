//! The repository on a simulated disk.

mod backups;
mod crashes;
mod damage;
mod encryption;
mod everyday;
mod full_disk;
mod model;
mod rebuilding;
mod repairs;
mod shortages;
mod simulation;
mod space;

use super::{
    simulated::{Dice, SimulatedDisk},
    *,
};
use crate::{
    batch::{BidPattern, FlagFilter, MailboxPattern, VbqId},
    repository::{BLOCK, Claim, Kind, Label, Repository, Sealed, Upload, Volume, interface::Either, tests::*},
};
use parking_lot::Mutex;
use std::{io, path::Path};
use tempfile::TempDir;
use tokio::task::JoinHandle;

struct Bench {
    desk: Desk,
    disk: SimulatedDisk,
    index: Arc<TempDir>,
    capacity: u64,
}

impl std::ops::Deref for Bench {
    type Target = Desk;
    fn deref(&self) -> &Desk {
        &self.desk
    }
}

impl Repository {
    fn embedded(&self) -> &Embedded {
        let Either::Embedded(embedded) = &self.0 else { panic!("it is a cluster") };
        embedded
    }
}

/// Flips a bit in the last place where `text` stands in a file.
fn flip(disk: &SimulatedDisk, path: &str, text: &str) {
    disk.edit(Path::new(path), |bytes| {
        let at = memchr::memmem::rfind(bytes, text.as_bytes()).unwrap();
        bytes[at] ^= 4;
    });
}

impl Dice {
    /// What a crash may leave of `disk`: nothing unsynced; and some of it, or after a kill all.
    fn crashes(&mut self, disk: &SimulatedDisk) -> [SimulatedDisk; 2] {
        let other = match self.below(4) {
            0 => disk.after_kill(),
            odds => disk.after_power_cut(|| self.below(4) < odds),
        };
        [disk.after_power_cut(|| false), other]
    }
}

impl Bench {
    /// Opens `disk` with no index.
    async fn on(disk: SimulatedDisk) -> Result<Self> {
        Self::open(disk, Arc::new(TempDir::new().unwrap()), 1 << 30).await
    }

    async fn reindexed(self) -> Self {
        Self { index: Arc::new(TempDir::new().unwrap()), ..self }.restart().await
    }

    /// Whether or not there is much to gain.
    async fn compact_journal(&self) -> Result<u64> {
        let compact = |store: &Store| {
            let _upkeep = store.upkeep.lock();
            store.compact_journal()
        };
        self.repository.embedded().run(compact).await
    }

    async fn new() -> Self {
        Self::with_capacity(1 << 30).await
    }

    async fn with_capacity(capacity: u64) -> Self {
        Self::open(SimulatedDisk::default(), Arc::new(TempDir::new().unwrap()), capacity).await.unwrap()
    }

    async fn open(disk: SimulatedDisk, index: Arc<TempDir>, capacity: u64) -> Result<Self> {
        Self::with_keys(disk, index, capacity, Arc::default()).await
    }

    fn keys(&self) -> Arc<Keys> {
        self.repository.embedded().store.config.keys.clone()
    }

    /// Opens `disk` with these keys and no index.
    async fn keyed(disk: SimulatedDisk, keys: Arc<Keys>) -> Result<Self> {
        Self::with_keys(disk, Arc::new(TempDir::new().unwrap()), 1 << 30, keys).await
    }

    async fn with_keys(disk: SimulatedDisk, index: Arc<TempDir>, capacity: u64, keys: Arc<Keys>) -> Result<Self> {
        let (console, shown) = Console::recording();
        let repository = Repository::open(Config { keys, ..config(&disk, &index, capacity, console) });
        Ok(Self { desk: Desk { repository: repository.await?, shown }, disk, index, capacity })
    }

    /// Opens `disk` with this bench's index. What closing writes goes to the old disk, and is lost.
    async fn reopen_on(self, disk: SimulatedDisk) -> Result<Self> {
        let keys = self.keys();
        self.reopen_with(disk, keys).await
    }

    async fn reopen_with(self, disk: SimulatedDisk, keys: Arc<Keys>) -> Result<Self> {
        self.repository.embedded().ask_log_writer(LogRequest::Stop).await;
        self.repository.embedded().store.index.flush().unwrap();
        drop(self.desk);
        Self::with_keys(disk, self.index, self.capacity, keys).await
    }

    async fn restart(self) -> Self {
        self.repository.close().await.unwrap();
        let disk = self.disk.clone();
        self.reopen_on(disk).await.unwrap()
    }
}
