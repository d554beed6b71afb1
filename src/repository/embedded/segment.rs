//! Batch data in a VBQ. It is cut into blocks, each sealed by a [`super::guard::Guard`].
//!
//! A batch shorter than one block goes to the VBQ's shared segment, in one write. A longer one gets a
//! segment of its own, so no upload waits for another.

pub use super::guard::BLOCK;
use super::{
    Error, Result,
    disk::File,
    entry::Extent,
    files::{At, DAMAGED, Files, HEADER, Kind},
    group::GroupSync,
    keys::Keys,
    tail::is_size_limit,
    window::Permits,
};
use crate::batch::{Arrival, VbqId};
use parking_lot::Mutex;
use std::{
    collections::HashMap,
    io::ErrorKind,
    path::{Path, PathBuf},
    sync::{Arc, Weak},
};

const SHARED_SIZE: u64 = 64 << 20;
/// A segment that has taken this many batches is filled with zeros ahead of them, so that a sync has no metadata to write.
const BUSY: u64 = 32;
/// Never more than a quarter of the segment, or compaction would take it for dead space.
const AHEAD: u64 = 256 << 10;

/// Whose data, and in which VBQ.
#[derive(Debug, Clone, Copy)]
pub struct Owner {
    pub vbq: VbqId,
    pub arrival: Arrival,
}

/// The bytes of a shared segment that lie in none of these extents.
pub fn unclaimed(bytes: &[u8], mut extents: Vec<Extent>) -> Vec<u8> {
    extents.sort_by_key(|extent| extent.offset);
    let (mut unclaimed, mut at) = (Vec::new(), HEADER);
    for extent in extents {
        unclaimed.extend(bytes.get(at..bytes.len().min(extent.offset as usize)).unwrap_or_default());
        at = (extent.offset + extent.footprint()) as usize;
    }
    unclaimed.extend(bytes.get(at..).unwrap_or_default());
    unclaimed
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
    pub number: u32,
    path: PathBuf,
    file: File,
    group: GroupSync,
}

impl Shared {
    pub fn sync(&self, files: &Files) -> Result<()> {
        self.group.run(files, || files.sync(&self.path, &self.file))
    }

    /// The same, for a task.
    pub async fn synced(self: &Arc<Self>, files: &Arc<Files>, alone: bool) -> Result<()> {
        let (segment, own_files) = (self.clone(), files.clone());
        self.group.join(files, alone, move || segment.sync(&own_files)).await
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
    pub keys: Arc<Keys>,
    pub permits: Permits,
    queues: Mutex<HashMap<VbqId, Queue>>,
    /// Files of failed writes that could not be removed at once.
    leftovers: Mutex<Vec<PathBuf>>,
}

pub fn vbqs() -> impl Iterator<Item = VbqId> {
    (1..=VbqId::MAX).filter_map(VbqId::new)
}

pub fn folder(root: &Path, vbq: VbqId) -> PathBuf {
    root.join(vbq.to_string().to_lowercase())
}

impl Segments {
    pub fn new(files: Arc<Files>, keys: Arc<Keys>) -> Self {
        Self { files, keys, permits: Permits::default(), queues: Mutex::default(), leftovers: Mutex::default() }
    }

    /// An encrypted segment's name has some of its salt, so that a copy under another key can lie beside it.
    pub fn path(&self, owner: Owner, extent: Extent) -> PathBuf {
        let name = match (extent.shared, extent.cipher) {
            (Some(number), _) => return self.shared_path(owner.vbq, number),
            (None, Some(cipher)) => format!("{:012}-{:016x}.batch", owner.arrival.0, cipher.salt[0]),
            (None, None) => format!("{:012}.batch", owner.arrival.0),
        };
        folder(&self.files.root, owner.vbq).join(name)
    }

    pub fn shared_path(&self, vbq: VbqId, number: u32) -> PathBuf {
        folder(&self.files.root, vbq).join(format!("{number:08}.seg"))
    }

    /// The numbers of a VBQ's shared segments, in order.
    pub fn shared_in(&self, vbq: VbqId) -> Result<Vec<u32>> {
        self.files.numbered(&folder(&self.files.root, vbq), ".seg")
    }

    /// The segments of single batches in a VBQ.
    pub fn owned_in(&self, vbq: VbqId) -> Result<Vec<(Owner, PathBuf)>> {
        let folder = folder(&self.files.root, vbq);
        let owned = |name: &String| {
            let arrival = Arrival(name.strip_suffix(".batch")?.split('-').next()?.parse().ok()?);
            Some((Owner { vbq, arrival }, folder.join(name)))
        };
        Ok(self.files.list(&folder)?.iter().filter_map(owned).collect())
    }

    /// Puts no more data in this segment, and tells whether all that is in it has been recorded or given up.
    pub fn retire(&self, vbq: VbqId, number: u32) -> bool {
        let mut queues = self.queues.lock();
        let queue = queues.entry(vbq).or_default();
        queue.floor = queue.floor.max(number + 1);
        queue.filling.take_if(|(segment, _)| segment.number == number);
        queue.opened.iter().filter_map(Weak::upgrade).all(|segment| segment.number != number)
    }

    /// The segment's file, if it is the one that is being filled and that can be told at once.
    pub fn filling(&self, vbq: VbqId, number: u32) -> Option<File> {
        let queues = self.queues.try_lock()?;
        let (segment, _) = queues.get(&vbq)?.filling.as_ref()?;
        (segment.number == number).then(|| segment.file.clone())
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

    /// Returns the segment, not yet synced, and the offset in it.
    pub fn write_shared(&self, vbq: VbqId, block: &[u8]) -> Result<(Arc<Shared>, u64)> {
        let write = || {
            let (segment, offset) = self.reserve(vbq, block.len() as u64)?;
            let written = segment.file.write_at(offset, block).at(&segment.path);
            if written.as_ref().is_err_and(is_size_limit) {
                self.retire(vbq, segment.number);
            }
            written.map(|()| (segment, offset))
        };
        // Under a limit on the size of files, the next segment may take it.
        write().or_else(|error| if is_size_limit(&error) { write() } else { Err(error) })
    }

    pub fn create_own(&self, path: &Path) -> Result<File> {
        match self.files.create(path, Kind::Segment) {
            // The records of an earlier batch were lost to a power cut or to damage. Its data is kept.
            Err(Error::Io { source, .. }) if source.kind() == ErrorKind::AlreadyExists => {
                self.files.move_aside(path, DAMAGED)?;
                self.files.create(path, Kind::Segment)
            }
            created => created,
        }
    }

    pub fn remove_own(&self, owner: Owner, extent: Extent) {
        let path = self.path(owner, Extent { shared: None, ..extent });
        match self.files.disk.remove(&path) {
            Ok(()) => drop(self.files.sync_name(&path)),
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(_) => self.leftovers.lock().push(path),
        }
    }

    pub fn take_leftovers(&self) -> Vec<PathBuf> {
        std::mem::take(&mut self.leftovers.lock())
    }
}
