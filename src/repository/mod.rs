//! Batches, their control records and the activity log, kept so that the three promises hold.
//!
//! Callers see batches, uploads and claims, never files or keys. How it fails: a full disk refuses
//! new batches and recovers by itself; a failed sync stops all writes until a restart; damage is
//! reported, set aside, and confined to the batch that it touches.

mod activity;
mod amend;
mod backup;
mod blocks;
mod claim;
mod compact;
mod disk;
mod entry;
mod erase;
mod files;
mod frames;
mod group;
mod guard;
mod index;
mod journal;
mod keys;
mod latency;
mod leaves;
mod log;
mod log_reading;
mod manifest;
mod pending;
mod progress;
mod reclaim;
mod recovery;
mod rekey;
mod relocate;
mod repair;
mod restore;
mod search;
mod segment;
#[cfg(test)]
pub mod simulated;
mod store;
#[cfg(test)]
mod tests;
mod tree;
mod upload;
mod verify;
mod volumes;
mod window;
mod writer;

pub use activity::{Activity, Counts, Function, Kind};
pub use backup::Copied;
pub use claim::{Claim, Passed, Purpose, Reader};
pub use disk::{Disk, RealDisk};
pub use entry::{KeyId, Note, Volume};
pub use erase::Changed;
pub use keys::Keys;
pub use latency::Latency;
pub use log_reading::LogMark;
pub use progress::Progress;
pub use rekey::{KeyUse, Unconverted};
pub use restore::restore;
pub use search::{Search, Waiting};
pub use segment::BLOCK;
pub use upload::{Label, Sealed, Upload};
pub use verify::Verification;
pub use volumes::VolumeStatus;

use crate::{
    batch::{Arrival, Batch, Flags, MailboxId, Selection},
    clock::Clock,
    message::Console,
    odf::Storage,
};
use entry::Entry;
use log::LogRequest;
use std::{
    io,
    ops::ControlFlow,
    path::PathBuf,
    sync::{Arc, atomic::Ordering, mpsc},
};
use store::Store;
use tokio::task::JoinHandle;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the disk is full")]
    Full,
    #[error("all 9,999,999 batch numbers are in use")]
    NoNumbers,
    #[error("writing has stopped until a restart, after this failure: {0}")]
    Stopped(String),
    #[error("an earlier write of this batch failed")]
    Incomplete,
    #[error("{} is damaged or missing at byte {offset}", path.display())]
    Damaged { path: PathBuf, offset: u64 },
    #[error("{} has format version {version}, which needs a later release of Restante", path.display())]
    Newer { path: PathBuf, version: u32 },
    #[error("{} holds no journal, but the VBQs beside it hold data; move the repository aside and restore a backup", .0.display())]
    NoJournal(PathBuf),
    #[error("{}: {source}", path.display())]
    Io { path: PathBuf, source: io::Error },
    #[error("the index failed: {0}; run `restante reindex`")]
    Index(String),
    #[error("{0} is not defined")]
    NotDefined(Volume),
    #[error("{0} is not allocated")]
    NotAllocated(Volume),
    #[error("{0} is the current file")]
    Current(Volume),
    #[error("{0} is in use")]
    InUse(Volume),
    #[error("the repository is being closed")]
    Closed,
    #[error("the journal is damaged or has lost records; run `restante verify --repair`")]
    NeedsRepair,
    #[error("{} {}", .0.display(), .1)]
    Folder(PathBuf, &'static str),
    #[error("all was copied but what is damaged ({count} in all); the first is {first}")]
    LeftOut { count: usize, first: String },
    #[error("{0}")]
    Keys(String),
    #[error("key {0} is not in the key file")]
    NoKey(KeyId),
}

impl From<sled::Error> for Error {
    fn from(error: sled::Error) -> Self {
        Self::Index(error.to_string())
    }
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

pub struct Config {
    pub disk: Arc<dyn Disk>,
    pub root: PathBuf,
    /// Always on the real disk.
    pub index: PathBuf,
    pub storage: Storage,
    pub keys: Arc<Keys>,
    pub clock: Clock,
    pub console: Console,
    /// Rebuild the index even if it looks sound.
    pub reindex: bool,
}

/// An open repository. The caller must see to it that no other process has it open.
#[derive(Clone)]
pub struct Repository {
    store: Arc<Store>,
    log_writer: mpsc::SyncSender<LogRequest>,
}

impl Repository {
    /// Opens the repository, or makes it, and recovers from any crash.
    pub async fn open(config: Config) -> Result<Self> {
        let store = Arc::new(blocking(|| Store::open(config)).await?);
        Ok(Self { log_writer: log::spawn_writer(store.clone()), store })
    }

    /// A new, empty repository with the same settings and keys.
    pub async fn scratch(&self, root: PathBuf, console: Console) -> Result<Self> {
        let Config { storage, keys, clock, .. } = &self.store.config;
        let (storage, keys, clock, index) = (storage.clone(), keys.clone(), clock.clone(), root.join("index"));
        Self::open(Config { disk: Arc::new(RealDisk), root, index, storage, keys, clock, console, reindex: false })
            .await
    }

    /// Syncs everything. Nothing may be written afterwards.
    pub async fn close(&self) -> Result<()> {
        self.store.closing.store(true, Ordering::SeqCst);
        self.ask_log_writer(LogRequest::Stop).await;
        self.run(Store::close).await
    }

    /// Fails if a new batch would be refused.
    pub fn health(&self) -> Result<()> {
        self.store.files.has_room()
    }

    pub fn latency(&self) -> Latency {
        self.store.latency.lock().clone()
    }

    /// Settles a name that can be read in two ways, such as bare digits.
    pub async fn resolve(&self, selection: Selection) -> Result<Selection> {
        match selection.pattern {
            crate::batch::BidPattern::NameOr(..) => self.run(|store| store.resolve(selection)).await,
            _ => Ok(selection),
        }
    }

    /// The selected batches, oldest first, a page at a time.
    pub fn pages(&self, selection: Selection) -> Pages {
        Pages { repository: self.clone(), selection, from: Some(Arrival(0)) }
    }

    /// Changes the flags of these batches, durably, and returns those that changed.
    pub async fn change_flags(
        &self,
        batches: Vec<Arrival>,
        change: impl Fn(Flags) -> Flags + Send + 'static,
    ) -> Result<Vec<Batch>> {
        self.run(move |store| {
            let changed = store.update(&mut store.state.lock(), batches.into_iter(), |record| {
                let flags = change(record.batch.flags);
                std::mem::replace(&mut record.batch.flags, flags) != flags
            })?;
            store.journal.sync().map(|()| changed)
        })
        .await
    }

    /// The mailboxes that start so and hold a batch, in order.
    pub async fn mailboxes(&self, prefix: String, limit: usize) -> Result<Vec<MailboxId>> {
        self.run(move |store| store.index.mailboxes(&prefix, false, limit)).await
    }

    pub async fn note(&self, key: String) -> Result<Option<String>> {
        self.run(move |store| store.index.note(&key)).await
    }

    /// The notes whose keys start so, in key order.
    pub async fn notes(&self, prefix: String, limit: usize) -> Result<Vec<(String, String)>> {
        self.run(move |store| store.index.notes(&prefix).take(limit).collect()).await
    }

    /// Returns when all that can be read now is durable.
    pub async fn sync(&self) -> Result<()> {
        self.run(|store| store.journal.sync()).await
    }

    pub async fn keep_note(&self, note: Note) -> Result<()> {
        self.run(|store| store.commit(&[Entry::Note(note)])).await
    }

    async fn run<T: Send + 'static>(&self, work: impl FnOnce(&Store) -> T + Send + 'static) -> T {
        let store = self.store.clone();
        blocking(move || work(&store)).await
    }
}

pub struct Pages {
    repository: Repository,
    selection: Selection,
    from: Option<Arrival>,
}

impl Pages {
    const SIZE: usize = 500;

    /// The next page, which is never empty.
    pub async fn next(&mut self) -> Result<Option<Vec<Batch>>> {
        let Some(from) = self.from.take() else { return Ok(None) };
        self.selection = self.repository.resolve(self.selection.clone()).await?;
        let selection = self.selection.clone();
        let read = move |store: &Store| {
            let mut page = Vec::new();
            store.each(&selection, from, |record| {
                page.push(record.batch);
                Ok(if page.len() < Self::SIZE { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
            })?;
            Ok::<_, Error>(page)
        };
        let page = self.repository.run(read).await?;
        self.from = page.get(Self::SIZE - 1).map(|last| Arrival(last.arrival.0 + 1));
        Ok(Some(page).filter(|page| !page.is_empty()))
    }
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    joined(tokio::task::spawn_blocking(work)).await
}

async fn joined<T>(task: JoinHandle<T>) -> T {
    match task.await.map_err(|error| error.try_into_panic()) {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and will drop the caller too.
        Err(Err(_)) => std::future::pending().await,
    }
}

fn pack<T: serde::Serialize>(value: &T) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(256);
    rmp_serde::encode::write(&mut bytes, value).expect("our own types always serialise to memory");
    bytes
}
