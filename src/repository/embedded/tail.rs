//! The journal's last file, in which the records are followed by zeros: the [`Reserve`].

use super::{
    Error, Result,
    disk::File,
    files::{At, Files, HEADER, Kind},
    frames::{self, Place, Position},
    reserve::{Priority, Reserve},
};
use crate::message;
use std::{path::Path, sync::Arc};

/// The file grows in steps of this much. The step in use is written with zeros, so that a sync has no metadata to write.
const GROWTH: u64 = 128 << 10;

pub struct Tail {
    pub path: Arc<Path>,
    pub file: File,
    pub end: Position,
    pub durable: u32,
    pub reserve: Reserve,
    /// The reserve could not be made whole, and the console has been told.
    pub short: bool,
    size: u64,
    /// How many bytes after `end` a failed write may have touched.
    spoilt: usize,
}

impl Tail {
    /// The file takes its name only once it has its reserve.
    pub fn create(files: &Files, path: &Path, number: u32, reserve: Reserve) -> Result<Self> {
        let (file, size) = files.create_durably(path, Kind::Journal, |file| {
            match file.allocate(HEADER as u64..(HEADER as u64 + reserve.whole()).next_multiple_of(GROWTH)).at(path) {
                Ok(()) => file.size().at(path),
                Err(error) if is_size_limit(&error) => file.size().at(path),
                Err(error) => Err(error),
            }
        })?;
        let end = Position::first_in(number);
        Ok(Self { path: path.into(), file, end, durable: end.offset, reserve, short: false, size, spoilt: 0 })
    }

    pub fn reopen(files: &Files, path: &Path, number: u32) -> Result<Self> {
        let (file, end) = files.resume(path, Kind::Journal, number)?;
        let (size, reserve) = (file.size().at(path)?, Reserve::default());
        // A power cut or a copy of the file may have left holes in place of blocks.
        let _ = file.allocate(end.offset.into()..size);
        Ok(Self { path: path.into(), file, end, durable: end.offset, reserve, short: false, size, spoilt: 0 })
    }

    /// Writes one transaction. After a failure no part of it counts, and the next may be written.
    pub fn write(&mut self, files: &Files, payloads: &[Vec<u8>], priority: Priority) -> Result<Vec<Place>> {
        let size = payloads.iter().map(|payload| frames::HEAD + payload.len()).sum();
        let (mut out, mut places) = (Vec::with_capacity(size), Vec::new());
        for (at, payload) in payloads.iter().enumerate() {
            places.push(frames::encode(&mut out, self.end, payload, self.durable, at + 1 == payloads.len()));
        }
        self.wipe(files)?;
        self.make_room(files, size as u64, priority)?;
        let (start, end) = (u64::from(self.end.offset), u64::from(self.end.offset) + size as u64);
        if let Err(error) = self.file.write_at(start, &out) {
            self.spoilt = size;
            let _ = self.wipe(files);
            return Err(error).at(&self.path);
        }
        (self.end.offset, self.size) = (end as u32, self.size.max(end));
        if start == HEADER as u64 || start / GROWTH != end / GROWTH {
            let _ = self.file.write_at(end, &vec![0; (end.next_multiple_of(GROWTH).min(self.size) - end) as usize]);
        }
        Ok(places)
    }

    /// Durably removes what a failed write left. Its frames are sound, so they must never lie beside later ones.
    pub fn wipe(&mut self, files: &Files) -> Result<()> {
        if self.spoilt > 0 {
            files.wipe(&self.path, &self.file, self.end.offset.into(), self.spoilt)?;
            (self.size, self.spoilt) = (self.file.size().at(&self.path)?, 0);
        }
        Ok(())
    }

    /// Makes the reserve whole after so many more bytes, or fails if less is left than `priority` allows.
    pub fn make_room(&mut self, files: &Files, bytes: u64, priority: Priority) -> Result<()> {
        let end = u64::from(self.end.offset) + bytes;
        let wanted = end + self.reserve.whole();
        match if wanted > self.size { self.grow(wanted.next_multiple_of(GROWTH)) } else { Ok(()) } {
            Ok(()) if self.short && files.has_room().is_ok() => {
                self.short = false;
                files.console.say(message::reserve_restored());
                Ok(())
            }
            Ok(()) => Ok(()),
            // That is no lack of space, and a new file gets round it.
            Err(error) if is_size_limit(&error) => self.grow(end),
            Err(error) => {
                if error.is_lack_of_space() && !std::mem::replace(&mut self.short, true) {
                    files.console.say(message::reserve_in_use(error));
                }
                self.grow(end + self.reserve.left_by(priority))
            }
        }
    }

    fn grow(&mut self, size: u64) -> Result<()> {
        if size > self.size {
            self.file.allocate(self.size..size).at(&self.path)?;
            self.size = size;
        }
        Ok(())
    }

    /// Gives back what lies beyond the reserve.
    pub fn trim(&mut self) {
        self.shrink((u64::from(self.end.offset) + self.reserve.whole()).next_multiple_of(GROWTH));
    }

    /// Gives back the reserve too, since a later file has taken over.
    pub fn finish(mut self) {
        self.shrink(self.end.offset.into());
    }

    fn shrink(&mut self, size: u64) {
        if size < self.size && self.file.truncate(size).is_ok() {
            self.size = size;
        }
    }
}

pub fn is_size_limit(error: &Error) -> bool {
    matches!(error, Error::OverLimit { source, .. } if source.kind() == std::io::ErrorKind::FileTooLarge)
}
