//! The ordered map under the index: pending changes over a [`Shelf`] of leaves.
//!
//! sled's file does not shrink, so a bloated database is copied to a new generation while in use. Each generation has
//! a numbered folder, since an open database cannot be renamed. On a nearly full disk the leaves move into memory.

use super::{
    Result,
    files::{At, Files},
    leaves::{self, Leaf},
    pending::Pending,
    shelf::Shelf,
};
use crate::message;
use parking_lot::{Mutex, RwLock, RwLockUpgradableReadGuard};
use sled::IVec;
use std::{
    collections::{BTreeMap, HashSet},
    fs,
    io::ErrorKind,
    mem,
    ops::{Bound, RangeInclusive},
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
};

/// So many new leaves are written out before any more are taken.
const BACKLOG: usize = 64;
/// So many leaves are copied at a time.
const STEP: usize = 1024;

/// New values by key. `None` removes the key.
pub type Changes = BTreeMap<IVec, Option<IVec>>;

pub struct Tree {
    root: PathBuf,
    files: Arc<Files>,
    current: RwLock<Arc<Shelf>>,
    generation: AtomicU32,
    pending: RwLock<Pending>,
    /// While a copy of the current shelf is being made, the leaves that have changed since it began.
    touched: Mutex<Option<HashSet<IVec>>>,
}

impl Tree {
    fn on(shelf: Arc<Shelf>, generation: u32, root: &Path, files: &Arc<Files>) -> Self {
        Self {
            root: root.into(),
            files: files.clone(),
            current: RwLock::new(shelf),
            generation: generation.into(),
            pending: RwLock::default(),
            touched: Mutex::default(),
        }
    }

    fn open(root: &Path, generation: u32, files: &Arc<Files>) -> Result<Self> {
        files.has_room_for_index()?;
        Ok(Self::on(Shelf::on_disk(root.join(generation.to_string()))?, generation, root, files))
    }

    /// The latest generation that `check` accepts. All others are removed.
    pub fn load<T>(root: &Path, files: &Arc<Files>, check: fn(&Self) -> Option<T>) -> Option<(Self, T)> {
        let names = fs::read_dir(root).ok()?.flatten().map(|entry| entry.file_name());
        let mut numbers = Vec::from_iter(names.filter_map(|name| name.to_str()?.parse::<u32>().ok()));
        numbers.sort_unstable();
        while let Some(number) = numbers.pop() {
            if let Ok(tree) = Self::open(root, number, files)
                && let Some(found) = check(&tree)
            {
                tree.shelf().keep(true);
                numbers.iter().for_each(|older| drop(fs::remove_dir_all(root.join(older.to_string()))));
                return Some((tree, found));
            }
        }
        None
    }

    /// An empty tree, in place of whatever `root` held.
    pub fn create(root: &Path, files: &Arc<Files>) -> Result<Self> {
        Self::remove(root)?;
        Self::open(root, 1, files).inspect(|tree| tree.shelf().keep(true))
    }

    pub fn in_memory(root: &Path, files: &Arc<Files>) -> Self {
        Self::on(Shelf::in_memory(root), 0, root, files)
    }

    pub fn remove(root: &Path) -> Result<()> {
        match fs::remove_dir_all(root) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error).at(root),
            _ => Ok(()),
        }
    }

    pub fn shelf(&self) -> Arc<Shelf> {
        self.current.read().clone()
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<IVec>> {
        let pending = self.pending.read().get(key);
        let shelf = self.shelf();
        shelf.check()?;
        pending.map_or_else(|| leaves::get(&shelf, key), Ok)
    }

    /// Sees every pair that stays in the range meanwhile, and perhaps others.
    pub fn range(&self, keys: RangeInclusive<IVec>) -> impl Iterator<Item = Result<(IVec, IVec)>> + use<> {
        // In this order, a pair that is handed over meanwhile is seen in one or the other.
        let (pending, shelf) = (self.pending.read(), self.shelf());
        let stored = leaves::range(shelf, keys.start().clone(), keys.end().clone());
        pending.over(keys, stored)
    }

    /// Makes all the changes, or leaves the shelf failed.
    pub fn apply(&self, changes: Changes) -> Result<()> {
        let due = self.pending.write().add(changes);
        if due { self.hand_over() } else { Ok(()) }
    }

    /// For a tree that is being filled and has had no other change. No leaf may span a key of another.
    pub fn add_leaves(&self, leaves: Vec<Leaf>) -> Result<()> {
        let shelf = self.shelf();
        self.fill(&shelf, leaves).map_err(|error| shelf.fail(error))
    }

    fn fill(&self, shelf: &Arc<Shelf>, leaves: Vec<Leaf>) -> Result<()> {
        if !shelf.is_in_memory() {
            self.files.has_room_for_index()?;
        }
        let many = leaves.len() >= BACKLOG;
        shelf.change(|changing| changing.fill(leaves))?;
        // Left to itself, sled lets memory pile up while it waits for the disk.
        if many { shelf.flush() } else { Ok(()) }
    }

    fn copy(&self, from: &Shelf, to: &Arc<Shelf>, go_on: impl Fn() -> Result<()>) -> Result<()> {
        let (mut next, mut leaves) = (from.seek(Bound::Unbounded)?, Vec::new());
        while let Some(leaf) = next {
            go_on()?;
            next = from.seek(Bound::Excluded(&leaf.0))?;
            leaves.push(leaf);
            if leaves.len() == STEP || next.is_none() {
                self.fill(to, mem::take(&mut leaves))?;
            }
        }
        Ok(())
    }

    fn switch_to(&self, shelf: Arc<Shelf>) -> Arc<Shelf> {
        shelf.keep(true);
        let old = mem::replace(&mut *self.current.write(), shelf);
        old.keep(false);
        old
    }

    /// Readers go on meanwhile.
    pub fn hand_over(&self) -> Result<()> {
        let (mut touched, pending) = (self.touched.lock(), self.pending.upgradable_read());
        if !self.shelf().is_in_memory()
            && let Err(cause) = self.files.has_room_for_index()
        {
            let memory = Shelf::in_memory(&self.root);
            self.copy(&self.shelf(), &memory, || Ok(()))?;
            self.switch_to(memory);
            self.files.console.say(message::index_in_memory(cause));
        }
        let changes = Vec::from_iter(pending.changes().map(|(key, value)| (key.clone(), value.clone())));
        let bounds = self.shelf().change(|changing| leaves::apply(changing, changes))?;
        touched.iter_mut().for_each(|touched| touched.extend(bounds.iter().cloned()));
        *RwLockUpgradableReadGuard::upgrade(pending) = Pending::default();
        Ok(())
    }

    pub fn flush(&self) -> Result<()> {
        self.hand_over()?;
        self.shelf().flush()
    }

    pub fn size(&self) -> Result<u64> {
        self.flush()?;
        self.shelf().size_on_disk()
    }

    /// Takes on the content of a tree that has nothing pending.
    pub fn replace_with(&self, other: &Self) {
        let (mut touched, mut pending) = (self.touched.lock(), self.pending.write());
        let _old = self.switch_to(other.shelf());
        (*touched, *pending) = (None, Pending::default());
        drop((touched, pending));
    }

    /// Moves to a new generation on disk, unless `go_on` fails. Writers wait only while it catches up with them.
    pub fn rewrite(&self, go_on: impl Fn() -> Result<()>) -> Result<()> {
        self.hand_over()?;
        let folder = self.root.join((self.generation.fetch_add(1, Ordering::Relaxed) + 1).to_string());
        Self::remove(&folder)?;
        let new = Shelf::on_disk(folder)?;
        *self.touched.lock() = Some(HashSet::new());
        let copied = self.copy(&self.shelf(), &new, go_on).and_then(|()| new.flush());
        let mut touched = self.touched.lock();
        // There are none if the content has been replaced meanwhile.
        let Some(bounds) = touched.take() else { return copied };
        copied?;
        let (old, mut changed) = (self.shelf(), Vec::new());
        for bound in bounds {
            let leaf = old.seek(Bound::Included(&bound))?.filter(|(found, _)| *found == bound);
            changed.push((bound, leaf.map(|(_, leaf)| leaf)));
        }
        new.change(|changing| changing.store(changed))?;
        self.switch_to(new);
        drop(touched);
        self.flush()
    }
}
