//! Batch data in a VBQ. It is cut into blocks, each followed by its checksum.
//!
//! A batch shorter than one block goes to the VBQ's shared segment, in one write. A longer one gets a
//! segment of its own, so no upload waits for another.

use super::{
    Error, Result,
    disk::File,
    entry::Extent,
    files::{At, DAMAGED, Files, GroupSync, HEADER, Kind},
};
use crate::batch::{Arrival, VbqId};
use parking_lot::Mutex;
use std::{
    collections::HashMap,
    io::{self, ErrorKind},
    path::{Path, PathBuf},
    sync::{Arc, Weak},
};

pub const BLOCK: usize = 256 << 10;
pub const CHECK: usize = 4;
const SHARED_SIZE: u64 = 64 << 20;
/// A segment that has taken this many batches is filled with zeros ahead of them, so that a sync has no metadata to write.
const BUSY: u64 = 32;
/// Never more than a quarter of the segment, or compaction would take it for dead space.
const AHEAD: u64 = 256 << 10;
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

/// Data that is on disk.
#[derive(Clone, Default)]
pub struct Stored {
    pub extent: Extent,
    pub checksum: u32,
    /// While this is held the segment is not removed, though no record may name the data yet.
    pub segment: Option<Arc<Shared>>,
}

/// A shared segment that is, or lately was, being filled.
pub struct Shared {
    number: u32,
    path: PathBuf,
    file: File,
    group: GroupSync,
}

impl Shared {
    fn sync(&self, files: &Files) -> Result<()> {
        self.group.run(files, || files.sync(&self.path, &self.file))
    }
}

#[derive(Default)]
struct Queue {
    /// The shared segment, and where its next batch goes.
    filling: Option<(Arc<Shared>, u64)>,
    /// No segment below this number takes more data.
    floor: u32,
    opened: Vec<Weak<Shared>>,
    /// How far that segment has been written, and how many batches it has taken since it was opened.
    zeroed: u64,
    taken: u64,
}

pub struct Segments {
    pub files: Arc<Files>,
    queues: Mutex<HashMap<VbqId, Queue>>,
}

pub fn vbqs() -> impl Iterator<Item = VbqId> {
    (1..=VbqId::MAX).filter_map(VbqId::new)
}

pub fn folder(root: &Path, vbq: VbqId) -> PathBuf {
    root.join(vbq.to_string().to_lowercase())
}

impl Segments {
    pub fn new(files: Arc<Files>) -> Self {
        Self { files, queues: Mutex::default() }
    }

    pub fn path(&self, owner: Owner, shared: Option<u32>) -> PathBuf {
        match shared {
            Some(number) => self.shared_path(owner.vbq, number),
            None => folder(&self.files.root, owner.vbq).join(format!("{:012}.batch", owner.arrival.0)),
        }
    }

    pub fn shared_path(&self, vbq: VbqId, number: u32) -> PathBuf {
        folder(&self.files.root, vbq).join(format!("{number:08}.seg"))
    }

    /// The numbers of a VBQ's shared segments, in order.
    pub fn shared_in(&self, vbq: VbqId) -> Result<Vec<u32>> {
        self.files.numbered(&folder(&self.files.root, vbq), ".seg")
    }

    /// Those that have a segment of their own in a VBQ.
    pub fn owners_in(&self, vbq: VbqId) -> Result<Vec<Owner>> {
        let names = self.files.list(&folder(&self.files.root, vbq))?;
        let arrivals = names.iter().filter_map(|name| name.strip_suffix(".batch")?.parse().ok());
        Ok(arrivals.map(|arrival| Owner { vbq, arrival: Arrival(arrival) }).collect())
    }

    /// Puts no more data in this segment, and tells whether all that is in it has been recorded or given up.
    pub fn retire(&self, vbq: VbqId, number: u32) -> bool {
        let mut queues = self.queues.lock();
        let queue = queues.entry(vbq).or_default();
        queue.floor = queue.floor.max(number + 1);
        queue.filling.take_if(|(segment, _)| segment.number == number);
        queue.opened.iter().filter_map(Weak::upgrade).all(|segment| segment.number != number)
    }

    fn reserve(&self, vbq: VbqId, length: u64) -> Result<(Arc<Shared>, u64)> {
        let mut queues = self.queues.lock();
        let queue = queues.entry(vbq).or_default();
        if let Some((full, _)) = queue.filling.take_if(|(_, end)| *end >= SHARED_SIZE) {
            queue.floor = queue.floor.max(full.number + 1);
        }
        let (segment, offset) = match queue.filling.take() {
            Some(filling) => filling,
            None => self.open_shared(vbq, queue)?,
        };
        queue.filling = Some((segment.clone(), offset + length));
        if offset + length > queue.zeroed && queue.taken >= BUSY {
            // Only a help: a disk too full for it says so when the batch itself is written.
            let ahead = AHEAD.min(offset / 4);
            let _ = segment.file.write_at(offset + length, &vec![0; ahead as usize]);
            queue.zeroed = offset + length + ahead;
        }
        queue.taken += 1;
        Ok((segment, offset))
    }

    fn open_shared(&self, vbq: VbqId, queue: &mut Queue) -> Result<(Arc<Shared>, u64)> {
        let last = self.shared_in(vbq)?.pop();
        let number = last.unwrap_or(1).max(queue.floor);
        let path = self.shared_path(vbq, number);
        if last != Some(number) {
            self.files.create(&path, Kind::Segment)?;
        }
        let file = self.files.reopen(&path, Kind::Segment)?;
        let end = file.size().at(&path)?;
        let segment = Arc::new(Shared { number, path, file, group: GroupSync::default() });
        (queue.zeroed, queue.taken) = (end, 0);
        queue.opened.retain(|earlier| earlier.strong_count() > 0);
        queue.opened.push(Arc::downgrade(&segment));
        Ok((segment, end))
    }

    fn write_shared(&self, owner: Owner, mut data: Vec<u8>) -> Result<Stored> {
        let length = data.len() as u64;
        let checksum = owner.seal(0, &mut data).finalize();
        let (segment, offset) = self.reserve(owner.vbq, data.len() as u64)?;
        segment.file.write_at(offset, &data).at(&segment.path)?;
        Ok(Stored { extent: Extent { shared: Some(segment.number), offset, length }, checksum, segment: Some(segment) })
    }

    fn create_own(&self, path: &Path) -> Result<File> {
        match self.files.create(path, Kind::Segment) {
            // The records of an earlier batch were lost to a power cut or to damage. Its data is kept.
            Err(Error::Io { source, .. }) if source.kind() == ErrorKind::AlreadyExists => {
                self.files.move_aside(path, DAMAGED)?;
                self.files.create(path, Kind::Segment)
            }
            created => created,
        }
    }

    pub fn remove_own(&self, owner: Owner) {
        let _ = self.files.remove(&self.path(owner, None));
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
            // A power cut can take the header and leave the blocks.
            if extent.length > 0 {
                file.write_at(0, &Kind::Segment.header()).at(&blocks.path)?;
            }
            self.files.sync_new(&blocks.path, file)?;
        }
        Ok(Stored { extent, checksum: crc.finalize(), segment: None })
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
            None => self.file.insert(segments.create_own(&path)?),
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
    pub fn finish(self, segments: &Segments, rest: Vec<u8>) -> Result<Stored> {
        let stored = self.end(segments, rest)?;
        stored.segment.iter().try_for_each(|segment| segment.sync(&segments.files))?;
        Ok(stored)
    }

    pub fn is_unused(&self) -> bool {
        self.file.is_none()
    }

    /// As `finish`, for a task, when no block has been written.
    pub async fn finish_small(self, segments: &Segments, data: Vec<u8>) -> Result<Stored> {
        let stored = self.end(segments, data)?;
        if let Some(segment) = &stored.segment {
            let (shared, files) = (segment.clone(), segments.files.clone());
            segment.group.join(&segments.files, move || shared.sync(&files)).await?;
        }
        Ok(stored)
    }

    /// As `finish`, but leaves a shared segment unsynced.
    fn end(mut self, segments: &Segments, mut rest: Vec<u8>) -> Result<Stored> {
        if self.file.is_none() {
            return if rest.is_empty() { Ok(Stored::default()) } else { segments.write_shared(self.owner, rest) };
        }
        if !rest.is_empty() {
            self.write(segments, &mut rest)?;
        }
        if let Some(file) = &self.file {
            segments.files.sync_new(&segments.path(self.owner, None), file)?;
        }
        let extent = Extent { shared: None, offset: HEADER as u64, length: self.length };
        Ok(Stored { extent, checksum: self.crc.finalize(), segment: None })
    }
}

/// Copies batches into these segments. Small ones share a sync, and stay pinned until this is dropped.
pub struct Copier<'a> {
    segments: &'a Segments,
    written: Vec<Arc<Shared>>,
}

impl<'a> Copier<'a> {
    pub fn new(segments: &'a Segments) -> Self {
        Self { segments, written: Vec::new() }
    }

    /// Fails as damaged unless the source has this checksum. `count` is told each block's length.
    pub fn copy(&mut self, source: Blocks, checksum: u32, to: Owner, mut count: impl FnMut(u64)) -> Result<Extent> {
        let (mut writer, mut rest) = (Writer::new(to), Vec::new());
        source.each_checked(checksum, |mut block| {
            count(block.len() as u64);
            if block.len() == BLOCK {
                return writer.write(self.segments, &mut block);
            }
            rest = block;
            Ok(())
        })?;
        let Stored { extent, segment, .. } = writer.end(self.segments, rest)?;
        let known = |segment: &Arc<Shared>| self.written.iter().rev().any(|other| Arc::ptr_eq(other, segment));
        self.written.extend(segment.filter(|segment| !known(segment)));
        Ok(extent)
    }

    /// Syncs and closes the segments that have been filled, for a long copy that needs no pins.
    pub fn let_go(&mut self) -> Result<()> {
        if self.written.len() > 1 {
            self.sync()?;
            self.written.clear();
        }
        Ok(())
    }

    pub fn sync(&self) -> Result<()> {
        self.written.iter().try_for_each(|segment| segment.sync(&self.segments.files))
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

    /// Reads to the end, and fails as damaged unless the whole has this checksum.
    pub fn check(self, checksum: u32, mut count: impl FnMut(u64)) -> Result<()> {
        self.each_checked(checksum, |block| {
            count(block.len() as u64);
            Ok(())
        })
    }

    fn each_checked(mut self, checksum: u32, mut each: impl FnMut(Vec<u8>) -> Result<()>) -> Result<()> {
        let mut crc = crc32fast::Hasher::new();
        while let Some(block) = self.read()? {
            crc.update(&block);
            each(block)?;
        }
        if crc.finalize() == checksum {
            Ok(())
        } else {
            Err(Error::Damaged { path: self.path, offset: self.extent.offset })
        }
    }

    pub fn read(&mut self) -> Result<Option<Vec<u8>>> {
        self.read_with(|file, offset, length| file.read_at(offset, length))
    }

    /// The next block, if it is sound and can be had without waiting for the disk.
    pub fn read_cached(&mut self) -> Option<Vec<u8>> {
        self.read_with(|file, offset, length| file.read_cached(offset, length)).ok().flatten()
    }

    fn read_with(&mut self, read: impl FnOnce(&File, u64, usize) -> io::Result<Vec<u8>>) -> Result<Option<Vec<u8>>> {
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
        let mut data = read(file, offset, length + CHECK).at(&self.path)?;
        let (block, check) = data.split_at_checked(length).ok_or_else(damaged)?;
        if check != (crc32fast::hash(block) ^ self.owner.salt(self.next)).to_le_bytes() {
            return Err(damaged());
        }
        data.truncate(length);
        self.next += 1;
        Ok(Some(data))
    }
}
