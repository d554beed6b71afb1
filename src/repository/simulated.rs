//! A disk in memory that can fail any operation, fill up, and lose what was not synced.

use super::disk::{Disk, DiskFile, File};
use parking_lot::{Mutex, RwLock};
use std::{
    collections::BTreeMap,
    io::{self, ErrorKind},
    path::{Path, PathBuf},
    sync::Arc,
};

const SECTOR: usize = 512;

#[derive(Default)]
struct Content {
    now: Vec<u8>,
    synced: Vec<u8>,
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
    capacity: Option<u64>,
}

impl Platter {
    fn change(&mut self) -> io::Result<()> {
        self.changes += 1;
        if self.fails_from.is_some_and(|first| self.changes >= first) {
            Err(io::Error::other("no power"))
        } else {
            Ok(())
        }
    }

    fn free(&self) -> u64 {
        let used: usize = self.names.values().map(|file| self.contents[*file].now.len()).sum();
        self.capacity.unwrap_or(1 << 40).saturating_sub(used as u64)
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

    pub fn fail_next_sync(&self) {
        self.0.lock().fail_next_sync = true;
    }

    /// Syncs of files with this extension do nothing, as if the code had left them out.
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
        edit(&mut disk.contents[file].now);
        disk.contents[file].synced = disk.contents[file].now.clone();
    }

    /// The disk as a killed process leaves it.
    pub fn after_kill(&self) -> Self {
        let disk = self.0.lock();
        let copy = |content: &Content| Content { now: content.now.clone(), synced: content.synced.clone() };
        let (names, synced_names) = (disk.names.clone(), disk.synced_names.clone());
        let contents = disk.contents.iter().map(copy).collect();
        Self(
            Arc::new(Mutex::new(Platter { contents, names, synced_names, boot: disk.boot, ..Platter::default() })),
            Arc::default(),
        )
    }

    /// The disk as a power cut leaves it: `survives` decides for each unsynced sector, length and name.
    pub fn after_power_cut(&self, mut survives: impl FnMut() -> bool) -> Self {
        let after = self.after_kill();
        let mut disk = after.0.lock();
        for Content { now, synced } in &mut disk.contents {
            if now.len() != synced.len() && survives() {
                synced.resize(now.len(), 0);
            }
            for (old, new) in synced.chunks_mut(SECTOR).zip(now.chunks(SECTOR)) {
                let length = old.len().min(new.len());
                if old[..length] != new[..length] && survives() {
                    old[..length].copy_from_slice(&new[..length]);
                }
            }
            now.clone_from(synced);
        }
        let unsynced = disk.names.clone().into_iter().filter(|_| survives());
        disk.synced_names.extend(unsynced);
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
        let inside = self.paths().into_iter().filter(|file| file.parent() == Some(path));
        Ok(inside.map(|file| file.file_name().unwrap().to_str().unwrap().into()).collect())
    }

    fn create(&self, path: &Path) -> io::Result<File> {
        let mut disk = self.0.lock();
        disk.change()?;
        if disk.names.contains_key(path) {
            return Err(ErrorKind::AlreadyExists.into());
        }
        let file = disk.contents.len();
        disk.contents.push(Content::default());
        disk.names.insert(path.into(), file);
        Ok(self.handle(file, path))
    }

    fn open(&self, path: &Path) -> io::Result<File> {
        Ok(self.handle(*self.0.lock().names.get(path).ok_or(ErrorKind::NotFound)?, path))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut disk = self.0.lock();
        disk.change()?;
        let file = disk.names.remove(from).ok_or(ErrorKind::NotFound)?;
        disk.names.insert(to.into(), file);
        Ok(())
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let mut disk = self.0.lock();
        disk.change()?;
        disk.names.remove(path).map(drop).ok_or(ErrorKind::NotFound.into())
    }

    fn sync_dir(&self, path: &Path) -> io::Result<()> {
        let disk = &mut *self.0.lock();
        disk.change()?;
        disk.synced_names.retain(|file, _| file.parent() != Some(path));
        disk.synced_names.extend(disk.names.clone().into_iter().filter(|(file, _)| file.parent() == Some(path)));
        Ok(())
    }

    fn free_bytes(&self, _: &Path) -> io::Result<u64> {
        Ok(self.0.lock().free())
    }

    fn boot_id(&self) -> Option<String> {
        Some(self.0.lock().boot.to_string())
    }
}

struct Handle {
    disk: SimulatedDisk,
    file: usize,
    path: PathBuf,
}

impl DiskFile for Handle {
    fn read_at(&self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        let disk = self.disk.0.lock();
        let rest = disk.contents[self.file].now.get(offset as usize..).unwrap_or_default();
        Ok(rest[..length.min(rest.len())].to_vec())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut disk = self.disk.0.lock();
        disk.change()?;
        let (free, now) = (disk.free(), &mut disk.contents[self.file].now);
        let (start, end) = (offset as usize, offset as usize + bytes.len());
        if end.saturating_sub(now.len()) as u64 > free {
            return Err(ErrorKind::StorageFull.into());
        }
        now.resize(now.len().max(end), 0);
        now[start..end].copy_from_slice(bytes);
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.disk.0.lock().contents[self.file].now.len() as u64)
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        let mut disk = self.disk.0.lock();
        disk.change()?;
        disk.contents[self.file].now.resize(size as usize, 0);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        drop(self.disk.1.read());
        let mut disk = self.disk.0.lock();
        disk.change()?;
        if std::mem::take(&mut disk.fail_next_sync) {
            return Err(io::Error::other("input/output error"));
        }
        if disk.ignore_syncs.is_none_or(|extension| self.path.extension().unwrap_or_default() != extension) {
            let Content { now, synced } = &mut disk.contents[self.file];
            synced.clone_from(now);
        }
        Ok(())
    }
}
