//! A backup's list of contents: checksummed lines of MessagePack, replaced in one rename.

use super::{
    Error, Result,
    disk::File,
    entry::{Checkpoint, Note, Record, Volumes},
    files::{At, FORMAT_VERSION, Files, HEADER, Kind},
    frames::{self, HEAD, Position},
    pack,
    segment::Owner,
};
use crate::batch::{Arrival, VbqId, VlfId};
use serde::{Deserialize, Serialize};
use std::path::PathBuf;

pub const NAME: &str = "manifest";
const DRAFT: &str = "manifest.new";
const BUFFER: usize = 1 << 20;

/// As in the journal, a new field goes last, with `#[serde(default)]`.
#[derive(Serialize, Deserialize)]
pub enum Line {
    /// The extent is the data's place in the backup.
    Batch(Box<Record>),
    Note(Note),
    Log(LogCopy),
    End(End),
}

#[derive(Serialize, Deserialize)]
pub struct End {
    pub counters: Checkpoint,
    pub volumes: Volumes,
    pub doubt_before: Arrival,
    pub bytes: u64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct LogCopy {
    pub vlf: VlfId,
    pub number: u32,
    pub checksum: u32,
}

impl LogCopy {
    /// The checksum is in the name, so a file that has grown does not replace its earlier copy.
    pub fn path(self, files: &Files) -> PathBuf {
        files.root.join(format!("log/{:08}-{:08x}.log", self.number, self.checksum))
    }
}

/// A backup keeps all data in one VBQ, so a batch that is moved is not copied again.
pub fn stored(arrival: Arrival) -> Owner {
    Owner { vbq: VbqId::FIRST, arrival }
}

/// A frame's checksum covers its line's number, so no line can be dropped or moved.
fn position(line: u32) -> Position {
    Position { file: line, offset: 0 }
}

pub struct Draft<'a> {
    files: &'a Files,
    path: PathBuf,
    file: File,
    lines: u32,
    written: u64,
    buffer: Vec<u8>,
}

impl<'a> Draft<'a> {
    pub fn new(files: &'a Files) -> Result<Self> {
        let path = files.root.join(DRAFT);
        files.remove(&path)?;
        let file = files.create(&path, Kind::Manifest)?;
        Ok(Self { files, path, file, lines: 0, written: HEADER as u64, buffer: Vec::new() })
    }

    pub fn add(&mut self, line: &Line) -> Result<()> {
        let mut frame = Vec::new();
        frames::encode(&mut frame, position(self.lines), &pack(line), 0, true);
        self.buffer.extend(frame);
        self.lines += 1;
        if self.buffer.len() >= BUFFER { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        self.file.write_at(self.written, &self.buffer).at(&self.path)?;
        self.written += self.buffer.len() as u64;
        self.buffer.clear();
        Ok(())
    }

    /// The backup's commit point. All that the lines name must be durable.
    pub fn commit(mut self, end: End) -> Result<()> {
        self.add(&Line::End(end))?;
        self.flush()?;
        self.files.sync(&self.path, &self.file)?;
        self.files.rename(&self.path, &self.files.root.join(NAME))
    }
}

/// Hands over each line but the last, which it returns.
pub fn read(files: &Files, mut each: impl FnMut(Line) -> Result<()>) -> Result<End> {
    let path = files.root.join(NAME);
    let (file, sound) = files.open(&path, Kind::Manifest)?;
    let (size, mut offset, mut line) = (file.size().at(&path)?, HEADER as u64, 0);
    let damaged = |offset| Error::Damaged { path: path.clone(), offset };
    if !sound {
        return Err(damaged(0));
    }
    loop {
        let head = file.read_at(offset, HEAD).at(&path)?;
        let length = frames::length(&head).filter(|length| offset + length <= size).ok_or_else(|| damaged(offset))?;
        let bytes = file.read_at(offset, length as usize).at(&path)?;
        let frame = frames::decode(&bytes, position(line)).ok_or_else(|| damaged(offset))?;
        let newer = |_| Error::Newer { path: path.clone(), version: FORMAT_VERSION + 1 };
        match rmp_serde::from_slice(frame.payload).map_err(newer)? {
            Line::End(end) => return Ok(end),
            other => each(other)?,
        }
        (offset, line) = (offset + length, line + 1);
    }
}
