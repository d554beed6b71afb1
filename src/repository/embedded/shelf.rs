//! Where the index's leaves lie: in a sled database, or in memory while the disk cannot take them.
//!
//! sled does not recover from a failed write, and may panic or wait for ever after one. So its first failure of
//! any kind is final: the shelf then answers nothing more, and the index is made again from the journal.

use super::{Error, Result, files::At, leaves::Leaf};
use parking_lot::RwLock;
use sled::IVec;
use std::{
    collections::BTreeMap,
    fs, io,
    ops::Bound,
    panic::{AssertUnwindSafe, catch_unwind},
    path::{Path, PathBuf},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering},
        mpsc,
    },
    thread,
    time::Duration,
};

/// How long sled may take over one write before it is given up.
const PATIENCE: Duration = Duration::from_secs(60);
const NO_ANSWER: &str = "sled does not answer";

pub struct Shelf {
    path: PathBuf,
    /// The leaves, if there is no database. With one it is empty, and its lock hides a write that fails half way.
    memory: RwLock<BTreeMap<IVec, IVec>>,
    database: Option<Database>,
    fault: OnceLock<String>,
}

struct Database {
    db: sled::Db,
    scribe: Scribe,
    /// Whether its folder outlives it.
    keep: AtomicBool,
}

/// The one thread that writes. Each thread has a heap of its own, and spread over many, sled's cache took twice the memory.
struct Scribe(mpsc::Sender<Box<dyn FnOnce() + Send>>);

impl Scribe {
    fn start() -> io::Result<Self> {
        let (sender, jobs) = mpsc::channel::<Box<dyn FnOnce() + Send>>();
        thread::Builder::new().spawn(move || jobs.into_iter().for_each(|job| job()))?;
        Ok(Self(sender))
    }

    fn ask<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
        let (done, outcome) = mpsc::channel();
        self.0.send(Box::new(move || drop(done.send(work())))).ok()?;
        outcome.recv_timeout(PATIENCE).ok()
    }
}

fn caught<T>(work: impl FnOnce() -> sled::Result<T>) -> io::Result<T> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|_| io::Error::other("sled panicked"))?.map_err(io::Error::from)
}

fn open_database(path: &Path) -> sled::Result<sled::Db> {
    let config = sled::Config::new().path(path).cache_capacity(16 << 20);
    // sled's lock outlives its last handle for a moment.
    for _ in 0..200 {
        match config.open() {
            Err(sled::Error::Io(error)) if error.to_string().contains("could not acquire lock") => {
                thread::sleep(Duration::from_millis(10));
            }
            opened => return opened,
        }
    }
    config.open()
}

impl Shelf {
    /// `path` only names it in errors.
    pub fn in_memory(path: &Path) -> Arc<Self> {
        Arc::new(Self { path: path.into(), memory: RwLock::default(), database: None, fault: OnceLock::new() })
    }

    /// Opens or makes a database. Its folder goes with its last user, unless it is kept.
    pub fn on_disk(path: PathBuf) -> Result<Arc<Self>> {
        let (scribe, folder) = (Scribe::start().at(&path)?, path.clone());
        let opened = scribe.ask(move || caught(|| open_database(&folder))).unwrap_or(Err(io::Error::other(NO_ANSWER)));
        let db = opened.inspect_err(|_| drop(fs::remove_dir_all(&path))).at(&path)?;
        let database = Some(Database { db, scribe, keep: AtomicBool::new(false) });
        Ok(Arc::new(Self { path, memory: RwLock::default(), database, fault: OnceLock::new() }))
    }

    pub fn is_in_memory(&self) -> bool {
        self.database.is_none()
    }

    pub fn keep(&self, keep: bool) {
        self.database.iter().for_each(|database| database.keep.store(keep, Ordering::Relaxed));
    }

    /// Makes every later use fail with the first such cause.
    pub fn fail(&self, cause: impl ToString) -> Error {
        self.keep(false);
        let source = io::Error::other(self.fault.get_or_init(|| cause.to_string()).clone());
        Error::Io { path: self.path.clone(), source }
    }

    pub fn check(&self) -> Result<()> {
        self.fault.get().map_or(Ok(()), |cause| Err(self.fail(cause)))
    }

    fn guarded<T>(&self, work: impl FnOnce() -> sled::Result<T>) -> Result<T> {
        self.check()?;
        caught(work).map_err(|error| self.fail(error))
    }

    /// The first leaf whose bound is in this range. It sees a batch of changes whole or not at all.
    pub fn seek(&self, from: Bound<&[u8]>) -> Result<Option<Leaf>> {
        let memory = self.memory.try_read_for(PATIENCE).ok_or_else(|| self.fail(NO_ANSWER))?;
        let range = (from, Bound::Unbounded);
        self.guarded(|| match &self.database {
            Some(database) => database.db.range::<&[u8], _>(range).next().transpose(),
            None => Ok(memory.range::<[u8], _>(range).next().map(|(bound, leaf)| (bound.clone(), leaf.clone()))),
        })
    }

    /// Every change is made through this, so that the caller outlives one that never ends.
    pub fn change<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Changing) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.check()?;
        let changing = Changing(self.clone());
        match &self.database {
            Some(database) => database.scribe.ask(move || work(&changing)).ok_or_else(|| self.fail(NO_ANSWER))?,
            None => work(&changing),
        }
    }

    pub fn flush(self: &Arc<Self>) -> Result<()> {
        self.change(|Changing(shelf)| {
            shelf.guarded(|| shelf.database.iter().try_for_each(|database| database.db.flush().map(drop)))
        })
    }

    pub fn size_on_disk(&self) -> Result<u64> {
        let size = self.database.as_ref().map_or(Ok(0), |database| database.db.size_on_disk());
        size.map_err(io::Error::from).at(&self.path)
    }
}

pub struct Changing(pub Arc<Shelf>);

impl Changing {
    /// Stores or removes these leaves, all or none.
    pub fn store(&self, leaves: Vec<(IVec, Option<IVec>)>) -> Result<()> {
        let (mut memory, mut batch) = (self.0.memory.write(), sled::Batch::default());
        for (bound, leaf) in leaves {
            match (&self.0.database, leaf) {
                (Some(_), Some(leaf)) => batch.insert(bound, leaf),
                (Some(_), None) => batch.remove(bound),
                (None, Some(leaf)) => drop(memory.insert(bound, leaf)),
                (None, None) => drop(memory.remove(&bound)),
            }
        }
        self.0.guarded(|| self.0.database.as_ref().map_or(Ok(()), |database| database.db.apply_batch(batch)))
    }

    /// Adds leaves one by one, to a shelf that nobody reads yet.
    pub fn fill(&self, leaves: Vec<Leaf>) -> Result<()> {
        let Some(Database { db, .. }) = &self.0.database else {
            self.0.memory.write().extend(leaves);
            return Ok(());
        };
        self.0.guarded(|| leaves.into_iter().try_for_each(|(bound, leaf)| db.insert(bound, leaf).map(drop)))
    }
}

impl Drop for Shelf {
    fn drop(&mut self) {
        if let Some(Database { db, keep, .. }) = self.database.take() {
            // sled panics if its last sync fails.
            if catch_unwind(AssertUnwindSafe(|| drop(db))).is_err() || !keep.into_inner() {
                let _ = fs::remove_dir_all(&self.path);
            }
        }
    }
}
