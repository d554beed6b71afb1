//! Checksummed records in a file, as the journal and the log hold them.
//!
//! A frame is a tag byte, the payload's length, the file offset up to which the writer knew the file
//! to be durable, a CRC-32, and the payload. The CRC covers the frame's position, so a frame is valid
//! only where it was written. The durable offset is what tells a torn tail from damage.

use serde::{Deserialize, Serialize};
use std::ops::Range;

pub const HEAD: usize = 13;
/// The tag of a frame that more of its transaction follows, and of the one that ends it.
const MORE: u8 = 0xA0;
const LAST: u8 = 0xA5;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Position {
    pub file: u32,
    pub offset: u32,
}

impl Position {
    pub fn first_in(file: u32) -> Self {
        Self { file, offset: super::files::HEADER as u32 }
    }
}

/// Where a frame lies.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Place {
    pub start: Position,
    pub length: u32,
}

impl Place {
    pub fn end(self) -> Position {
        Position { offset: self.start.offset + self.length, ..self.start }
    }
}

pub struct Frame<'a> {
    pub place: Place,
    pub payload: &'a [u8],
    pub durable: u32,
    pub last: bool,
}

fn checksum(at: Position, fields: &[u8], payload: &[u8]) -> [u8; 4] {
    let mut crc = crc32fast::Hasher::new();
    for part in [&at.file.to_le_bytes(), &at.offset.to_le_bytes(), fields, payload] {
        crc.update(part);
    }
    crc.finalize().to_le_bytes()
}

/// Appends a frame to `out`, which will be written at `base`.
pub fn encode(out: &mut Vec<u8>, base: Position, payload: &[u8], durable: u32, last: bool) -> Place {
    let begin = out.len();
    let start = Position { offset: base.offset + begin as u32, ..base };
    out.push(if last { LAST } else { MORE });
    out.extend((payload.len() as u32).to_le_bytes());
    out.extend(durable.to_le_bytes());
    out.extend(checksum(start, &out[begin..], payload));
    out.extend(payload);
    Place { start, length: (out.len() - begin) as u32 }
}

/// The length that the frame with this head claims, unchecked.
pub fn length(head: &[u8]) -> Option<u64> {
    Some(HEAD as u64 + u64::from(u32::from_le_bytes(*head.get(1..)?.first_chunk()?)))
}

/// The frame at the front of `bytes`, if there is a sound one that was written at `start`.
pub fn decode(bytes: &[u8], start: Position) -> Option<Frame<'_>> {
    let (head, rest) = bytes.split_first_chunk::<HEAD>()?;
    let word = |at: usize| u32::from_le_bytes([head[at], head[at + 1], head[at + 2], head[at + 3]]);
    let payload = rest.get(..word(1) as usize).filter(|_| matches!(head[0], MORE | LAST))?;
    (head[9..] == checksum(start, &head[..9], payload)).then(|| Frame {
        place: Place { start, length: (HEAD + payload.len()) as u32 },
        payload,
        durable: word(5),
        last: head[0] == LAST,
    })
}

pub struct Scan<'a> {
    /// The frames that count, in order.
    pub frames: Vec<Frame<'a>>,
    /// Ranges of the file that were durable and cannot be read.
    pub damage: Vec<Range<usize>>,
    /// Where the next frame belongs.
    pub end: usize,
    /// Whether anything but zeros lies past `end`.
    pub torn: bool,
}

/// The length of `bytes` without the zeros at their end, of which there may be megabytes.
pub fn written(mut bytes: &[u8]) -> usize {
    while let Some(rest) = bytes.strip_suffix(&[0; 1024]) {
        bytes = rest;
    }
    bytes.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1)
}

/// Reads `bytes`, which run from `base` to the end of a file. A `closed` file was synced whole.
pub fn scan(bytes: &[u8], base: Position, closed: bool) -> Scan<'_> {
    let origin = base.offset as usize;
    let written = written(bytes);
    let (mut frames, mut gaps, mut at) = (Vec::new(), Vec::<Range<usize>>::new(), 0);
    while at < written {
        if let Some(frame) = decode(&bytes[at..], Position { offset: (origin + at) as u32, ..base }) {
            at += frame.place.length as usize;
            frames.push(frame);
            continue;
        }
        let next = memchr::memchr2(MORE, LAST, &bytes[at + 1..written]).map_or(written, |skip| at + 1 + skip);
        match gaps.last_mut() {
            Some(gap) if gap.end == origin + at => gap.end = origin + next,
            _ => gaps.push(origin + at..origin + next),
        }
        at = next;
    }
    if closed {
        return Scan { frames, damage: gaps, end: origin + at, torn: false };
    }
    let durable = frames.iter().map(|frame| frame.durable as usize).max().unwrap_or(0);
    let (damage, torn): (Vec<_>, Vec<_>) = gaps.into_iter().partition(|gap| gap.start < durable);
    let limit = torn.first().map_or(usize::MAX, |gap| gap.start);
    let counts = |frame: &Frame| frame.last && frame.place.end().offset as usize <= limit;
    frames.truncate(frames.iter().rposition(counts).map_or(0, |last| last + 1));
    let end = frames.last().map_or(origin, |frame| frame.place.end().offset as usize);
    let end = end.max(damage.last().map_or(0, |gap| gap.end));
    Scan { frames, damage, end, torn: end < origin + written }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BASE: Position = Position { file: 1, offset: 16 };

    /// Three transactions. The first two are known to be durable; the last has two frames.
    fn sample() -> (Vec<u8>, Vec<Place>) {
        let mut out = Vec::new();
        let mut places = vec![encode(&mut out, BASE, b"one", 0, true), encode(&mut out, BASE, b"two\0", 0, true)];
        let durable = places[1].end().offset;
        places.push(encode(&mut out, BASE, b"three", durable, false));
        places.push(encode(&mut out, BASE, b"four", durable, true));
        out.extend([0; 40]);
        (out, places)
    }

    fn payloads(scan: &Scan) -> String {
        scan.frames.iter().map(|frame| String::from_utf8_lossy(frame.payload)).collect()
    }

    #[test]
    fn any_flipped_bit_is_damage_before_the_durable_mark_and_a_torn_tail_after_it() {
        let (clean, places) = sample();
        let whole = scan(&clean, BASE, false);
        assert_eq!((payloads(&whole).as_str(), whole.torn), ("onetwo\0threefour", false));
        for bit in 0..(places[3].end().offset as usize - 16) * 8 {
            let mut bytes = clean.clone();
            bytes[bit / 8] ^= 1 << (bit % 8);
            let found = scan(&bytes, BASE, false);
            let expected = match places.iter().position(|place| bit / 8 + 16 < place.end().offset as usize) {
                Some(0) => ("two\0threefour", 1, false),
                Some(1) => ("onethreefour", 1, false),
                _ => ("onetwo\0", 0, true),
            };
            assert_eq!((payloads(&found).as_str(), found.damage.len(), found.torn), expected, "bit {bit}");
        }
    }
}
