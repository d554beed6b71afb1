//! Finds `$$` cards in arriving data. No I/O; any split of the input gives the same pieces.
//!
//! A card stands at the start of the file, after another card, or at the start of a record that follows an `$$ADD`.
//! It may be ASCII or EBCDIC, whatever the data is. Once the scan has stopped, all that follows is data.

pub mod extent;
#[cfg(test)]
mod tests;

use crate::batch::{Chunk, Content, Operands, Scan, codepage::NL};
use extent::{Card, Code, EBCDIC_LF, Found, Place};
use std::{fmt, mem};

#[derive(Debug, PartialEq)]
pub enum Piece {
    Data(Chunk),
    /// The card as it may be shown, and its operands.
    Add(String, Operands),
    /// Another card, which is dropped.
    Removed(String),
    /// Only data follows.
    Stopped(Stop),
    /// A card that cannot be read. Nothing follows it.
    Faulty(String),
}

/// Why a scan stops, with its reason code.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stop {
    Image = 1,
    NoAddFirst = 2,
    NoDelimiter = 3,
    Binasc = 4,
    ScanNo = 5,
    NoScanYes = 6,
}

impl Stop {
    /// Whether a card has said so, and the sender must therefore expect it.
    pub fn was_asked_for(self) -> bool {
        matches!(self, Self::Binasc | Self::ScanNo | Self::NoScanYes)
    }
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = match self {
            Self::Image => "No command detected and Mode/Stru/Type=S/F/I",
            Self::NoAddFirst => "No command detected in the current record and $$ADD was not detected in prior records",
            Self::NoDelimiter => {
                "Command with no delimiter was detected and batch has File Structure. Command treated as data."
            }
            Self::Binasc => "/*BINASC detected in the current record.",
            Self::ScanNo => "$$ADD command with SCAN=NO was detected",
            Self::NoScanYes => "$$ADD command without SCAN=YES was detected and SCAN=ALL wasn't the initial setting",
        };
        write!(f, "Scanning disabled, reason code {}: {text}", *self as u8)
    }
}

/// What divides a file into records.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Division {
    /// Nothing: it is binary, in stream mode and file structure.
    Image,
    /// Nothing: it is text, under RIFS=NO.
    Undivided,
    /// The line ends of this content, and of the code that the latest card was in.
    Lines(Content),
    /// Record marks or a fixed length. A line end inside a record is data.
    Records,
}

#[derive(Debug, Clone, Copy)]
pub struct Setup {
    pub scan: Scan,
    pub division: Division,
    /// The length of every record, if that is known.
    pub fixed: Option<usize>,
    /// Other cards are data: they are meant for whoever gets the batch.
    pub only_add: bool,
}

pub struct Scanner {
    setup: Setup,
    column: usize,
    /// The codes in which a card can stand here.
    start: &'static [Code],
    /// The beginning of a record that may be a card.
    pending: Vec<u8>,
    /// That of the latest `$$ADD`.
    add_code: Option<Code>,
    /// A card is all that the present marked record has held.
    only_a_card: bool,
    faulty: bool,
}

impl Scanner {
    pub fn new(setup: Setup) -> Self {
        let (pending, start) = (Vec::new(), Code::EITHER);
        Self { setup, column: 0, start, pending, add_code: None, only_a_card: false, faulty: false }
    }

    fn has_stopped(&self) -> bool {
        self.setup.scan == Scan::No
    }

    /// Whether all further input is data.
    pub fn is_off(&self) -> bool {
        self.has_stopped() && !self.only_a_card
    }

    pub fn push(&mut self, chunk: &Chunk) -> Vec<Piece> {
        let mut out = Vec::new();
        for (data, ended) in chunk.stretches() {
            self.feed(data, ended, &mut out);
            if ended && !self.faulty {
                (self.start, self.column) = (Code::EITHER, 0);
                if !mem::take(&mut self.only_a_card) {
                    self.meet_data(&mut out);
                    data_of(&mut out).end_record();
                }
            }
        }
        out
    }

    pub fn finish(&mut self) -> Vec<Piece> {
        let mut out = Vec::new();
        self.feed(&[], true, &mut out);
        out
    }

    /// For a file that broke off: what has come, and was not yet known to be a card or data.
    pub fn into_undecided(self) -> Vec<u8> {
        self.pending
    }

    /// With `closed`, nothing more belongs to the present record.
    fn feed(&mut self, data: &[u8], closed: bool, out: &mut Vec<Piece>) {
        let mut joined = mem::take(&mut self.pending);
        let mut rest = data;
        if !joined.is_empty() {
            joined.extend(data);
            rest = &joined;
        }
        while !rest.is_empty() && !self.faulty {
            let place = Place { setup: self.setup, codes: self.start, closed, follows_add: self.add_code.is_some() };
            match if self.has_stopped() { Found::Data } else { place.examine(rest) } {
                Found::Undecided => return self.pending = rest.to_vec(),
                Found::Faulty(cause) => {
                    self.faulty = true;
                    out.push(Piece::Faulty(cause));
                }
                Found::Card(card) => {
                    rest = &rest[card.length..];
                    self.obey(card, out);
                }
                Found::Undelimited if self.setup.division == Division::Image => self.stop(Stop::Image, out),
                Found::Undelimited => self.stop(Stop::NoDelimiter, out),
                Found::Data => {
                    self.meet_data(out);
                    let length = self.pass_record(rest);
                    data_of(out).bytes.extend(&rest[..length]);
                    (rest, self.only_a_card) = (&rest[length..], false);
                }
            }
        }
    }

    fn stop(&mut self, reason: Stop, out: &mut Vec<Piece>) {
        if !self.has_stopped() {
            self.setup.scan = Scan::No;
            out.push(Piece::Stopped(reason));
        }
    }

    fn meet_data(&mut self, out: &mut Vec<Piece>) {
        match self.setup.division {
            Division::Image => self.stop(Stop::Image, out),
            _ if self.add_code.is_none() => self.stop(Stop::NoAddFirst, out),
            Division::Undivided => self.stop(Stop::NoDelimiter, out),
            Division::Lines(_) | Division::Records => {}
        }
    }

    fn obey(&mut self, Card { piece, code, image, .. }: Card, out: &mut Vec<Piece>) {
        (self.start, self.column, self.only_a_card) = (Code::EITHER, 0, true);
        self.setup.fixed = image.or(self.setup.fixed);
        let reason = match &piece {
            Piece::Add(_, operands) => {
                self.add_code = Some(code);
                if operands.scan == Some(Scan::All) {
                    self.setup.scan = Scan::All;
                }
                match operands.scan {
                    Some(Scan::No) => Some(Stop::ScanNo),
                    None if self.setup.scan == Scan::Yes => Some(Stop::NoScanYes),
                    _ => (self.setup.division == Division::Image).then_some(Stop::Image),
                }
            }
            Piece::Removed(card) if card.starts_with(extent::BINASC) => Some(Stop::Binasc),
            _ => None,
        };
        out.push(piece);
        if let Some(reason) = reason {
            self.stop(reason, out);
        }
    }

    /// The first line end in `record`, and the code in which a card may follow it.
    fn line_end(&self, record: &[u8]) -> Option<(usize, &'static [Code])> {
        let Division::Lines(content) = self.setup.division else { return None };
        let at = match (content, self.add_code?) {
            (Content::Ascii | Content::Binary, Code::Ascii) => memchr::memchr(b'\n', record),
            (Content::Ebcdic | Content::Binary, Code::Ebcdic) => memchr::memchr2(NL, EBCDIC_LF, record),
            _ => memchr::memchr3(b'\n', NL, EBCDIC_LF, record),
        }?;
        Some((at, if record[at] == b'\n' { &[Code::Ascii] } else { &[Code::Ebcdic] }))
    }

    /// How much of `data` lies before the next place where a card could stand.
    fn pass_record(&mut self, data: &[u8]) -> usize {
        if self.has_stopped() {
            return data.len();
        }
        let room = self.setup.fixed.map_or(usize::MAX, |fixed| fixed - self.column % fixed);
        let record = &data[..data.len().min(room)];
        let (length, start) = self.line_end(record).map_or((record.len(), &[][..]), |(at, codes)| (at + 1, codes));
        self.column += length;
        self.start = if length == room { Code::EITHER } else { start };
        length
    }
}

/// The data at the end of `out`, begun if need be.
fn data_of(out: &mut Vec<Piece>) -> &mut Chunk {
    if !matches!(out.last(), Some(Piece::Data(_))) {
        out.push(Piece::Data(Chunk::default()));
    }
    match out.last_mut() {
        Some(Piece::Data(chunk)) => chunk,
        _ => unreachable!("data was just put there"),
    }
}
