//! The repository in one folder: a journal, an index, segments and a log.
//!
//! How it fails: a lack of space, descriptors or memory fails the one transfer or command that meets it; only a failed
//! sync stops all writes until a restart; damage is reported, set aside, and confined to the batch that it touches.

mod amend;
mod backup;
mod blocks;
mod claim;
mod compact;
mod disk;
mod erase;
mod files;
mod frames;
mod group;
mod hollow;
mod housekeeping;
mod index;
mod journal;
mod leaves;
mod log;
mod log_reading;
mod manifest;
mod moving;
mod pending;
mod rebuild;
mod reclaim;
mod recovery;
mod reindex;
mod rekey;
mod relocate;
mod repair;
mod reserve;
mod restore;
mod search;
mod segment;
mod shelf;
#[cfg(test)]
pub mod simulated;
mod sorting;
mod store;
mod tail;
#[cfg(test)]
mod tests;
mod tree;
mod upload;
mod usage;
mod verify;
mod volumes;
mod window;
mod writer;

pub use claim::{Claim, Reader};
pub use disk::{Disk, RealDisk};
pub use moving::is_left_behind;
pub use restore::restore;
pub use upload::{Sealed, Upload};

use super::{
    Activity, Changed, Copied, Error, Excerpt, IDENTITY, KeyUse, Keys, Latency, LogMark, LogPage, Note, Passed,
    Progress, Purpose, Result, Search, Status, Unconverted, Verification, VolumeStatus, Waiting, digits, distinct,
    entry, guard, joined, keys, label, paths, progress, volume,
};
use crate::{
    batch::{Arrival, Batch, Flags, MailboxId, Selection},
    clock::Clock,
    message::Console,
    odf::Storage,
};
use entry::Entry;
use log::LogRequest;
use std::{
    ops::ControlFlow,
    path::PathBuf,
    sync::{Arc, atomic::Ordering, mpsc},
};
use store::Store;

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
pub struct Embedded {
    store: Arc<Store>,
    log_writer: mpsc::SyncSender<LogRequest>,
    pub(super) slots: super::peers::Slots,
}

impl Embedded {
    /// Opens the repository, or makes it, and recovers from any crash.
    pub async fn open(config: Config) -> Result<Self> {
        let store = Arc::new(blocking(|| Store::open(config)).await?);
        Ok(Self { log_writer: log::spawn_writer(store.clone())?, store, slots: Default::default() })
    }

    pub fn config(&self) -> &Config {
        &self.store.config
    }

    /// Syncs everything. Nothing may be written afterwards.
    pub async fn close(&self) -> Result<()> {
        self.store.closing.store(true, Ordering::SeqCst);
        self.ask_log_writer(LogRequest::Stop).await;
        self.run(Store::close).await
    }

    pub fn has_room_for(&self, bytes: u64) -> Result<()> {
        // Checksums and encryption add a little.
        self.store.files.has_free(files::UPLOADS_LEAVE.saturating_add(bytes).saturating_add(bytes / 64))
    }

    pub fn latency(&self) -> Latency {
        self.store.latency.lock().clone()
    }

    pub async fn resolve(&self, selection: Selection) -> Result<Selection> {
        self.run(|store| store.resolve(selection)).await
    }

    pub async fn page(&self, selection: Selection, from: Arrival, size: usize) -> Result<Vec<Batch>> {
        self.run(move |store| {
            let mut page = Vec::new();
            store.each(&selection, from, |record| {
                page.push(record.batch);
                Ok(if page.len() < size { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
            })?;
            Ok(page)
        })
        .await
    }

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

    pub async fn mailboxes(&self, prefix: String, limit: usize) -> Result<Vec<MailboxId>> {
        self.run(move |store| store.index.mailboxes(&prefix, false, limit)).await
    }

    pub async fn note(&self, key: String) -> Result<Option<String>> {
        self.run(move |store| store.index.note(&key)).await
    }

    pub async fn notes(&self, prefix: String, from: String, limit: usize) -> Result<Vec<(String, String)>> {
        self.run(move |store| store.index.notes_from(&prefix, &from).take(limit).collect()).await
    }

    pub async fn sync(&self) -> Result<()> {
        self.run(|store| store.journal.sync()).await
    }

    pub async fn keep_notes(&self, notes: Vec<Note>) -> Result<()> {
        self.run(|store| store.commit(&Vec::from_iter(notes.into_iter().map(Entry::Note)))).await
    }

    async fn run<T: Send + 'static>(&self, work: impl FnOnce(&Store) -> T + Send + 'static) -> T {
        let store = self.store.clone();
        blocking(move || {
            store.mend_index();
            work(&store)
        })
        .await
    }
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    joined(tokio::task::spawn_blocking(work)).await
}

fn pack<T: serde::Serialize>(value: &T) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(256);
    rmp_serde::encode::write(&mut bytes, value).expect("our own types always serialise to memory");
    bytes
}
