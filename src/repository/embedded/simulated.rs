//! A disk in memory that can fail any operation, fill up, and lose what was not synced.

mod handle;
mod shortage;

pub use shortage::Shortage;

use super::disk::{ALIGNMENT, Disk, File, Folder};
use handle::{FolderHandle, Handle};
use parking_lot::{Mutex, RwLock};
use shortage::{Operation, Spell};
use std::{
    collections::{BTreeMap, BTreeSet},
    io::{self, ErrorKind},
    path::{Path, PathBuf},
    sync::Arc,
};

const SECTOR: usize = 512;

/// Shared between copies of the disk until one of them writes.
#[derive(Clone, Default)]
struct Content {
    now: Arc<Vec<u8>>,
    synced: Arc<Vec<u8>>,
    /// Sectors that a failed sync left only in the cache. No sync takes them until they are written again.
    dropped: BTreeSet<usize>,
    /// Blocks that take no space.
    holes: BTreeSet<usize>,
}

#[derive(Default)]
struct Platter {
    contents: Vec<Content>,
    names: BTreeMap<PathBuf, usize>,
    synced_names: BTreeMap<PathBuf, usize>,
    boot: u64,
    /// Changes made so far, and the first that fails, along with all after it.
    changes: u64,
    fails_from: Option<u64>,
    fail_next_sync: bool,
    ignore_syncs: Option<&'static str>,
    /// Files with this extension are durable at once, and their changes are not counted.
    uncounted: Option<&'static str>,
    sync_failed: bool,
    capacity: Option<u64>,
    file_limit: Option<u64>,
    spell: Option<Spell>,
    /// The one change that fails, and how.
    fault: Option<(u64, ErrorKind)>,
    /// The disk as it was before each change, while that is being recorded.
    images: Option<Vec<SimulatedDisk>>,
}

impl Platter {
    fn change(&mut self) -> io::Result<()> {
        self.changes += 1;
        if let Some(mut images) = self.images.take() {
            images.push(self.copy());
            self.images = Some(images);
        }
        if let Some((_, kind)) = self.fault.take_if(|(at, _)| *at == self.changes) {
            return Err(kind.into());
        }
        if self.has_failed() { Err(io::Error::other("no power")) } else { Ok(()) }
    }

    fn has_failed(&self) -> bool {
        self.fails_from.is_some_and(|first| self.changes >= first)
    }

    fn attempt(&mut self, operation: Operation) -> io::Result<()> {
        self.spell.as_mut().map_or(Ok(()), |spell| spell.strike(operation))
    }

    fn copy(&self) -> SimulatedDisk {
        let (contents, names, synced_names) = (self.contents.clone(), self.names.clone(), self.synced_names.clone());
        let (boot, ignore_syncs) = (self.boot, self.ignore_syncs);
        let copy = Self { contents, names, synced_names, boot, ignore_syncs, ..Self::default() };
        SimulatedDisk(Arc::new(Mutex::new(copy)), Arc::default())
    }

    fn used(&self) -> u64 {
        let used = |Content { now, holes, .. }: &Content| now.len().saturating_sub(holes.len() * ALIGNMENT) as u64;
        self.names.values().map(|file| used(&self.contents[*file])).sum()
    }

    fn free(&self) -> u64 {
        self.capacity.unwrap_or(1 << 40).saturating_sub(self.used())
    }
}

/// SplitMix64.
pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        ((mixed ^ mixed >> 31) % limit as u64) as usize
    }
}

#[derive(Clone, Default)]
pub struct SimulatedDisk(Arc<Mutex<Platter>>, Arc<RwLock<()>>);

impl SimulatedDisk {
    /// The power fails at the `changes`-th change from now.
    pub fn fail_after(&self, changes: u64) {
        let mut disk = self.0.lock();
        disk.fails_from = Some(disk.changes + changes);
    }

    pub fn has_failed(&self) -> bool {
        self.0.lock().has_failed()
    }

    /// For a test that must take the same course each time, though a thread of their own writes these files.
    pub fn count_no_changes_to(&self, extension: &'static str) {
        self.0.lock().uncounted = Some(extension);
    }

    /// Only the `changes`-th change from now fails. If it is a write, half of it is made.
    pub fn fail_once(&self, changes: u64, kind: ErrorKind) {
        let mut disk = self.0.lock();
        disk.fault = Some((disk.changes + changes, kind));
    }

    /// After so many operations that this shortage can fail, the next fails, and if it is `lasting` every later one.
    pub fn run_short(&self, shortage: Shortage, spared: u64, lasting: bool) {
        self.0.lock().spell = Some(Spell { shortage, spared, lasting, struck: false });
    }

    /// Ends a shortage or calls off a single fault, and tells whether that had struck.
    pub fn mend(&self) -> bool {
        let mut disk = self.0.lock();
        let is_spent = disk.fault.take().is_none();
        disk.spell.take().map_or(is_spent, |spell| spell.struck)
    }

    pub fn has_failed_a_sync(&self) -> bool {
        self.0.lock().sync_failed
    }

    /// Leaves no free byte.
    pub fn fill(&self) {
        let mut disk = self.0.lock();
        disk.capacity = Some(disk.used());
    }

    pub fn limit_file_size(&self, bytes: Option<u64>) {
        self.0.lock().file_limit = bytes;
    }

    /// The disk as it was before each change since the last call. The first call starts the recording.
    pub fn images(&self) -> Vec<Self> {
        self.0.lock().images.replace(Vec::new()).unwrap_or_default()
    }

    pub fn bytes_in(&self, folder: &str) -> usize {
        let disk = self.0.lock();
        disk.names
            .iter()
            .filter(|(path, _)| path.starts_with(folder))
            .map(|(_, file)| disk.contents[*file].now.len())
            .sum()
    }

    pub fn fail_next_sync(&self) {
        self.0.lock().fail_next_sync = true;
    }

    /// Syncs of files with this extension, or of folders with this name, do nothing, as if the code had left them out.
    pub fn ignore_syncs(&self, extension: &'static str) {
        self.0.lock().ignore_syncs = Some(extension);
    }

    /// No sync ends until the result is dropped.
    pub fn hold_syncs(&self) -> impl Drop {
        self.1.write()
    }

    pub fn set_capacity(&self, bytes: Option<u64>) {
        self.0.lock().capacity = bytes;
    }

    pub fn paths(&self) -> Vec<PathBuf> {
        self.0.lock().names.keys().cloned().collect()
    }

    pub fn edit(&self, path: &Path, edit: impl Fn(&mut Vec<u8>)) {
        let mut disk = self.0.lock();
        let file = disk.names[path];
        edit(Arc::make_mut(&mut disk.contents[file].now));
        disk.contents[file].synced = disk.contents[file].now.clone();
    }

    /// The disk as a killed process leaves it.
    pub fn after_kill(&self) -> Self {
        self.0.lock().copy()
    }

    /// The disk as a power cut leaves it: `survives` decides for each unsynced sector, length and name.
    pub fn after_power_cut(&self, mut survives: impl FnMut() -> bool) -> Self {
        let after = self.after_kill();
        let mut disk = after.0.lock();
        for content in disk.contents.iter_mut().filter(|content| content.now != content.synced) {
            content.now = content.written_back();
            content.dropped.clear();
            let Content { now, synced, .. } = content;
            let torn = Arc::make_mut(synced);
            if now.len() != torn.len() && survives() {
                torn.resize(now.len(), 0);
            }
            for (old, new) in torn.chunks_mut(SECTOR).zip(now.chunks(SECTOR)) {
                let length = old.len().min(new.len());
                if old[..length] != new[..length] && survives() {
                    old[..length].copy_from_slice(&new[..length]);
                }
            }
            now.clone_from(synced);
        }
        let Platter { names, synced_names, .. } = &mut *disk;
        synced_names.retain(|path, _| names.contains_key(path) || !survives());
        synced_names.extend(names.clone().into_iter().filter(|_| survives()));
        disk.names = disk.synced_names.clone();
        disk.boot += 1;
        drop(disk);
        after
    }

    fn handle(&self, file: usize, path: &Path) -> File {
        Arc::new(Handle { disk: self.clone(), file, path: path.into() })
    }
}

impl Disk for SimulatedDisk {
    fn create_dir(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    fn list(&self, path: &Path) -> io::Result<Vec<String>> {
        self.0.lock().attempt(Operation::Open)?;
        let name = |file: PathBuf| Some(file.strip_prefix(path).ok()?.iter().next()?.to_str()?.to_owned());
        let mut names = Vec::from_iter(self.paths().into_iter().filter_map(name));
        names.dedup();
        Ok(names)
    }

    fn create(&self, path: &Path) -> io::Result<File> {
        let mut disk = self.0.lock();
        disk.change().and_then(|()| disk.attempt(Operation::Create))?;
        if disk.names.contains_key(path) {
            return Err(ErrorKind::AlreadyExists.into());
        }
        let file = disk.contents.len();
        disk.contents.push(Content::default());
        disk.names.insert(path.into(), file);
        Ok(self.handle(file, path))
    }

    fn open(&self, path: &Path) -> io::Result<File> {
        self.0.lock().attempt(Operation::Open)?;
        Ok(self.handle(*self.0.lock().names.get(path).ok_or(ErrorKind::NotFound)?, path))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut disk = self.0.lock();
        disk.change().and_then(|()| disk.attempt(Operation::Other))?;
        let file = disk.names.remove(from).ok_or(ErrorKind::NotFound)?;
        disk.names.insert(to.into(), file);
        Ok(())
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let mut disk = self.0.lock();
        disk.change().and_then(|()| disk.attempt(Operation::Other))?;
        disk.names.remove(path).map(drop).ok_or(ErrorKind::NotFound.into())
    }

    fn open_dir(&self, path: &Path) -> io::Result<Folder> {
        self.0.lock().attempt(Operation::Open)?;
        Ok(Box::new(FolderHandle { disk: self.clone(), path: path.into() }))
    }

    fn size(&self, path: &Path) -> io::Result<u64> {
        let disk = self.0.lock();
        Ok(disk.contents[*disk.names.get(path).ok_or(ErrorKind::NotFound)?].now.len() as u64)
    }

    fn free_inodes(&self, _: &Path) -> io::Result<u64> {
        Ok(u64::MAX)
    }

    fn free_bytes(&self, _: &Path) -> io::Result<u64> {
        Ok(self.0.lock().free())
    }

    fn boot_id(&self) -> Option<String> {
        Some(self.0.lock().boot.to_string())
    }
}
