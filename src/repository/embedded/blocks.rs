//! Reading a batch's data. No block is returned before its checksum or tag has been checked.

use super::{
    Error, Result, blocking,
    disk::{ALIGNMENT, File},
    entry::{Extent, KeyId},
    files::{At, Files, HEADER, Kind},
    guard::Guard,
    joined,
    segment::{BLOCK, Owner, Segments, Stored},
    window::{CACHED_BLOCKS, FEW_BLOCKS, Permit, WIDE, Window},
};
use std::{
    collections::VecDeque,
    io::{self, ErrorKind},
    mem,
    ops::Range,
    path::PathBuf,
    sync::Arc,
};
use tokio::task::JoinHandle;

/// How many windows are being read while one is handed out.
const READS_AHEAD: usize = 2;

pub struct Blocks {
    files: Arc<Files>,
    path: PathBuf,
    file: Option<File>,
    guard: Result<Guard, KeyId>,
    extent: Extent,
    next: u64,
}

impl Segments {
    pub fn reader(&self, owner: Owner, extent: Extent) -> Blocks {
        let guard = self.keys.guard(owner.arrival, extent.cipher);
        Blocks { files: self.files.clone(), path: self.path(owner, extent), file: None, guard, extent, next: 0 }
    }

    /// The same for a transfer, which need not see that the file still has its name.
    pub fn quick_reader(&self, owner: Owner, extent: Extent) -> Blocks {
        Blocks { file: extent.shared.and_then(|number| self.filling(owner.vbq, number)), ..self.reader(owner, extent) }
    }

    /// The sound blocks that an interrupted upload left behind.
    pub fn salvage(&self, owner: Owner, announced: Extent) -> Result<Stored> {
        let mut extent = Extent { shared: None, offset: HEADER as u64, length: u64::MAX, ..announced };
        let mut blocks = self.reader(owner, extent);
        match blocks.file().cloned() {
            Ok(file) => self.files.sync(&blocks.path, &file).and_then(|()| file.drop_cache().at(&blocks.path))?,
            Err(error) if error.is_shortage() => return Err(error),
            Err(_) => {}
        }
        let checksum = blocks.read_while_sound()?;
        extent.length = blocks.next * BLOCK as u64;
        if let Some(file) = &blocks.file {
            // A power cut can take the header and leave the blocks.
            if extent.length > 0 && file.read_at(0, HEADER).at(&blocks.path)? != Kind::Segment.header() {
                file.write_at(0, &Kind::Segment.header()).at(&blocks.path)?;
            }
            self.files.sync_new(&blocks.path, file)?;
        }
        Ok(Stored { extent, checksum, segment: None })
    }
}

impl Blocks {
    fn left(&self) -> u64 {
        self.extent.length.div_ceil(BLOCK as u64) - self.next
    }

    /// Goes to the block that holds this byte of the data, and returns where that begins.
    pub fn seek(&mut self, offset: u64) -> u64 {
        self.next = offset.min(self.extent.length) / BLOCK as u64;
        self.next * BLOCK as u64
    }

    /// Reads to the end, and fails as damaged unless the whole has this checksum.
    pub fn check(self, checksum: u32, mut count: impl FnMut(u64)) -> Result<()> {
        self.each_checked(checksum, |block| {
            count(block.len() as u64);
            Ok(())
        })
    }

    pub fn each_checked(mut self, checksum: u32, mut each: impl FnMut(Vec<u8>) -> Result<()>) -> Result<()> {
        let mut crc = crc32fast::Hasher::new();
        while let Some(block) = self.read()? {
            crc.update(&block);
            each(block)?;
        }
        if crc.finalize() == checksum { Ok(()) } else { Err(self.damaged(0)) }
    }

    /// Reads up to the end or the first block that cannot be read, and returns the checksum of those before it.
    pub fn read_while_sound(&mut self) -> Result<u32> {
        let mut crc = crc32fast::Hasher::new();
        loop {
            match self.read() {
                Ok(Some(block)) => crc.update(&block),
                Err(error) if error.is_shortage() => return Err(error),
                Ok(None) | Err(_) => return Ok(crc.finalize()),
            }
        }
    }

    pub fn read(&mut self) -> Result<Option<Vec<u8>>> {
        self.read_with(|file, offset, length| file.read_at(offset, length))
    }

    /// Where a block lies in the file, with its trailer.
    fn place(&self, block: u64) -> Range<u64> {
        let trailer = self.extent.trailer() as u64;
        let start = self.extent.offset + block * (BLOCK as u64 + trailer);
        start..start + (self.extent.length - block * BLOCK as u64).min(BLOCK as u64) + trailer
    }

    fn damaged(&self, block: u64) -> Error {
        Error::Damaged { path: self.path.clone(), offset: self.place(block).start }
    }

    fn file(&mut self) -> Result<&File> {
        let file = match self.file.take() {
            Some(file) => file,
            None => match self.files.open(&self.path, Kind::Segment) {
                Err(Error::Io { source, .. }) if source.kind() == ErrorKind::NotFound => {
                    return Err(self.damaged(self.next));
                }
                opened => opened?.0,
            },
        };
        Ok(self.file.insert(file))
    }

    fn read_with(&mut self, read: impl FnOnce(&File, u64, usize) -> io::Result<Vec<u8>>) -> Result<Option<Vec<u8>>> {
        if self.left() == 0 {
            return Ok(None);
        }
        let place = self.place(self.next);
        let length = (place.end - place.start) as usize;
        let mut data = read(self.file()?, place.start, length).at(&self.path)?;
        let guard = self.guard.as_ref().map_err(|key| Error::NoKey(*key))?;
        if data.len() != length || !guard.open(self.next, &mut data) {
            return Err(self.damaged(self.next));
        }
        self.next += 1;
        Ok(Some(data))
    }

    /// The next block, for a task. `ahead` must be the same each time, and is of no use after an error.
    pub async fn next(mut self, segments: &Segments, ahead: &mut ReadAhead) -> (Result<Option<Vec<u8>>>, Self) {
        let is_cold = ahead.missed || self.next >= CACHED_BLOCKS;
        if ahead.permit.is_none() && is_cold && self.left() > FEW_BLOCKS {
            (ahead.permit, ahead.asked) = (segments.permits.take(), self.next);
        }
        if ahead.permit.is_some() && self.left() > 0 {
            return (ahead.next(&mut self).await, self);
        }
        *ahead = ReadAhead::default();
        tokio::task::coop::consume_budget().await;
        match self.read_with(|file, offset, length| file.read_cached(offset, length)) {
            Ok(block) => (Ok(block), self),
            Err(_) => {
                ahead.missed = true;
                blocking(move || (self.read(), self)).await
            }
        }
    }
}

/// Windows of a large batch that have been read past the cache, or are being read.
#[derive(Default)]
pub struct ReadAhead {
    /// The last block was not in memory, so most likely neither is the rest.
    missed: bool,
    permit: Option<Permit>,
    /// The first block that has not been asked for.
    asked: u64,
    reads: VecDeque<JoinHandle<io::Result<Filled>>>,
    current: Filled,
}

#[derive(Default)]
struct Filled {
    window: Window,
    offset: u64,
    blocks: Range<u64>,
}

impl ReadAhead {
    async fn next(&mut self, blocks: &mut Blocks) -> Result<Option<Vec<u8>>> {
        if !self.current.blocks.contains(&blocks.next) {
            let (mut window, end) = (mem::take(&mut self.current.window), blocks.next + blocks.left());
            while self.reads.len() <= READS_AHEAD && self.asked < end {
                let range = self.asked..end.min(self.asked + WIDE as u64);
                let offset = blocks.place(range.start).start / ALIGNMENT as u64 * ALIGNMENT as u64;
                let (file, mut window) = (blocks.file()?.clone(), mem::take(&mut window));
                let sealed = BLOCK + blocks.extent.trailer();
                self.asked = range.end;
                self.reads.push_back(tokio::task::spawn_blocking(move || {
                    let room = window.room((WIDE * sealed + ALIGNMENT).next_multiple_of(ALIGNMENT));
                    let read = file.read_past_cache(offset, room)?;
                    window.bytes.truncate(window.start + read);
                    Ok(Filled { window, offset, blocks: range })
                }));
            }
            if let Some(read) = self.reads.pop_front() {
                self.current = joined(read).await.at(&blocks.path)?;
            }
        }
        let Filled { window, offset: first, .. } = &self.current;
        blocks.read_with(|_, offset, length| {
            let rest = window.content().get((offset - first) as usize..).unwrap_or_default();
            Ok(rest[..length.min(rest.len())].to_vec())
        })
    }
}
