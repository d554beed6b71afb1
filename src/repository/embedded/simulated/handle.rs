//! Open files and folders of the simulated disk.

use super::{Content, SECTOR, SimulatedDisk, shortage::Operation};
use crate::repository::embedded::disk::{ALIGNMENT, DiskFile, DiskFolder};
use rustix::io::Errno;
use std::{
    io::{self, ErrorKind},
    ops::Range,
    path::PathBuf,
    sync::Arc,
};

pub struct FolderHandle {
    pub disk: SimulatedDisk,
    pub path: PathBuf,
}

impl DiskFolder for FolderHandle {
    fn sync(&self) -> io::Result<()> {
        let (disk, path) = (&mut *self.disk.0.lock(), &*self.path);
        disk.change().inspect_err(|_| disk.sync_failed = true)?;
        if disk.ignore_syncs.is_some_and(|name| path.ends_with(name)) {
            return Ok(());
        }
        disk.synced_names.retain(|file, _| file.parent() != Some(path));
        disk.synced_names.extend(disk.names.clone().into_iter().filter(|(file, _)| file.parent() == Some(path)));
        Ok(())
    }
}

pub struct Handle {
    pub disk: SimulatedDisk,
    pub file: usize,
    pub path: PathBuf,
}

impl Content {
    /// The file as a sync would leave it on the disk.
    pub fn written_back(&self) -> Arc<Vec<u8>> {
        let mut bytes = self.now.clone();
        for sector in &self.dropped {
            for (at, byte) in Arc::make_mut(&mut bytes).iter_mut().enumerate().skip(sector * SECTOR).take(SECTOR) {
                *byte = self.synced.get(at).copied().unwrap_or(0);
            }
        }
        bytes
    }

    /// As Linux does after a failed sync: what was to be written stays in the cache, and counts as written.
    fn drop_unsynced(&mut self) {
        let mut old = self.synced.chunks(SECTOR);
        let differing = self.now.chunks(SECTOR).enumerate().filter(|(_, new)| old.next() != Some(new));
        self.dropped.extend(differing.map(|(sector, _)| sector));
    }

    fn lengthen(&mut self, length: usize) {
        if length > self.now.len() {
            let mut longer = vec![0; length];
            longer[..self.now.len()].copy_from_slice(&self.now);
            self.now = longer.into();
        }
    }
}

impl DiskFile for Handle {
    fn read_at(&self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        let mut disk = self.disk.0.lock();
        disk.attempt(Operation::Read)?;
        let rest = disk.contents[self.file].now.get(offset as usize..).unwrap_or_default();
        Ok(rest[..length.min(rest.len())].to_vec())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut disk = self.disk.0.lock();
        let (start, size) = (offset as usize, disk.contents[self.file].now.len());
        let operation = if start + bytes.len() > size { Operation::Lengthen } else { Operation::Overwrite };
        let (mut outcome, mut length) = (disk.change().and_then(|()| disk.attempt(operation)), bytes.len());
        match outcome {
            Ok(()) => {}
            Err(_) if disk.fails_from.is_none() => length /= 2,
            Err(_) => return outcome,
        }
        let limits = [
            (disk.free().saturating_add(size as u64), Errno::NOSPC),
            (disk.file_limit.unwrap_or(u64::MAX), Errno::FBIG),
        ];
        for (limit, error) in limits {
            if offset + length as u64 > limit {
                (outcome, length) = (Err(error.into()), limit.saturating_sub(offset) as usize);
            }
        }
        if length > 0 {
            let content = &mut disk.contents[self.file];
            content.lengthen(start + length);
            Arc::make_mut(&mut content.now)[start..start + length].copy_from_slice(&bytes[..length]);
            content.dropped.retain(|sector| !(start / SECTOR..(start + length).div_ceil(SECTOR)).contains(sector));
        }
        outcome
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.disk.0.lock().contents[self.file].now.len() as u64)
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        let mut disk = self.disk.0.lock();
        disk.change().and_then(|()| disk.attempt(Operation::Other))?;
        Arc::make_mut(&mut disk.contents[self.file].now).resize(size as usize, 0);
        Ok(())
    }

    fn allocate(&self, range: Range<u64>) -> io::Result<()> {
        let mut disk = self.disk.0.lock();
        let Some(more @ 1..) = range.end.checked_sub(disk.contents[self.file].now.len() as u64) else { return Ok(()) };
        disk.change().and_then(|()| disk.attempt(Operation::Lengthen))?;
        if disk.file_limit.is_some_and(|limit| range.end > limit) {
            return Err(Errno::FBIG.into());
        }
        if more > disk.free() {
            return Err(ErrorKind::StorageFull.into());
        }
        disk.contents[self.file].lengthen(range.end as usize);
        Ok(())
    }

    fn punch_hole(&self, range: Range<u64>) -> io::Result<()> {
        let mut disk = self.disk.0.lock();
        disk.change().and_then(|()| disk.attempt(Operation::Other))?;
        let (content, range) = (&mut disk.contents[self.file], range.start as usize..range.end as usize);
        content.holes.extend(range.start.div_ceil(ALIGNMENT)..range.end / ALIGNMENT);
        Arc::make_mut(&mut content.now)[range].fill(0);
        Ok(())
    }

    fn drop_cache(&self) -> io::Result<()> {
        let content = &mut self.disk.0.lock().contents[self.file];
        content.now = content.written_back();
        content.dropped.clear();
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        drop(self.disk.1.read());
        let mut disk = self.disk.0.lock();
        let mut outcome = disk.change();
        if std::mem::take(&mut disk.fail_next_sync) {
            outcome = Err(io::Error::other("input/output error"));
        }
        let ignored = disk.ignore_syncs.is_some_and(|extension| self.path.extension().unwrap_or_default() == extension);
        let has_power = disk.fails_from.is_none();
        disk.sync_failed |= outcome.is_err();
        let content = &mut disk.contents[self.file];
        match outcome {
            Ok(()) if !ignored => content.synced = content.written_back(),
            Err(_) if has_power => content.drop_unsynced(),
            _ => {}
        }
        outcome
    }
}
