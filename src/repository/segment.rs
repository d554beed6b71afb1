//! Batch data in a VBQ. It is cut into blocks, each followed by its checksum.
//!
//! A batch shorter than one block goes to the VBQ's shared segment, in one write. A longer one gets a
//! segment of its own, so no upload waits for another.

use super::{
    Error, Result,
    disk::File,
    entry::Extent,
    files::{At, Files, GroupSync, HEADER, Kind},
};
use crate::batch::{Arrival, VbqId};
use parking_lot::Mutex;
use std::{
    collections::HashMap,
    io::ErrorKind,
    path::{Path, PathBuf},
    sync::Arc,
};

pub const BLOCK: usize = 256 << 10;
pub const CHECK: usize = 4;
const SHARED_SIZE: u64 = 64 << 20;
/// Write-back is started this often, so that the final sync finds little to do.
const WRITEBACK_BLOCKS: u64 = 16;

/// Whose data, and in which VBQ.
#[derive(Debug, Clone, Copy)]
pub struct Owner {
    pub vbq: VbqId,
    pub arrival: Arrival,
}

impl Owner {
    /// Mixed into each checksum, so that a sound block of another batch or place does not pass.
    fn salt(self, block: u64) -> u32 {
        crc32fast::hash(&(u128::from(self.arrival.0) << 64 | u128::from(block)).to_le_bytes())
    }

    /// Appends the block's checksum, and returns that of the data alone.
    fn seal(self, block: u64, data: &mut Vec<u8>) -> crc32fast::Hasher {
        let mut crc = crc32fast::Hasher::new();
        crc.update(data);
        data.extend((crc.clone().finalize() ^ self.salt(block)).to_le_bytes());
        crc
    }
}

/// Data that is on disk and synced.
#[derive(Debug, Clone, Copy, Default)]
pub struct Stored {
    pub extent: Extent,
    pub checksum: u32,
}

struct Shared {
    number: u32,
    file: File,
    group: GroupSync,
}

pub struct Segments {
    files: Arc<Files>,
    /// Each VBQ's shared segment, and where its next batch goes.
    shared: Mutex<HashMap<VbqId, (Arc<Shared>, u64)>>,
}

pub fn folder(root: &Path, vbq: VbqId) -> PathBuf {
    root.join(vbq.to_string().to_lowercase())
}

impl Segments {
    pub fn new(files: Arc<Files>) -> Self {
        Self { files, shared: Mutex::default() }
    }

    pub fn path(&self, owner: Owner, shared: Option<u32>) -> PathBuf {
        let name = shared.map_or_else(|| format!("{:012}.batch", owner.arrival.0), |number| format!("{number:08}.seg"));
        folder(&self.files.root, owner.vbq).join(name)
    }

    fn reserve(&self, owner: Owner, length: u64) -> Result<(Arc<Shared>, u64)> {
        let mut all = self.shared.lock();
        let (segment, offset) = match all.get(&owner.vbq) {
            Some((segment, end)) if *end < SHARED_SIZE => (segment.clone(), *end),
            Some((full, _)) => self.open_shared(owner, full.number + 1, true)?,
            None => match self.files.numbered(&folder(&self.files.root, owner.vbq), ".seg")?.last() {
                Some(last) => self.open_shared(owner, *last, false)?,
                None => self.open_shared(owner, 1, true)?,
            },
        };
        all.insert(owner.vbq, (segment.clone(), offset + length));
        Ok((segment, offset))
    }

    fn open_shared(&self, owner: Owner, number: u32, new: bool) -> Result<(Arc<Shared>, u64)> {
        let path = self.path(owner, Some(number));
        if new {
            self.files.create(&path, Kind::Segment)?;
        }
        let file = self.files.reopen(&path, Kind::Segment)?;
        let end = file.size().at(&path)?;
        Ok((Arc::new(Shared { number, file, group: GroupSync::default() }), end))
    }

    fn store_shared(&self, owner: Owner, mut data: Vec<u8>) -> Result<Stored> {
        let length = data.len() as u64;
        let checksum = owner.seal(0, &mut data).finalize();
        let (segment, offset) = self.reserve(owner, data.len() as u64)?;
        let path = self.path(owner, Some(segment.number));
        segment.file.write_at(offset, &data).at(&path)?;
        segment.group.run(&self.files, || self.files.sync(&path, &segment.file))?;
        Ok(Stored { extent: Extent { shared: Some(segment.number), offset, length }, checksum })
    }

    fn create_own(&self, path: &Path, owner: Owner) -> Result<File> {
        match self.files.create(path, Kind::Segment) {
            // The records of an earlier batch were lost to a power cut or to damage. Its data is kept.
            Err(Error::Io { source, .. }) if source.kind() == ErrorKind::AlreadyExists => {
                let folder = self.files.root.join("damaged");
                self.files.disk.create_dir(&folder).at(&folder)?;
                let earlier = self.files.disk.list(&folder).at(&folder)?.len();
                let aside = folder.join(format!("{}-{}-{earlier}.batch", owner.vbq, owner.arrival.0));
                self.files.disk.rename(path, &aside).at(path)?;
                self.files.create(path, Kind::Segment)
            }
            created => created,
        }
    }

    pub fn remove_own(&self, owner: Owner) {
        let _ = self.files.disk.remove(&self.path(owner, None));
    }

    pub fn reader(&self, owner: Owner, extent: Extent) -> Blocks {
        Blocks { files: self.files.clone(), path: self.path(owner, extent.shared), file: None, owner, extent, next: 0 }
    }

    /// The sound blocks that an interrupted upload left behind.
    pub fn salvage(&self, owner: Owner) -> Result<Stored> {
        let mut extent = Extent { shared: None, offset: HEADER as u64, length: u64::MAX };
        let (mut blocks, mut crc) = (self.reader(owner, extent), crc32fast::Hasher::new());
        while let Ok(Some(block)) = blocks.read() {
            crc.update(&block);
        }
        extent.length = blocks.next * BLOCK as u64;
        if let Some(file) = &blocks.file {
            self.files.sync_new(&blocks.path, file)?;
        }
        Ok(Stored { extent, checksum: crc.finalize() })
    }
}

/// Writes one batch's blocks, in order.
pub struct Writer {
    owner: Owner,
    file: Option<File>,
    blocks: u64,
    length: u64,
    crc: crc32fast::Hasher,
}

impl Writer {
    pub fn new(owner: Owner) -> Self {
        Self { owner, file: None, blocks: 0, length: 0, crc: crc32fast::Hasher::new() }
    }

    /// Writes a block to the batch's own segment, and empties `data`. Only the last may be short.
    pub fn write(&mut self, segments: &Segments, data: &mut Vec<u8>) -> Result<()> {
        segments.files.has_room()?;
        let path = segments.path(self.owner, None);
        let file = match &self.file {
            Some(file) => file,
            None => self.file.insert(segments.create_own(&path, self.owner)?),
        };
        let offset = |block: u64| HEADER as u64 + block * (BLOCK + CHECK) as u64;
        let (length, crc) = (data.len() as u64, self.owner.seal(self.blocks, data));
        file.write_at(offset(self.blocks), data).at(&path)?;
        data.clear();
        self.crc.combine(&crc);
        (self.blocks, self.length) = (self.blocks + 1, self.length + length);
        if self.blocks.is_multiple_of(WRITEBACK_BLOCKS) {
            let start = offset(self.blocks - WRITEBACK_BLOCKS);
            file.start_writeback(start, offset(self.blocks) - start);
        }
        Ok(())
    }

    /// Writes the rest, which is less than a block, and syncs.
    pub fn finish(mut self, segments: &Segments, mut rest: Vec<u8>) -> Result<Stored> {
        if self.file.is_none() {
            return if rest.is_empty() { Ok(Stored::default()) } else { segments.store_shared(self.owner, rest) };
        }
        if !rest.is_empty() {
            self.write(segments, &mut rest)?;
        }
        if let Some(file) = &self.file {
            segments.files.sync_new(&segments.path(self.owner, None), file)?;
        }
        let extent = Extent { shared: None, offset: HEADER as u64, length: self.length };
        Ok(Stored { extent, checksum: self.crc.finalize() })
    }
}

/// Reads one batch's blocks. None is returned before its checksum has been checked.
pub struct Blocks {
    files: Arc<Files>,
    path: PathBuf,
    file: Option<File>,
    owner: Owner,
    extent: Extent,
    next: u64,
}

impl Blocks {
    pub fn is_done(&self) -> bool {
        self.next * BLOCK as u64 >= self.extent.length
    }

    pub fn read(&mut self) -> Result<Option<Vec<u8>>> {
        if self.is_done() {
            return Ok(None);
        }
        let length = (self.extent.length - self.next * BLOCK as u64).min(BLOCK as u64) as usize;
        let offset = self.extent.offset + self.next * (BLOCK + CHECK) as u64;
        let damaged = || Error::Damaged { path: self.path.clone(), offset };
        let file = match &self.file {
            Some(file) => file,
            None => match self.files.open(&self.path, Kind::Segment) {
                Err(Error::Io { source, .. }) if source.kind() == ErrorKind::NotFound => return Err(damaged()),
                opened => self.file.insert(opened?.0),
            },
        };
        let mut data = file.read_at(offset, length + CHECK).at(&self.path)?;
        let (block, check) = data.split_at_checked(length).ok_or_else(damaged)?;
        if check != (crc32fast::hash(block) ^ self.owner.salt(self.next)).to_le_bytes() {
            return Err(damaged());
        }
        data.truncate(length);
        self.next += 1;
        Ok(Some(data))
    }
}
