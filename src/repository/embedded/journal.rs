//! The VCF: an append-only series of files that is the truth about every batch.
//!
//! A transaction is applied whole or not at all. A failed write refuses it and nothing else.

use super::{
    Error, Result,
    disk::File,
    entry::Entry,
    files::{At, Files, HEADER, Kind},
    frames::{self, Place, Position},
    group::GroupSync,
    reserve::{Priority, Reserve},
    tail::{Tail, is_size_limit},
};
use parking_lot::Mutex;
use std::{
    collections::HashMap,
    ops::Range,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

const FILE_SIZE: u32 = 16 << 20;
/// While no new file can be made, the last one goes on up to this size.
const LARGEST_FILE: u32 = 256 << 20;
const OPEN_READERS: usize = 32;
/// Entries with no more than this between them are read together, up to `SWEEP` bytes at a time.
const NEAR: u32 = 4 << 10;
const SWEEP: u32 = 256 << 10;

pub struct Journal {
    files: Arc<Files>,
    tail: Mutex<Tail>,
    /// The size of the files before the last that are still needed. It changes under the lock of `tail`.
    earlier: AtomicU64,
    pub group: GroupSync,
    /// The two latest files stay open, so that the end of a send can be recorded without a descriptor.
    readers: Mutex<HashMap<u32, File>>,
}

/// A range of a journal file that was durable and cannot be read.
pub struct Damage {
    pub file: u32,
    pub path: PathBuf,
    pub range: Range<usize>,
    pub bytes: Vec<u8>,
}

impl Damage {
    pub fn error(&self) -> Error {
        Error::Damaged { path: self.path.clone(), offset: self.range.start as u64 }
    }

    pub fn set_aside(&self, files: &Files) -> Result<PathBuf> {
        files.set_aside(&format!("vcf-at-{}", self.range.start), &self.bytes)
    }
}

/// The numbers of the journal's files, in order.
pub fn numbers(files: &Files) -> Result<Vec<u32>> {
    files.numbered(&files.root.join("vcf"), ".jnl")
}

pub fn path(files: &Files, number: u32) -> PathBuf {
    files.root.join(format!("vcf/{number:08}.jnl"))
}

impl Journal {
    /// Opens the journal and cuts off a torn tail. Everything left is durable.
    pub fn open(files: Arc<Files>) -> Result<Self> {
        let tail = match numbers(&files)?.last() {
            Some(last) => Tail::reopen(&files, &path(&files, *last), *last)?,
            None => Tail::create(&files, &path(&files, 1), 1, Reserve::default())?,
        };
        let readers = Mutex::new(HashMap::from([(tail.end.file, tail.file.clone())]));
        Ok(Self { files, tail: Mutex::new(tail), earlier: 0.into(), group: GroupSync::default(), readers })
    }

    pub fn end(&self) -> Position {
        self.tail.lock().end
    }

    /// The bytes written to the files that are still needed.
    pub fn size(&self) -> u64 {
        let tail = self.tail.lock();
        self.earlier.load(Relaxed) + u64::from(tail.end.offset)
    }

    /// Takes note that the files before `first` are no longer needed, and returns them.
    pub fn begin_at(&self, first: u32) -> Result<Vec<PathBuf>> {
        let (tail, mut earlier) = (self.tail.lock(), 0);
        for number in first..tail.end.file {
            earlier += self.files.size(&path(&self.files, number))?.unwrap_or(0);
        }
        self.earlier.store(earlier, Relaxed);
        let spent = numbers(&self.files)?.into_iter().filter(|number| *number < first);
        Ok(spent.map(|number| path(&self.files, number)).collect())
    }

    /// A removed file takes up space for as long as it is open.
    pub fn close_reader(&self, removed: &std::path::Path) {
        self.readers.lock().retain(|number, _| path(&self.files, *number) != removed);
    }

    /// Goes on in a new file, and returns where that begins.
    pub fn turn_over(&self) -> Result<Position> {
        let mut tail = self.tail.lock();
        self.next_file(&mut tail).map(|()| tail.end)
    }

    fn next_file(&self, tail: &mut Tail) -> Result<()> {
        tail.wipe(&self.files)?;
        self.files.sync(&tail.path, &tail.file)?;
        let number = tail.end.file + 1;
        let mut next = Tail::create(&self.files, &path(&self.files, number), number, tail.reserve)?;
        next.short = tail.short;
        self.readers.lock().insert(number, next.file.clone());
        self.earlier.fetch_add(tail.end.offset.into(), Relaxed);
        std::mem::replace(tail, next).finish();
        Ok(())
    }

    /// Writes one transaction, not yet durably, and returns where each entry lies.
    pub fn append(&self, entries: &[Entry], priority: Priority) -> Result<Vec<Place>> {
        let payloads: Vec<Vec<u8>> = entries.iter().map(super::pack).collect();
        self.in_last_file(|tail| tail.write(&self.files, &payloads, priority))
    }

    /// Fails unless so many bytes can be written without touching the share for erasing.
    pub fn has_room(&self, bytes: u64) -> Result<()> {
        self.in_last_file(|tail| tail.make_room(&self.files, bytes, Priority::Normal))
    }

    fn in_last_file<T>(&self, work: impl Fn(&mut Tail) -> Result<T>) -> Result<T> {
        let mut tail = self.tail.lock();
        self.files.writable()?;
        if tail.end.offset >= FILE_SIZE
            && let Err(error) = self.next_file(&mut tail)
            && (tail.end.offset >= LARGEST_FILE || self.files.writable().is_err())
        {
            return Err(error);
        }
        match work(&mut tail) {
            Err(error) if is_size_limit(&error) && tail.end.offset > HEADER as u32 => {
                self.next_file(&mut tail).and_then(|()| work(&mut tail))
            }
            outcome => outcome,
        }
    }

    /// Sets how much is kept back from the next write on.
    pub fn keep_back(&self, reserve: Reserve) {
        self.tail.lock().reserve = reserve;
    }

    /// Makes the reserve whole, if it has been short and there is room now.
    pub fn restore_reserve(&self) {
        let mut tail = self.tail.lock();
        if tail.short && self.files.writable().is_ok() {
            let _ = tail.make_room(&self.files, 0, Priority::High);
        }
    }

    /// Gives back what the reserve no longer needs.
    pub fn trim(&self) {
        self.tail.lock().trim();
    }

    /// Makes every transaction appended so far durable.
    pub fn sync(&self) -> Result<()> {
        self.group.run(&self.files, || {
            let (path, file, end) = {
                let tail = self.tail.lock();
                (tail.path.clone(), tail.file.clone(), tail.end)
            };
            self.files.sync(&path, &file)?;
            let mut tail = self.tail.lock();
            if tail.end.file == end.file && end.offset > tail.durable + frames::HEAD as u32 {
                tail.durable = end.offset;
                // An empty frame vouches for the sync, so that damage to the last records cannot
                // pass for a torn tail. The records are durable whether or not it can be written.
                let _ = tail.write(&self.files, &[Vec::new()], Priority::High);
            }
            Ok(())
        })
    }

    fn read_at(&self, start: Position, length: u32) -> Result<Vec<u8>> {
        let mut readers = self.readers.lock();
        let file = match readers.get(&start.file) {
            Some(file) => file.clone(),
            None => {
                if readers.len() >= OPEN_READERS {
                    let latest = readers.keys().copied().max().unwrap_or(0);
                    readers.retain(|number, _| number + 1 >= latest);
                }
                let (file, _) = self.files.open(&path(&self.files, start.file), Kind::Journal)?;
                readers.entry(start.file).or_insert(file).clone()
            }
        };
        drop(readers);
        let read = file.read_at(start.offset.into(), length as usize);
        read.or_else(|error| Err(error).at(&path(&self.files, start.file)))
    }

    pub fn read(&self, Place { start, length }: Place) -> Result<Entry> {
        let bytes = self.read_at(start, length)?;
        let entry = frames::decode(&bytes, start).and_then(|frame| rmp_serde::from_slice(frame.payload).ok());
        entry.ok_or_else(|| self.damaged(start))
    }

    fn damaged(&self, at: Position) -> Error {
        Error::Damaged { path: path(&self.files, at.file), offset: at.offset.into() }
    }

    /// Hands over these entries in the journal's order.
    pub fn read_many(&self, mut places: Vec<Place>, mut each: impl FnMut(Entry, Place)) -> Result<()> {
        places.sort_unstable_by_key(|place| place.start);
        let sweep = |place: &Place| (place.start.file, place.start.offset / SWEEP);
        let together =
            |one: &Place, next: &Place| sweep(one) == sweep(next) && next.start.offset <= one.end().offset + NEAR;
        for places in places.chunk_by(together) {
            let (start, end) = (places[0].start, places[places.len() - 1].end());
            let bytes = self.read_at(start, end.offset - start.offset)?;
            for place in places {
                let rest = bytes.get((place.start.offset - start.offset) as usize..).unwrap_or_default();
                let frame = frames::decode(rest, place.start).ok_or_else(|| self.damaged(place.start))?;
                each(self.decode(frame.payload, *place)?, *place);
            }
        }
        Ok(())
    }

    /// The payload's checksum is right, so only a later release can have written what we cannot decode.
    pub fn decode(&self, payload: &[u8], place: Place) -> Result<Entry> {
        let version = super::files::FORMAT_VERSION + 1;
        rmp_serde::from_slice(payload).map_err(|_| Error::Newer { path: path(&self.files, place.start.file), version })
    }

    /// Hands over every entry in a stretch, and returns what could not be read.
    pub fn replay(
        &self,
        stretch: Range<Position>,
        mut each: impl FnMut(Entry, Place) -> Result<()>,
    ) -> Result<Vec<Damage>> {
        self.payloads(stretch, |payload, place| each(self.decode(payload, place)?, place))
    }

    /// The same, without decoding them.
    pub fn payloads(
        &self,
        stretch: Range<Position>,
        mut each: impl FnMut(&[u8], Place) -> Result<()>,
    ) -> Result<Vec<Damage>> {
        let (from, end, mut damage) = (stretch.start, stretch.end, Vec::new());
        for number in from.file..=end.file {
            let path = path(&self.files, number);
            let (file, sound) = self.files.open(&path, Kind::Journal)?;
            let base = from.max(Position::first_in(number));
            if !sound && base == Position::first_in(number) {
                damage.push(Damage {
                    file: number,
                    path: path.clone(),
                    range: 0..HEADER,
                    bytes: file.read_at(0, HEADER).at(&path)?,
                });
            }
            let size = if number == end.file { end.offset as usize } else { file.size().at(&path)? as usize };
            let origin = base.offset as usize;
            let bytes = file.read_at(origin as u64, size.saturating_sub(origin)).at(&path)?;
            let scan = frames::scan(&bytes, base, true);
            for frame in scan.frames.iter().filter(|frame| !frame.payload.is_empty()) {
                each(frame.payload, frame.place)?;
            }
            damage.extend(scan.damage.into_iter().map(|range| Damage {
                file: number,
                path: path.clone(),
                bytes: bytes[range.start - origin..range.end - origin].to_vec(),
                range,
            }));
        }
        Ok(damage)
    }
}
