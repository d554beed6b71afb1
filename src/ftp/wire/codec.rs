//! MODE and STRU: how data and record ends are framed on a data connection (RFC 959, 3.4). No I/O.

use crate::batch::{
    Chunk, Content, Flags,
    chunk::{END_OF_FILE, END_OF_RECORD, ESCAPE},
};

/// The bits of a block's descriptor, and of compressed mode's escape.
const RECORD_ENDS: u8 = 128;
const FILE_ENDS: u8 = 64;
const SUSPECT: u8 = 32;
const RESTART_MARKER: u8 = 16;
/// Decoding pauses at about this much output, since compressed data can grow 63-fold.
const ENOUGH: usize = 256 << 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Stream,
    Block,
    Compressed,
}

/// The codes of TYPE, MODE and STRU.
pub const TYPES: &[(&str, Content)] = &[("A", Content::Ascii), ("E", Content::Ebcdic), ("I", Content::Binary)];
pub const MODES: &[(&str, Mode)] = &[("S", Mode::Stream), ("B", Mode::Block), ("C", Mode::Compressed)];
pub const STRUCTURES: &[(&str, bool)] = &[("F", false), ("R", true)];

/// TYPE, MODE and STRU.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Representation {
    pub content: Content,
    pub mode: Mode,
    /// STRU R
    pub records: bool,
}

impl Default for Representation {
    fn default() -> Self {
        Self { content: Content::Ascii, mode: Mode::Stream, records: false }
    }
}

impl Representation {
    /// Whether the connection carries the data and nothing else.
    pub fn is_bare(self) -> bool {
        self.mode == Mode::Stream && !self.records
    }

    /// The flags of a batch that came this way.
    pub fn flags(self) -> Flags {
        let mode = match self.mode {
            Mode::Stream => Flags::MODE_STREAM,
            Mode::Block => Flags::MODE_BLOCK,
            Mode::Compressed => Flags::MODE_COMPRESSED,
        };
        Flags::FTP | mode | if self.records { Flags::STRU_RECORD } else { Flags::STRU_FILE }
    }

    fn filler(self) -> u8 {
        match self.content {
            Content::Ascii => b' ',
            Content::Ebcdic => 0x40,
            Content::Binary => 0,
        }
    }

    pub fn encode(self, chunk: Chunk) -> Vec<u8> {
        match self.mode {
            Mode::Stream if self.records => chunk.escaped(),
            Mode::Stream => chunk.bytes,
            Mode::Block | Mode::Compressed => {
                let mut out = Vec::with_capacity(chunk.bytes.len() + chunk.bytes.len() / 64);
                for (data, ended) in chunk.stretches() {
                    if self.mode == Mode::Block {
                        blocks(data, ended, &mut out)
                    } else {
                        self.compress(data, ended, &mut out)
                    }
                }
                out
            }
        }
    }

    /// What follows the last data.
    pub fn end_of_file(self) -> &'static [u8] {
        match self.mode {
            Mode::Stream if self.records => &[ESCAPE, END_OF_FILE],
            Mode::Stream => &[],
            Mode::Block => &[FILE_ENDS, 0, 0],
            Mode::Compressed => &[0, FILE_ENDS],
        }
    }

    fn compress(self, data: &[u8], ended: bool, out: &mut Vec<u8>) {
        let literal = |bytes: &[u8], out: &mut Vec<u8>| {
            for part in bytes.chunks(127) {
                out.push(part.len() as u8);
                out.extend(part);
            }
        };
        let (mut written, mut at) = (0, 0);
        for run in data.chunk_by(|one, next| one == next) {
            if run.len() >= 3 {
                literal(&data[written..at], out);
                for part in run.chunks(63) {
                    let length = part.len() as u8;
                    if run[0] == self.filler() { out.push(0xC0 | length) } else { out.extend([0x80 | length, run[0]]) }
                }
                written = at + run.len();
            }
            at += run.len();
        }
        literal(&data[written..], out);
        out.extend(if ended { &[0, RECORD_ENDS][..] } else { &[] });
    }
}

fn blocks(mut data: &[u8], ended: bool, out: &mut Vec<u8>) {
    loop {
        let (block, rest) = data.split_at(data.len().min(u16::MAX.into()));
        out.push(if ended && rest.is_empty() { RECORD_ENDS } else { 0 });
        out.extend((block.len() as u16).to_be_bytes());
        out.extend(block);
        data = rest;
        if data.is_empty() {
            return;
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("{0:#04x} is not a valid control code here")]
    Code(u8),
    #[error("the sender marked the data as suspect")]
    Suspect,
    #[error("data follows the end-of-file mark")]
    Trailing,
    #[error("the data ends without its end-of-file mark")]
    CutShort,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum State {
    /// Before a block header, a compressed string, or more of a stream.
    Between,
    Escaped,
    /// After a block's descriptor, and perhaps the first byte of its length.
    Length(u8, Option<u8>),
    /// This much data is to come, and then the descriptor applies.
    Data(usize, u8),
    /// The next byte stands this many times.
    Repeated(usize),
    Ended,
}

/// Any split of the input gives the same data.
pub struct Decoder {
    representation: Representation,
    state: State,
    /// The data that comes now is a restart marker, and no part of the file.
    in_marker: bool,
    /// The last byte of the record that is open.
    last: Option<u8>,
    /// A record mark has stood for a line end.
    marks_lines: bool,
    shows_marks: bool,
}

impl Decoder {
    pub fn new(representation: Representation) -> Self {
        Self {
            representation,
            state: State::Between,
            in_marker: false,
            last: None,
            marks_lines: false,
            shows_marks: false,
        }
    }

    /// It also gives the record marks of binary data under STRU F. They are no part of the file, but a card may follow one.
    pub fn showing_marks(self) -> Self {
        Self { shows_marks: self.representation.content == Content::Binary, ..self }
    }

    /// Whether the end-of-file mark has come.
    pub fn has_ended(&self) -> bool {
        self.state == State::Ended
    }

    /// Decodes from the front of `input`, and leaves there what it has not reached.
    pub fn decode(&mut self, input: &mut &[u8]) -> Result<Chunk, Malformed> {
        let mut out = Chunk::default();
        while !input.is_empty() && out.bytes.len() < ENOUGH {
            *input = &input[self.step(input, &mut out)?..];
        }
        Ok(out)
    }

    /// The connection has closed. In stream mode that is an end of file, though not inside a record.
    pub fn finish(&self) -> Result<(), Malformed> {
        let implied = self.representation.mode == Mode::Stream && self.state == State::Between;
        let whole = self.has_ended() || implied && (self.last.is_none() || !self.representation.records);
        if whole { Ok(()) } else { Err(Malformed::CutShort) }
    }

    /// Takes one element from `input`, which is not empty, and returns its length.
    fn step(&mut self, input: &[u8], out: &mut Chunk) -> Result<usize, Malformed> {
        let byte = input[0];
        match (self.state, self.representation.mode) {
            (State::Ended, _) => return Err(Malformed::Trailing),
            (State::Between, Mode::Stream) if byte == ESCAPE && self.representation.records => {
                self.state = State::Escaped
            }
            (State::Between, Mode::Stream) => {
                let length = memchr::memchr(ESCAPE, &input[1..]).map_or(input.len(), |at| at + 1);
                self.data(&input[..length], out);
                return Ok(length);
            }
            (State::Escaped, Mode::Stream) if byte == ESCAPE => self.string(&[ESCAPE], out),
            (State::Escaped, Mode::Stream) if (1..=3).contains(&byte) => {
                let bit = |code, bit| if byte & code == 0 { 0 } else { bit };
                self.apply(bit(END_OF_RECORD, RECORD_ENDS) | bit(END_OF_FILE, FILE_ENDS), out);
            }
            (State::Escaped, Mode::Stream) => return Err(Malformed::Code(byte)),
            (State::Escaped, _) => {
                self.apply(checked(byte)?, out);
                self.in_marker = byte & RESTART_MARKER != 0;
            }
            (State::Between, Mode::Block) => self.state = State::Length(checked(byte)?, None),
            (State::Length(descriptor, None), _) => self.state = State::Length(descriptor, Some(byte)),
            (State::Length(descriptor, Some(high)), _) => match u16::from_be_bytes([high, byte]) {
                0 => self.apply(descriptor, out),
                length => {
                    (self.state, self.in_marker) =
                        (State::Data(length.into(), descriptor), descriptor & RESTART_MARKER != 0)
                }
            },
            (State::Between, Mode::Compressed) => match byte {
                0 => self.state = State::Escaped,
                1..0x80 => self.state = State::Data(byte.into(), 0),
                0x80..0xC0 => self.state = State::Repeated(usize::from(byte & 63)),
                0xC0.. => self.string(&[self.representation.filler(); 63][..usize::from(byte & 63)], out),
            },
            (State::Repeated(times), _) => self.string(&[byte; 63][..times], out),
            (State::Data(left, descriptor), _) => {
                let length = left.min(input.len());
                self.data(&input[..length], out);
                self.state = State::Data(left - length, descriptor);
                if length == left {
                    self.apply(descriptor, out);
                }
                return Ok(length);
            }
        }
        Ok(1)
    }

    fn data(&mut self, data: &[u8], out: &mut Chunk) {
        if !self.in_marker {
            out.bytes.extend(data);
            self.last = data.last().copied().or(self.last);
        }
    }

    fn string(&mut self, data: &[u8], out: &mut Chunk) {
        self.data(data, out);
        self.apply(0, out);
    }

    fn apply(&mut self, descriptor: u8, out: &mut Chunk) {
        self.in_marker = false;
        self.state = if descriptor & FILE_ENDS == 0 { State::Between } else { State::Ended };
        if descriptor & RECORD_ENDS == 0 {
            return;
        }
        // Mainframe clients mark records under STRU F too. In text such a mark is a line end, unless
        // the line has one, or the only mark is the one that ends the file.
        let (last, line_end) = (self.last.take(), self.representation.content.line_end());
        if self.representation.records || self.shows_marks {
            out.end_record();
        } else if last.as_ref() != line_end.last() && (self.marks_lines || !self.has_ended()) {
            out.bytes.extend(line_end);
            self.marks_lines = true;
        }
    }
}

fn checked(descriptor: u8) -> Result<u8, Malformed> {
    match descriptor {
        _ if descriptor & 15 != 0 => Err(Malformed::Code(descriptor)),
        _ if descriptor & SUSPECT != 0 => Err(Malformed::Suspect),
        _ => Ok(descriptor),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scenarios::{in_pieces, seeded};
    use proptest::prelude::*;

    const MODES: [Mode; 3] = [Mode::Stream, Mode::Block, Mode::Compressed];

    fn decode(representation: Representation, pieces: &[&[u8]]) -> Result<Chunk, Malformed> {
        let (mut decoder, mut out) = (Decoder::new(representation), Chunk::default());
        for mut piece in pieces.iter().copied() {
            while !piece.is_empty() {
                out.append(decoder.decode(&mut piece)?);
            }
        }
        decoder.finish().map(|()| out)
    }

    /// ASCII, with `|` for a record's end.
    fn text(mode: Mode, records: bool, wire: &[u8]) -> Result<String, Malformed> {
        let chunk = decode(Representation { mode, records, ..Representation::default() }, &[wire])?;
        Ok(chunk
            .stretches()
            .map(|(data, ended)| format!("{}{}", data.escape_ascii(), if ended { "|" } else { "" }))
            .collect())
    }

    #[test]
    fn the_forms_of_rfc_959() {
        assert_eq!(text(Mode::Stream, true, b"a\xff\xff\xff\x01b\xff\x03").unwrap(), "a\\xff|b|");
        assert_eq!(text(Mode::Stream, true, b"a\xff\x01").unwrap(), "a|");
        assert_eq!(text(Mode::Block, true, b"\0\0\x01a\x10\0\x02MK\x80\0\x01b\xc0\0\x01c").unwrap(), "ab|c|");
        assert_eq!(
            text(Mode::Block, false, b"\x80\0\x01a\x80\0\x03b\r\n\x80\0\0\xc0\0\x01c").unwrap(),
            "a\\r\\nb\\r\\n\\r\\nc\\r\\n"
        );
        assert_eq!(text(Mode::Block, false, b"\xc0\0\x01a").unwrap(), "a");
        assert_eq!(text(Mode::Compressed, true, b"\x02ab\x83x\xc2\0\x10\x01M\0\x80\0\x40").unwrap(), "abxxx  |");
        let compressed = Representation { mode: Mode::Compressed, ..Representation::default() };
        assert_eq!(compressed.encode(b"abbxxxx    c".to_vec().into()), b"\x03abb\x84x\xc4\x01c");
    }

    #[test]
    fn malformed_or_unfinished_data_is_refused() {
        let cases: [(Mode, &[u8], Malformed); 8] = [
            (Mode::Stream, b"a\xff\x07", Malformed::Code(7)),
            (Mode::Stream, b"a\xff\x01b", Malformed::CutShort),
            (Mode::Block, b"Hello", Malformed::Code(b'H')),
            (Mode::Block, b"\0\0\x01a", Malformed::CutShort),
            (Mode::Block, b"\x40\0\x02a", Malformed::CutShort),
            (Mode::Block, b"\x20\0\x01a", Malformed::Suspect),
            (Mode::Compressed, b"\x05ab", Malformed::CutShort),
            (Mode::Compressed, b"\0\x40x", Malformed::Trailing),
        ];
        for (mode, wire, malformed) in cases {
            assert_eq!(text(mode, true, wire), Err(malformed), "{wire:?}");
        }
    }

    #[test]
    fn long_records_span_blocks_and_expansion_comes_in_steps() {
        let block = Representation { mode: Mode::Block, records: true, ..Representation::default() };
        let chunk = Chunk { bytes: vec![7; 140_000], record_ends: vec![65_535, 140_000] };
        assert_eq!(decode(block, &[&block.encode(chunk.clone()), block.end_of_file()]), Ok(chunk));
        let mut bomb = &vec![0xFF; 1 << 20][..];
        let first = Decoder::new(Representation { mode: Mode::Compressed, ..block }).decode(&mut bomb).unwrap();
        assert!(first.bytes.len() < ENOUGH + 63 && !bomb.is_empty());
    }

    fn runs() -> impl Strategy<Value = Vec<u8>> {
        let run = (prop::sample::select(&b"\0 @\xff\x01\x80ab"[..]), prop_oneof![1..4usize, 60..140usize]);
        prop::collection::vec(run, 0..5)
            .prop_map(|runs| runs.into_iter().flat_map(|(byte, length)| vec![byte; length]).collect())
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_round_trip_loses_nothing_however_it_is_split(
            data in prop::collection::vec(runs(), 0..5), mode in 0..3usize, content in 0..3usize, records: bool,
            cuts in prop::collection::vec(0..300usize, 0..8),
        ) {
            let representation = Representation { content: [Content::Ascii, Content::Ebcdic, Content::Binary][content], mode: MODES[mode], records };
            let (mut sent, mut wire) = (Chunk::default(), Vec::new());
            for bytes in data {
                let chunk = Chunk { record_ends: Vec::from_iter(records.then_some(bytes.len())), bytes };
                wire.extend(representation.encode(chunk.clone()));
                sent.append(chunk);
            }
            wire.extend(representation.end_of_file());
            prop_assert_eq!(decode(representation, &in_pieces(&wire, cuts)), Ok(sent));
        }

        #[test]
        fn any_input_decodes_alike_however_it_is_split(
            wire in prop::collection::vec(prop::sample::select(&b"\0\0\x01\x02\x10\x40\x80\xc0\xff\n"[..]), 0..20),
            mode in 0..3usize, records: bool, cuts in prop::collection::vec(0..20usize, 0..6),
        ) {
            let representation = Representation { mode: MODES[mode], records, ..Representation::default() };
            prop_assert_eq!(decode(representation, &in_pieces(&wire, cuts)), decode(representation, &[&wire]));
        }
    }
}
