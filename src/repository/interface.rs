//! The one interface to both back ends, and what each call promises.

use super::{
    Activity, Changed, ClusterConfig, Config, Copied, Error, Excerpt, KeyId, KeyUse, Latency, LogMark, LogPage, Note,
    Progress, RealDisk, Result, Search, Status, Unconverted, Verification, Volume, VolumeStatus, Waiting,
    cluster::Cluster, embedded::Embedded,
};
use crate::{
    batch::{Arrival, Batch, BidPattern, Flags, MailboxId, Selection, VbqId},
    message::Console,
};
use jiff::Timestamp;
use std::path::PathBuf;

#[derive(Clone)]
pub(super) enum Either<E, C> {
    Embedded(E),
    Cluster(C),
}

/// For the cluster's futures, so that the embedded ones stay small.
pub(super) fn boxed<'a, T>(work: impl Future<Output = T> + Send + 'a) -> futures_util::future::BoxFuture<'a, T> {
    Box::pin(work)
}

/// Makes the same call on either.
macro_rules! either {
    ($value:expr, async |$inner:ident| $call:expr) => {
        match $value {
            Either::Embedded($inner) => $call.await,
            Either::Cluster($inner) => $crate::repository::interface::boxed($call).await,
        }
    };
    ($value:expr, |$inner:ident| $call:expr) => {
        match $value {
            Either::Embedded($inner) => $call,
            Either::Cluster($inner) => $call,
        }
    };
}
pub(super) use either;

/// A function that the repository may call more than once, since a step on a cluster can be tried again.
pub trait Shared: Send + Sync + 'static {}
impl<T: Send + Sync + 'static> Shared for T {}

#[derive(Clone)]
pub struct Repository(pub(super) Either<Embedded, Cluster>);

impl Repository {
    /// Opens the embedded repository, or makes it, and recovers from any crash. No other process may have it open.
    pub async fn open(config: Config) -> Result<Self> {
        config.standing()?.require_live(config.root.display())?;
        Ok(Self(Either::Embedded(Embedded::open(config).await?)))
    }

    /// Joins a cluster, or makes it.
    pub async fn join(config: ClusterConfig) -> Result<Self> {
        Ok(Self(Either::Cluster(boxed(Cluster::join(config)).await?)))
    }

    /// A new, empty, embedded repository with the same settings and keys.
    pub async fn scratch(&self, root: PathBuf, console: Console) -> Result<Self> {
        let (storage, keys, clock) = either!(&self.0, |inner| {
            let config = inner.config();
            (config.storage.clone(), config.keys.clone(), config.clock.clone())
        });
        let (disk, index) = (std::sync::Arc::new(RealDisk), root.join("index"));
        Self::open(Config { disk, root, index, storage, keys, clock, console, reindex: false }).await
    }

    /// Makes everything durable. Nothing may be written afterwards.
    pub async fn close(&self) -> Result<()> {
        either!(&self.0, async |inner| inner.close())
    }

    /// Fails if a new batch would be refused.
    pub fn health(&self) -> Result<()> {
        self.has_room_for(0)
    }

    /// The same for one of this size. It reserves nothing.
    pub fn has_room_for(&self, bytes: u64) -> Result<()> {
        match &self.0 {
            Either::Embedded(embedded) => embedded.has_room_for(bytes),
            Either::Cluster(cluster) => cluster.health(),
        }
    }

    /// The parts of a cluster that this node cannot reach, by name and without causes. It never waits.
    pub fn away(&self) -> Vec<&'static str> {
        match &self.0 {
            Either::Embedded(_) => Vec::new(),
            Either::Cluster(cluster) => cluster.away(),
        }
    }

    /// For an operator: where the things lie that the embedded repository has in this folder, such as `vbq01`.
    pub fn whereabouts(&self, folder: &str) -> String {
        match &self.0 {
            Either::Embedded(embedded) => embedded.config().root.join(folder).display().to_string(),
            Either::Cluster(cluster) => cluster.whereabouts(folder),
        }
    }

    /// On the disk that batch data goes to. A bucket has no such figure.
    pub async fn free_bytes(&self) -> Option<u64> {
        match &self.0 {
            Either::Embedded(embedded) => embedded.config().disk.free_bytes(&embedded.config().root).ok(),
            Either::Cluster(cluster) => boxed(cluster.free_bytes()).await,
        }
    }

    pub fn latency(&self) -> Latency {
        either!(&self.0, |inner| inner.latency())
    }

    /// Settles a name that can be read in two ways, such as bare digits.
    pub async fn resolve(&self, selection: Selection) -> Result<Selection> {
        match selection.pattern {
            BidPattern::NameOr(..) => either!(&self.0, async |inner| inner.resolve(selection)),
            _ => Ok(selection),
        }
    }

    /// The selected batches, oldest first, a page at a time.
    pub fn pages(&self, selection: Selection) -> Pages {
        Pages { repository: self.clone(), selection, from: Some(Arrival(0)) }
    }

    /// Those of these batches that are still there, oldest first.
    pub async fn batches(&self, arrivals: Vec<Arrival>) -> Result<Vec<Batch>> {
        either!(&self.0, async |inner| inner.batches(arrivals))
    }

    /// At most `limit` batches that arrived before `before`, newest first.
    pub async fn search(&self, search: Search, before: Option<Arrival>, limit: usize) -> Result<Vec<Batch>> {
        either!(&self.0, async |inner| inner.search(search, before, limit))
    }

    pub async fn waiting(&self) -> Result<Vec<Waiting>> {
        either!(&self.0, async |inner| inner.waiting())
    }

    /// The mailboxes that start so and hold a batch, in order.
    pub async fn mailboxes(&self, prefix: String, limit: usize) -> Result<Vec<MailboxId>> {
        either!(&self.0, async |inner| inner.mailboxes(prefix, limit))
    }

    /// Changes the flags of these batches, durably, and returns those that changed.
    pub async fn change_flags(
        &self,
        batches: Vec<Arrival>,
        change: impl Fn(Flags) -> Flags + Shared,
    ) -> Result<Vec<Batch>> {
        either!(&self.0, async |inner| inner.change_flags(batches, change))
    }

    /// The same, but leaves alone the batches that are in use, so it cannot race a delivery.
    pub async fn change_idle_flags(
        &self,
        batches: Vec<Arrival>,
        change: impl Fn(Flags) -> Flags + Shared,
    ) -> Result<Changed> {
        either!(&self.0, async |inner| inner.change_idle_flags(batches, change))
    }

    /// Changes all these batches and keeps `notes` of them, in one durable step. If one is gone, or
    /// `change` finds it unfit, nothing changes.
    pub async fn amend(
        &self,
        batches: Vec<Arrival>,
        change: impl Fn(&mut Batch) -> bool + Shared,
        notes: impl Fn(&[Batch]) -> Vec<Note> + Shared,
    ) -> Result<Option<Vec<Batch>>> {
        either!(&self.0, async |inner| inner.amend(batches, change, notes))
    }

    /// Like `amend`, but it passes over batches that are gone and those for which `change` says `false`. If the
    /// `expected` note is no longer so, nothing changes and the answer is `None`.
    pub async fn revise(
        &self,
        batches: Vec<Arrival>,
        expected: Option<Note>,
        change: impl Fn(&mut Batch) -> bool + Shared,
        notes: impl Fn(&[Batch]) -> Vec<Note> + Shared,
    ) -> Result<Option<Vec<Batch>>> {
        either!(&self.0, async |inner| inner.revise(batches, expected, change, notes))
    }

    /// Removes these batches for good, durably. `still_wanted` is asked when nobody else can change the batch, and one
    /// that fails it is in neither list. The space may come back only at the next `compact`.
    pub async fn erase(
        &self,
        batches: Vec<Arrival>,
        still_wanted: impl Fn(&Batch) -> bool + Shared,
    ) -> Result<Changed> {
        either!(&self.0, async |inner| inner.erase(batches, still_wanted))
    }

    /// Moves these batches to a VBQ, durably. Those already there are in neither list. If any is
    /// damaged, the rest are moved and the damage is the result.
    pub async fn move_to(&self, batches: Vec<Arrival>, vbq: VbqId) -> Result<Changed> {
        either!(&self.0, async |inner| inner.move_to(batches, vbq))
    }

    /// Gives back the space of erased and moved batches and of outdated records. Returns the bytes freed.
    pub async fn compact(&self) -> Result<u64> {
        either!(&self.0, async |inner| inner.compact())
    }

    pub async fn note(&self, key: String) -> Result<Option<String>> {
        either!(&self.0, async |inner| inner.note(key))
    }

    /// The notes whose keys start so, in key order.
    pub async fn notes(&self, prefix: String, limit: usize) -> Result<Vec<(String, String)>> {
        self.notes_from(prefix.clone(), prefix, limit).await
    }

    /// The same from a key on, which must start so too.
    pub async fn notes_from(&self, prefix: String, from: String, limit: usize) -> Result<Vec<(String, String)>> {
        either!(&self.0, async |inner| inner.notes(prefix, from, limit))
    }

    /// The next page of them, which is never empty. `from` begins as the prefix, and is moved past the page.
    pub async fn next_notes(
        &self,
        prefix: &str,
        from: &mut String,
        size: usize,
    ) -> Result<Option<Vec<(String, String)>>> {
        let page = self.notes_from(prefix.into(), from.clone(), size).await?;
        let Some((last, _)) = page.last() else { return Ok(None) };
        *from = format!("{last}\0");
        Ok(Some(page))
    }

    pub async fn keep_note(&self, note: Note) -> Result<()> {
        self.keep_notes(vec![note]).await
    }

    /// Keeps all these notes, durably, or after a crash none.
    pub async fn keep_notes(&self, notes: Vec<Note>) -> Result<()> {
        either!(&self.0, async |inner| inner.keep_notes(notes))
    }

    /// The same, but only if the note `key` is still `expected`, which it tells.
    pub async fn swap_note(&self, key: String, expected: Option<String>, notes: Vec<Note>) -> Result<bool> {
        either!(&self.0, async |inner| inner.swap_note(key, expected, notes))
    }

    /// Forgets a note unless it has changed since it was read.
    pub async fn forget_note_if(&self, key: String, value: String) -> Result<()> {
        self.swap_note(key.clone(), Some(value), vec![Note { key, value: None }]).await.map(drop)
    }

    /// Returns when all that can be read now is durable.
    pub async fn sync(&self) -> Result<()> {
        match &self.0 {
            Either::Embedded(embedded) => embedded.sync().await,
            // The database shows a completed batch or a note only once it is.
            Either::Cluster(_) => Ok(()),
        }
    }

    /// While a cluster's database is away, this is how things last stood.
    pub async fn status(&self) -> Status {
        either!(&self.0, async |inner| inner.status())
    }

    /// For listings: another node's change may take a second to show.
    pub async fn is_deallocated(&self, vbq: VbqId) -> bool {
        match &self.0 {
            Either::Embedded(embedded) => embedded.is_deallocated(vbq).await,
            Either::Cluster(cluster) => cluster.is_deallocated(vbq),
        }
    }

    /// Allocates a file. Returns its status before, and the current file that it replaced, if any.
    pub async fn allocate(&self, volume: Volume, make_current: bool) -> Result<(VolumeStatus, Option<Volume>)> {
        either!(&self.0, async |inner| inner.allocate(volume, make_current))
    }

    /// Takes a file offline: nothing is collected into it or sent from it. Without `utilities`, nothing
    /// is extracted, erased or moved from it either.
    pub async fn deallocate(&self, volume: Volume, utilities: bool) -> Result<()> {
        either!(&self.0, async |inner| inner.deallocate(volume, utilities))
    }

    /// It never holds up a transfer's commit. A record that cannot be written is shown on the console instead.
    pub fn log(&self, activity: Activity) {
        either!(&self.0, |inner| inner.log(activity));
    }

    /// If the note `key` is there, logs this record after all earlier ones and keeps `notes`, durably, and tells so.
    /// The notes are never kept without the record. On a cluster the two are one step; on the embedded repository
    /// a crash can leave the record without the notes, and no two may call this for one key at once.
    ///
    /// After any error but `Away`, the record has been treated as by `log`.
    pub async fn log_once(&self, key: String, activity: Activity, notes: Vec<Note>) -> Result<bool> {
        either!(&self.0, async |inner| inner.log_once(key, activity, notes))
    }

    /// The log, oldest first, a page at a time: pass 0, then each page's number.
    pub async fn log_page(&self, after: u32) -> Result<Option<LogPage>> {
        either!(&self.0, async |inner| inner.log_page(after))
    }

    /// The mark that has this many of the latest pages after it.
    pub async fn log_mark(&self, pages: usize) -> Result<LogMark> {
        match &self.0 {
            Either::Embedded(embedded) => Ok(embedded.log_mark(pages).await),
            Either::Cluster(cluster) => boxed(cluster.log_mark(pages)).await,
        }
    }

    /// The next records after a mark, at most a page, and the mark after them. `None` is the end.
    pub async fn log_after(&self, from: LogMark) -> Result<Option<(Vec<Activity>, LogMark)>> {
        either!(&self.0, async |inner| inner.log_after(from))
    }

    /// The records just before a mark, from one page. Those whose JSON lacks `hint` are passed over unread.
    pub async fn log_before(&self, end: LogMark, hint: String) -> Result<Option<Excerpt>> {
        either!(&self.0, async |inner| inner.log_before(end, hint))
    }

    /// Removes records that are older than this, though perhaps not all, and returns the bytes freed.
    pub async fn erase_log(&self, before: Timestamp) -> Result<u64> {
        either!(&self.0, async |inner| inner.erase_log(before))
    }

    /// Reads every checksum. Transfers go on meanwhile.
    pub async fn verify(&self, progress: Progress) -> Result<Verification> {
        either!(&self.0, async |inner| inner.verify(progress))
    }

    /// Returns a line for each action. Afterwards `verify` names only batches whose data is bad.
    pub async fn repair(&self, progress: Progress) -> Result<Vec<String>> {
        either!(&self.0, async |inner| inner.repair(progress))
    }

    /// Backs up batches, notes and the log. If the folder holds an earlier backup, that is checked
    /// and only what it lacks is copied. Damaged data is left out, and makes the result an error.
    pub async fn backup(&self, folder: PathBuf, progress: Progress) -> Result<Copied> {
        match &self.0 {
            Either::Embedded(embedded) => embedded.backup(folder, progress).await,
            Either::Cluster(_) => Err(Error::no_backups()),
        }
    }

    /// Every key, oldest first, after a row for what is not encrypted. Empty batches are not counted.
    pub async fn keys(&self) -> Result<Vec<KeyUse>> {
        either!(&self.0, async |inner| inner.keys())
    }

    /// Makes a new key the current one.
    pub async fn add_key(&self) -> Result<KeyId> {
        either!(&self.0, async |inner| inner.add_key())
    }

    /// Rewrites whatever is not stored as a new batch would be, and removes what held it.
    pub async fn apply_key(&self, progress: Progress) -> Result<Unconverted> {
        either!(&self.0, async |inner| inner.apply_key(progress))
    }

    /// Takes a key that no batch needs out of the key file.
    pub async fn retire_key(&self, id: KeyId) -> Result<()> {
        either!(&self.0, async |inner| inner.retire_key(id))
    }
}

impl Error {
    pub fn no_backups() -> Self {
        Self::Refused(
            "a cluster is backed up and restored with the tools of its database and its store; \
             after such a restore, run `restante restore --database`"
                .into(),
        )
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
        let page = either!(&self.repository.0, async |inner| inner.page(self.selection.clone(), from, Self::SIZE))?;
        self.from = page.get(Self::SIZE - 1).map(|last| Arrival(last.arrival.0 + 1));
        Ok(Some(page).filter(|page| !page.is_empty()))
    }
}
