//! Batches, their control records and the activity log, kept so that the three promises hold.
//!
//! Callers see batches, uploads and claims, never files, keys or tables. Behind [`Repository`] stands either
//! `embedded/` or `cluster/`. The files beside them hold the rules that both follow.

mod activity;
mod answers;
mod cluster;
mod delivery;
mod digits;
mod embedded;
mod entry;
mod guard;
mod interface;
mod keys;
mod label;
mod latency;
mod migration;
mod paths;
mod peers;
mod progress;
mod restored;
mod sharing;
#[cfg(test)]
pub mod tests;
mod transfer;
mod usage;
mod volume;

pub use activity::{Activity, Counts, Function, Kind};
pub use answers::*;
pub use cluster::{Config as ClusterConfig, Role};
pub use delivery::{Passed, Purpose, mark_delivered};
#[cfg(test)]
pub use embedded::simulated;
pub use embedded::{Config, Disk, RealDisk, is_left_behind, restore};
pub use entry::{KeyId, Note, Volume};
pub use guard::BLOCK;
pub use interface::{Pages, Repository};
pub use keys::Keys;
pub use label::{Label, incomplete};
pub use latency::Latency;
pub use migration::{Migrated, Migration};
pub use peers::{Lock, Peer, Word};
pub use progress::Progress;
pub use transfer::{Claim, Reader, Sealed, Upload};
pub use usage::Usage;
pub use volume::{Status, VolumeStatus};

use crate::batch::{Arrival, Batch};
use std::{collections::HashSet, io, path::PathBuf};
use tokio::task::JoinHandle;

/// The note that tells this repository, and what was migrated from it, from others.
const IDENTITY: &str = "repository/identity";

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the disk is full")]
    Full,
    /// A quota, a limit on the size of files, or the number of inodes.
    #[error("{}: {source}", path.display())]
    OverLimit { path: PathBuf, source: io::Error },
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
    /// It may work when it is tried again.
    #[error("{part} is away: {cause}")]
    Away { part: &'static str, cause: String },
    #[error("this node's lease ran out, and the cluster has taken its transfers back")]
    Fenced,
    #[error("the database refused: {0}")]
    Database(String),
    #[error("a batch on a cluster holds at most {0} GiB")]
    TooLarge(u64),
    /// It cannot be done as things are, and the text says what to do.
    #[error("{0}")]
    Refused(String),
}

impl Error {
    pub fn is_lack_of_space(&self) -> bool {
        matches!(self, Self::Full | Self::OverLimit { .. })
    }

    /// Whether the machine ran out of something, which says nothing about the file that was being used.
    fn is_shortage(&self) -> bool {
        self.is_lack_of_space() || matches!(self, Self::Io { source, .. } if crate::site::is_shortage(source))
    }

    fn taken(batch: &Batch) -> Self {
        Self::Refused(format!("batch number {} is in use where it is to go", batch.number))
    }
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// For removing notes that are no longer needed. That can wait, and must not keep retention from freeing a full disk.
pub fn unless_full(pruned: Result<()>) -> Result<()> {
    pruned.or_else(|error| if error.is_lack_of_space() { Ok(()) } else { Err(error) })
}

fn distinct(mut arrivals: Vec<Arrival>) -> Vec<Arrival> {
    let mut seen = HashSet::new();
    arrivals.retain(|arrival| seen.insert(*arrival));
    arrivals
}

async fn joined<T>(task: JoinHandle<T>) -> T {
    match task.await.map_err(|error| error.try_into_panic()) {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and will drop the caller too.
        Err(Err(_)) => std::future::pending().await,
    }
}
