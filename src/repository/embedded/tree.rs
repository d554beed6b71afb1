//! The sled database under the index.
//!
//! sled's file does not shrink, so a bloated database is copied to a new generation while in use.
//! Each generation has a numbered folder, since an open database cannot be renamed.

use super::{
    Error, Result,
    files::At,
    leaves::{self, Leaf},
    pending::Pending,
};
use parking_lot::{Mutex, RwLock, RwLockUpgradableReadGuard};
use sled::IVec;
use std::{
    collections::{BTreeMap, HashSet},
    fs,
    io::ErrorKind,
    ops::RangeInclusive,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc,
    },
    time::Duration,
};

/// So many new leaves are written out before any more are taken.
const BACKLOG: usize = 64;

/// New values by key. `None` removes the key.
pub type Changes = BTreeMap<IVec, Option<IVec>>;

pub struct Tree {
    root: PathBuf,
    current: RwLock<Arc<Generation>>,
    pending: RwLock<Pending>,
    /// While a copy is being made, the leaves that have changed since it began.
    touched: Mutex<Option<HashSet<IVec>>>,
    scribe: mpsc::Sender<Delivery>,
}

/// Changes for sled, and where to say which leaves they touched.
struct Delivery {
    db: sled::Db,
    changes: Vec<(IVec, Option<IVec>)>,
    done: mpsc::Sender<Result<Vec<IVec>>>,
}

/// All writes are made on one thread. Each thread has a heap of its own, and spread over many, sled's cache took twice the memory.
fn spawn_scribe() -> mpsc::Sender<Delivery> {
    let (scribe, deliveries) = mpsc::channel();
    std::thread::spawn(move || {
        for Delivery { db, changes, done } in deliveries {
            let outcome = leaves::apply(&db, changes);
            drop(db);
            let _ = done.send(outcome);
        }
    });
    scribe
}

struct Generation {
    number: u32,
    db: sled::Db,
    folder: Folder,
}

/// Goes with its generation's last user, unless it is kept.
struct Folder {
    path: PathBuf,
    keep: AtomicBool,
}

impl Drop for Folder {
    fn drop(&mut self) {
        if !*self.keep.get_mut() {
            let _ = fs::remove_dir_all(&self.path);
        }
    }
}

impl Generation {
    fn open(root: &Path, number: u32) -> Result<Self> {
        let folder = Folder { path: root.join(number.to_string()), keep: AtomicBool::new(false) };
        let config = sled::Config::new().path(&folder.path).cache_capacity(16 << 20);
        // sled's lock outlives its last handle for a moment.
        for _ in 0..200 {
            match config.open() {
                Err(sled::Error::Io(error)) if error.to_string().contains("could not acquire lock") => {
                    std::thread::sleep(Duration::from_millis(10));
                }
                opened => return Ok(Self { number, db: opened?, folder }),
            }
        }
        Ok(Self { number, db: config.open()?, folder })
    }

    fn keep(&self, keep: bool) {
        self.folder.keep.store(keep, Ordering::Relaxed);
    }
}

impl Tree {
    fn open(root: &Path, number: u32) -> Result<Self> {
        let current = RwLock::new(Arc::new(Generation::open(root, number)?));
        Ok(Self {
            root: root.into(),
            current,
            pending: RwLock::default(),
            touched: Mutex::default(),
            scribe: spawn_scribe(),
        })
    }

    /// The latest generation that `check` accepts. All others are removed.
    pub fn load<T>(root: &Path, check: fn(&Self) -> Option<T>) -> Option<(Self, T)> {
        let names = fs::read_dir(root).ok()?.flatten().map(|entry| entry.file_name());
        let mut numbers = Vec::from_iter(names.filter_map(|name| name.to_str()?.parse::<u32>().ok()));
        numbers.sort_unstable();
        while let Some(number) = numbers.pop() {
            let load = || Self::open(root, number).ok().and_then(|tree| check(&tree).map(|found| (tree, found)));
            // sled is known to panic on some damaged files.
            if let Ok(Some((tree, found))) = std::panic::catch_unwind(load) {
                tree.generation().keep(true);
                numbers.iter().for_each(|older| drop(fs::remove_dir_all(root.join(older.to_string()))));
                return Some((tree, found));
            }
        }
        None
    }

    /// An empty tree, in place of whatever `root` held.
    pub fn create(root: &Path) -> Result<Self> {
        Self::remove(root)?;
        Self::open(root, 1).inspect(|tree| tree.generation().keep(true))
    }

    pub fn remove(root: &Path) -> Result<()> {
        match fs::remove_dir_all(root) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error).at(root),
            _ => Ok(()),
        }
    }

    fn generation(&self) -> Arc<Generation> {
        self.current.read().clone()
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<IVec>> {
        let pending = self.pending.read().get(key);
        pending.map_or_else(|| leaves::get(&self.generation().db, key), Ok)
    }

    /// Sees every pair that stays in the range meanwhile, and perhaps others.
    pub fn range(&self, keys: RangeInclusive<IVec>) -> impl Iterator<Item = Result<(IVec, IVec)>> + use<> {
        // In this order, a pair that is handed over meanwhile is seen in one or the other.
        let (pending, generation) = (self.pending.read(), self.generation());
        let stored = leaves::range(generation.db.clone(), keys.start().clone(), keys.end().clone());
        pending.over(
            keys,
            stored.inspect(move |_| {
                let _in_use = &generation;
            }),
        )
    }

    /// Makes all the changes or none. After an error the tree must not be changed again.
    pub fn apply(&self, changes: Changes) -> Result<()> {
        let due = self.pending.write().add(changes);
        if due { self.hand_over() } else { Ok(()) }
    }

    /// For a tree that is being filled and has had no other change. No leaf may span a key of another.
    pub fn add_leaves(&self, leaves: Vec<Leaf>) -> Result<()> {
        let (generation, many) = (self.generation(), leaves.len() >= BACKLOG);
        leaves.into_iter().try_for_each(|(bound, leaf)| generation.db.insert(bound, leaf).map(drop))?;
        // Left to itself, sled lets memory pile up while it waits for the disk.
        if many { Ok(generation.db.flush().map(drop)?) } else { Ok(()) }
    }

    /// Readers go on meanwhile.
    pub fn hand_over(&self) -> Result<()> {
        let (mut touched, pending) = (self.touched.lock(), self.pending.upgradable_read());
        let changes = Vec::from_iter(pending.changes().map(|(key, value)| (key.clone(), value.clone())));
        let (done, outcome) = mpsc::channel();
        let _ = self.scribe.send(Delivery { db: self.generation().db.clone(), changes, done });
        let bounds = outcome.recv().unwrap_or(Err(Error::Index("its thread has ended".into())))?;
        touched.iter_mut().for_each(|touched| touched.extend(bounds.iter().cloned()));
        *RwLockUpgradableReadGuard::upgrade(pending) = Pending::default();
        Ok(())
    }

    pub fn flush(&self) -> Result<()> {
        self.hand_over()?;
        Ok(self.generation().db.flush().map(drop)?)
    }

    pub fn size(&self) -> Result<u64> {
        self.flush()?;
        Ok(self.generation().db.size_on_disk()?)
    }

    /// Moves to a new generation, unless `go_on` fails. Writers wait only while it catches up with them.
    pub fn rewrite(&self, go_on: impl Fn() -> Result<()>) -> Result<()> {
        self.hand_over()?;
        let old = self.generation();
        let new = Generation::open(&self.root, old.number + 1)?;
        *self.touched.lock() = Some(HashSet::new());
        let copied = old.db.iter().try_for_each(|pair| {
            let (key, value) = pair?;
            new.db.insert(key, value)?;
            go_on()
        });
        let mut touched = self.touched.lock();
        let keys = touched.take().unwrap_or_default();
        copied?;
        for key in keys {
            match old.db.get(&key)? {
                Some(value) => new.db.insert(key, value)?,
                None => new.db.remove(key)?,
            };
        }
        new.keep(true);
        *self.current.write() = Arc::new(new);
        drop(touched);
        old.keep(false);
        self.flush()
    }
}
