//! Writing a batch's data: [`Framer`] cuts it into sealed blocks in memory, and [`Writer`] puts those on disk.

use super::{
    Result,
    blocks::Blocks,
    disk::{ALIGNMENT, File},
    entry::{Extent, KeyId},
    files::{At, HEADER, Kind},
    guard::Guard,
    keys::Key,
    segment::{BLOCK, Owner, Segments, Shared, Stored},
    window::{CACHED_BLOCKS, FEW_BLOCKS, MIDDLING, Permit, WIDE, Window},
};
use std::{
    mem,
    sync::Arc,
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

/// While data arrives it is synced in steps of at least this much, so that the final sync finds little to do.
/// The advice that only starts write-back would drop some of it from the cache.
const SYNC_STEP: u64 = 8 << 20;
/// The most that goes into the cache in one write. Linux caches a longer one in longer runs of free memory,
/// which a virtual machine has often given back to its host and must wait for.
const PIECE: usize = 64 << 10;
/// A sender that takes longer than this for a block gains nothing from a wider window.
const BRISK: Duration = Duration::from_millis(10);

/// A stretch of a batch's own segment. It begins at an aligned offset, with the end of the stretch before.
pub struct Stretch {
    window: Window,
    offset: u64,
    past_cache: bool,
}

pub struct Framer {
    guard: Guard,
    window: Window,
    /// Where the window belongs in the batch's own segment.
    offset: u64,
    /// The bytes of the block that is being filled.
    open: usize,
    blocks: u64,
    blocks_in_window: usize,
    crc: crc32fast::Hasher,
    permit: Option<Permit>,
    began: Instant,
}

impl Framer {
    pub fn new(guard: Guard) -> Self {
        let (window, crc) = (Window { bytes: Kind::Segment.header(), start: 0 }, crc32fast::Hasher::new());
        Self {
            guard,
            window,
            offset: 0,
            open: 0,
            blocks: 0,
            blocks_in_window: 0,
            crc,
            permit: None,
            began: Instant::now(),
        }
    }

    pub fn length(&self) -> u64 {
        self.blocks * BLOCK as u64 + self.open as u64
    }

    /// The extent of its data before any is written.
    pub fn blank(&self) -> Extent {
        self.guard.blank()
    }

    fn is_past_cache(&self) -> bool {
        self.permit.is_some() && self.blocks - self.blocks_in_window as u64 >= CACHED_BLOCKS
    }

    fn width(&self) -> usize {
        match self.permit {
            None => 1,
            Some(_) if self.is_past_cache() => WIDE,
            Some(_) => MIDDLING,
        }
    }

    /// Takes from the front of `data`, and tells whether a stretch must be taken before any more.
    pub fn push(&mut self, data: &mut &[u8]) -> bool {
        let (head, rest) = data.split_at(data.len().min(BLOCK - self.open));
        if self.open + head.len() > BLOCK / 4 {
            self.window.bytes.reserve_exact(BLOCK + self.blank().trailer() - self.open);
        }
        self.window.bytes.extend_from_slice(head);
        (self.open, *data) = (self.open + head.len(), rest);
        if self.open == BLOCK {
            self.close_block();
            (self.open, self.blocks, self.blocks_in_window) = (0, self.blocks + 1, self.blocks_in_window + 1);
        }
        self.blocks_in_window == self.width()
    }

    /// Drops a full window that could not be written. The count of blocks goes on, so no nonce comes again.
    pub fn forget(&mut self) {
        (self.window, self.blocks_in_window) = (Window::default(), 0);
    }

    fn close_block(&mut self) {
        let from = self.window.bytes.len() - self.open;
        self.crc.combine(&self.guard.seal(self.blocks, &mut self.window.bytes, from));
    }

    /// The full window. Filling goes on in `spare`.
    pub fn take(&mut self, segments: &Segments, spare: Window) -> Stretch {
        let past_cache = self.is_past_cache();
        let brisk = mem::replace(&mut self.began, Instant::now()).elapsed() < BRISK * self.width() as u32;
        let wanted = brisk && self.blocks >= FEW_BLOCKS;
        self.permit = if wanted { self.permit.take().or_else(|| segments.permits.take()) } else { None };
        let stretch = Stretch { window: mem::replace(&mut self.window, spare), offset: self.offset, past_cache };
        let (aligned, rest) = stretch.window.content().as_chunks::<ALIGNMENT>();
        (self.offset, self.blocks_in_window) = (self.offset + (aligned.len() * ALIGNMENT) as u64, 0);
        self.window.reset(ALIGNMENT + self.width() * (BLOCK + self.blank().trailer()));
        self.window.bytes.extend_from_slice(rest);
        stretch
    }
}

pub struct Writer {
    owner: Owner,
    blank: Extent,
    file: Option<File>,
    /// Where the last step ended, and its sync. If that fails it stops all writes.
    step: u64,
    syncing: Option<JoinHandle<()>>,
}

impl Writer {
    pub fn new(owner: Owner, framer: &Framer) -> Self {
        Self { owner, blank: framer.blank(), file: None, step: 0, syncing: None }
    }

    /// Writes to the batch's own segment, and gives the window back.
    pub fn write(&mut self, segments: &Segments, Stretch { window, offset, past_cache }: Stretch) -> Result<Window> {
        segments.files.has_room()?;
        let (path, bytes) = (segments.path(self.owner, self.blank), window.content());
        let file = match &self.file {
            Some(file) => file,
            None => self.file.insert(segments.create_own(&path)?),
        };
        let end = offset + bytes.len() as u64;
        if past_cache {
            file.write_past_cache(offset, bytes.as_chunks::<ALIGNMENT>().0.as_flattened()).at(&path)?;
        } else {
            for (at, piece) in (offset..).step_by(PIECE).zip(bytes.chunks(PIECE)) {
                file.write_at(at, piece).at(&path)?;
            }
        }
        if !past_cache && end >= self.step + SYNC_STEP && self.syncing.as_ref().is_none_or(JoinHandle::is_finished) {
            let (files, file) = (segments.files.clone(), file.clone());
            (self.step, self.syncing) =
                (end, thread::Builder::new().spawn(move || drop(files.sync(&path, &file))).ok());
        }
        Ok(window)
    }

    /// Writes the rest. A segment of the batch's own is synced; a shared one is not.
    pub fn finish(mut self, segments: &Segments, mut framer: Framer) -> Result<Stored> {
        let length = framer.length();
        if length == 0 {
            return Ok(Stored::default());
        }
        if framer.open > 0 {
            framer.close_block();
        }
        let Framer { window, offset, crc, blocks, .. } = framer;
        if blocks == 0 {
            let (segment, offset) = segments.write_shared(self.owner.vbq, &window.content()[HEADER..])?;
            let extent = Extent { shared: Some(segment.number), offset, length, ..self.blank };
            return Ok(Stored { extent, checksum: crc.finalize(), segment: Some(segment) });
        }
        self.write(segments, Stretch { window, offset, past_cache: false })?;
        if let Some(file) = &self.file {
            segments.files.sync_new(&segments.path(self.owner, self.blank), file)?;
        }
        // The kernel tells only one of two syncs of a failure, and it may have told the step's.
        let _ = self.syncing.map(JoinHandle::join);
        segments.files.writable()?;
        let extent = Extent { shared: None, offset: HEADER as u64, length, ..self.blank };
        Ok(Stored { extent, checksum: crc.finalize(), segment: None })
    }
}

/// Copies batches into these segments, under the key that was current when it was made. Small ones
/// share a sync, and stay pinned until this is dropped.
pub struct Copier<'a> {
    segments: &'a Segments,
    key: Option<Key>,
    written: Vec<Arc<Shared>>,
}

impl<'a> Copier<'a> {
    pub fn new(segments: &'a Segments) -> Self {
        Self { segments, key: segments.keys.current(), written: Vec::new() }
    }

    pub fn key(&self) -> Option<KeyId> {
        self.key.as_ref().map(|key| key.id)
    }

    /// Fails as damaged unless the source has this checksum. `count` is told each block's length.
    pub fn copy(&mut self, source: Blocks, checksum: u32, to: Owner, count: impl FnMut(u64)) -> Result<Extent> {
        let framer = Framer::new(Guard::fresh(self.key.as_ref(), to.arrival)?);
        let blank = framer.blank();
        let copied = self.fill(source, checksum, to, framer, count);
        // Only here is the name of an encrypted segment known before it is finished.
        if copied.is_err() && blank.cipher.is_some() {
            self.segments.remove_own(to, blank);
        }
        copied
    }

    fn fill(
        &mut self,
        source: Blocks,
        checksum: u32,
        to: Owner,
        mut framer: Framer,
        mut count: impl FnMut(u64),
    ) -> Result<Extent> {
        let (mut writer, mut spare) = (Writer::new(to, &framer), Window::default());
        source.each_checked(checksum, |block| {
            count(block.len() as u64);
            if framer.push(&mut &block[..]) {
                spare = writer.write(self.segments, framer.take(self.segments, mem::take(&mut spare)))?;
            }
            Ok(())
        })?;
        let Stored { extent, segment, .. } = writer.finish(self.segments, framer)?;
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
