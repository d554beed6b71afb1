//! The VCF: an append-only series of files that is the truth about every batch.
//!
//! A transaction is applied whole or not at all. A full disk refuses it and nothing else; any other
//! failed write or sync stops the repository's writes.

use super::{
    Error, Result,
    disk::File,
    entry::Entry,
    files::{At, Files, HEADER, Kind},
    frames::{self, Place, Position},
    group::GroupSync,
};
use parking_lot::Mutex;
use std::{
    collections::HashMap,
    ops::Range,
    path::{Path, PathBuf},
    sync::Arc,
};

const FILE_SIZE: u32 = 16 << 20;
/// The file is filled with zeros ahead of the records. A sync then has no metadata to write, and a
/// full disk shows itself before a record is half written.
const GROWTH: u64 = 128 << 10;
const OPEN_READERS: usize = 32;
/// Entries with no more than this between them are read together, up to `SWEEP` bytes at a time.
const NEAR: u32 = 4 << 10;
const SWEEP: u32 = 256 << 10;

pub struct Journal {
    files: Arc<Files>,
    tail: Mutex<Tail>,
    pub group: GroupSync,
    readers: Mutex<HashMap<u32, File>>,
}

struct Tail {
    path: Arc<Path>,
    file: File,
    end: Position,
    durable: u32,
    size: u64,
    /// The size of the files before this one that are still needed.
    earlier: u64,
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
            Some(last) => Self::reopen(&files, *last)?,
            None => Self::create(&files, 1)?,
        };
        Ok(Self { files, tail: Mutex::new(tail), group: GroupSync::default(), readers: Mutex::default() })
    }

    fn create(files: &Files, number: u32) -> Result<Tail> {
        let path = path(files, number);
        let file = files.create(&path, Kind::Journal)?;
        files.sync_new(&path, &file)?;
        Ok(Tail {
            path: path.into(),
            file,
            end: Position::first_in(number),
            durable: HEADER as u32,
            size: HEADER as u64,
            earlier: 0,
        })
    }

    fn reopen(files: &Files, number: u32) -> Result<Tail> {
        let path = path(files, number);
        let file = files.reopen(&path, Kind::Journal)?;
        let end = files.cut_torn_tail(&path, &file, number)?;
        Ok(Tail { size: file.size().at(&path)?, path: path.into(), file, end, durable: end.offset, earlier: 0 })
    }

    pub fn end(&self) -> Position {
        self.tail.lock().end
    }

    /// The bytes written to the files that are still needed.
    pub fn size(&self) -> u64 {
        let tail = self.tail.lock();
        tail.earlier + u64::from(tail.end.offset)
    }

    /// Takes note that the files before `first` are no longer needed, and returns them.
    pub fn begin_at(&self, first: u32) -> Result<Vec<PathBuf>> {
        let (mut tail, mut earlier) = (self.tail.lock(), 0);
        for number in first..tail.end.file {
            earlier += self.files.size(&path(&self.files, number))?.unwrap_or(0);
        }
        tail.earlier = earlier;
        let spent = numbers(&self.files)?.into_iter().filter(|number| *number < first);
        Ok(spent.map(|number| path(&self.files, number)).collect())
    }

    /// A removed file takes up space for as long as it is open.
    pub fn close_readers(&self) {
        self.readers.lock().clear();
    }

    /// Goes on in a new file, and returns where that begins.
    pub fn turn_over(&self) -> Result<Position> {
        let mut tail = self.tail.lock();
        self.next_file(&mut tail).map(|()| tail.end)
    }

    fn next_file(&self, tail: &mut Tail) -> Result<()> {
        self.files.sync(&tail.path, &tail.file)?;
        *tail = Tail { earlier: tail.earlier + tail.size, ..Self::create(&self.files, tail.end.file + 1)? };
        Ok(())
    }

    /// Writes one transaction, not yet durably, and returns where each entry lies.
    pub fn append(&self, entries: &[Entry]) -> Result<Vec<Place>> {
        let payloads: Vec<Vec<u8>> = entries.iter().map(super::pack).collect();
        let mut tail = self.tail.lock();
        self.files.writable()?;
        if tail.end.offset >= FILE_SIZE {
            self.next_file(&mut tail)?;
        }
        self.write(&mut tail, &payloads)
    }

    fn write(&self, tail: &mut Tail, payloads: &[Vec<u8>]) -> Result<Vec<Place>> {
        let size = payloads.iter().map(|payload| frames::HEAD + payload.len()).sum();
        let (mut out, mut places) = (Vec::with_capacity(size), Vec::new());
        for (at, payload) in payloads.iter().enumerate() {
            places.push(frames::encode(&mut out, tail.end, payload, tail.durable, at + 1 == payloads.len()));
        }
        let end = u64::from(tail.end.offset) + out.len() as u64;
        self.grow(tail, end)?;
        self.files.vital(&tail.path, tail.file.write_at(tail.end.offset.into(), &out))?;
        tail.end.offset = end as u32;
        Ok(places)
    }

    fn grow(&self, tail: &mut Tail, needed: u64) -> Result<()> {
        if needed > tail.size {
            let size = needed.next_multiple_of(GROWTH);
            tail.file.write_at(tail.size, &vec![0; (size - tail.size) as usize]).at(&tail.path)?;
            tail.size = size;
        }
        Ok(())
    }

    /// Makes sure that a full disk will not refuse this many more records.
    pub fn reserve(&self, records: usize) -> Result<()> {
        let mut tail = self.tail.lock();
        let needed = u64::from(tail.end.offset) + GROWTH / 2 + 1024 * records as u64;
        self.grow(&mut tail, needed)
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
            if tail.end.file == end.file {
                tail.durable = end.offset;
                // An empty frame vouches for the sync, so that damage to the last records cannot
                // pass for a torn tail. The records are durable whether or not it can be written.
                let _ = self.write(&mut tail, &[Vec::new()]);
            }
            Ok(())
        })
    }

    fn read_at(&self, start: Position, length: u32) -> Result<Vec<u8>> {
        let mut readers = self.readers.lock();
        let file = match readers.get(&start.file) {
            Some(file) => file.clone(),
            None => {
                if readers.len() == OPEN_READERS {
                    readers.clear();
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
