//! Finds `$$` cards in arriving data. No I/O; any split of the input gives the same pieces.
//!
//! A card stands at the start of a record: at the start of the file, or after a line end, a record
//! mark, a fixed-length record or another card. It may be ASCII or EBCDIC, whatever the data is.

use crate::batch::{
    Chunk, Operands, Scan,
    codepage::{CodePage, NL},
    decode_name,
};
use std::mem;

/// A card must end within this many bytes.
pub const MAX_CARD: usize = 1024;
const CARD_IMAGE: usize = 80;
const BOM: &[u8] = b"\xEF\xBB\xBF";
const UTF_16_ADD: [&[u8]; 2] = [b"\xFF\xFE$\0$\0A\0D\0D\0", b"\xFE\xFF\0$\0$\0A\0D\0D"];
const EBCDIC_LF: u8 = 0x25;
const ADD: &str = "$$ADD";
const REMOVED: [&str; 10] =
    ["$$REQUEST", "$$REQ", "$$LOGOFF", "$$LOG", "$$DELETE", "$$DEL", "$$DIRECTORY", "$$DIR", "/*SIGNON", "/*BINASC"];

#[derive(Debug, PartialEq)]
pub enum Piece {
    Data(Chunk),
    /// The card as it may be shown, and its operands.
    Add(String, Operands),
    /// Another card, which is dropped.
    Removed(String),
    /// A card that cannot be read. Nothing follows it.
    Faulty(String),
}

/// In which code a card can stand here.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Start {
    Ascii,
    Ebcdic,
    Either,
}

enum Found {
    Data,
    /// More input is needed to tell.
    Undecided,
    Card(Piece, usize),
}

pub struct Scanner {
    scan: Scan,
    /// The length of every record, if that is known.
    fixed: Option<usize>,
    column: usize,
    start: Option<Start>,
    /// The beginning of a record that may be a card.
    pending: Vec<u8>,
    /// A card is all that the present marked record has held.
    only_a_card: bool,
    faulty: bool,
}

impl Scanner {
    pub fn new(scan: Scan, fixed: Option<usize>) -> Self {
        Self {
            scan,
            fixed,
            column: 0,
            start: Some(Start::Either),
            pending: Vec::new(),
            only_a_card: false,
            faulty: false,
        }
    }

    /// Whether all further input is data.
    pub fn is_off(&self) -> bool {
        self.scan == Scan::No && !self.only_a_card
    }

    pub fn push(&mut self, chunk: &Chunk) -> Vec<Piece> {
        let mut out = Vec::new();
        for (data, ended) in chunk.stretches() {
            self.feed(data, ended, &mut out);
            if ended && !self.faulty {
                (self.start, self.column) = (Some(Start::Either), 0);
                if !mem::take(&mut self.only_a_card) {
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

    /// With `closed`, nothing more belongs to the present record.
    fn feed(&mut self, data: &[u8], closed: bool, out: &mut Vec<Piece>) {
        let mut joined = mem::take(&mut self.pending);
        let mut rest = if joined.is_empty() {
            data
        } else {
            {
                joined.extend(data);
                &joined[..]
            }
        };
        while !rest.is_empty() && !self.faulty {
            let start = self.start.filter(|_| self.scan != Scan::No);
            match start.map_or(Found::Data, |start| self.examine(rest, start, closed)) {
                Found::Undecided => return self.pending = rest.to_vec(),
                Found::Card(piece, length) => {
                    self.obey(&piece);
                    (self.start, self.column, self.only_a_card) = (Some(Start::Either), 0, true);
                    out.push(piece);
                    rest = &rest[length..];
                }
                Found::Data => {
                    let length = self.pass_record(rest);
                    data_of(out).bytes.extend(&rest[..length]);
                    (rest, self.only_a_card) = (&rest[length..], false);
                }
            }
        }
    }

    fn obey(&mut self, piece: &Piece) {
        match piece {
            Piece::Add(_, Operands { scan: Some(Scan::Yes), .. }) | Piece::Removed(_) | Piece::Data(_) => {}
            Piece::Add(_, Operands { scan: Some(scan), .. }) => self.scan = *scan,
            Piece::Add(..) if self.scan == Scan::Yes => self.scan = Scan::No,
            Piece::Add(..) => {}
            Piece::Faulty(_) => self.faulty = true,
        }
    }

    /// How much of `data` lies before the next place where a card could stand.
    fn pass_record(&mut self, data: &[u8]) -> usize {
        let room = self.fixed.map_or(usize::MAX, |fixed| fixed - self.column % fixed);
        let record = &data[..data.len().min(room)];
        let line_end = memchr::memchr3(b'\n', NL, EBCDIC_LF, record).filter(|_| self.scan != Scan::No);
        let length = line_end.map_or(record.len(), |at| at + 1);
        self.column += length;
        self.start = match line_end {
            _ if length == room => Some(Start::Either),
            Some(at) => Some(if record[at] == b'\n' { Start::Ascii } else { Start::Ebcdic }),
            None => None,
        };
        length
    }

    fn examine(&mut self, data: &[u8], start: Start, closed: bool) -> Found {
        // A file in UTF-16 would otherwise land, card and all, in the sender's own mailbox.
        for wide in UTF_16_ADD.iter().filter(|_| start == Start::Either) {
            if data.starts_with(wide) {
                return Found::Card(Piece::Faulty("the card is in UTF-16; save the file as ASCII or UTF-8".into()), 0);
            } else if wide.starts_with(data) && !closed {
                return Found::Undecided;
            }
        }
        let skipped = if start != Start::Ebcdic && data.starts_with(BOM) { BOM.len() } else { 0 };
        let ebcdic = match data.get(skipped) {
            Some(b'$' | b'/') if start != Start::Ebcdic => false,
            Some(0x5B | 0x61) if start != Start::Ascii && skipped == 0 => true,
            _ if BOM.starts_with(data) && !closed => return Found::Undecided,
            _ => return Found::Data,
        };
        let translate = |bytes: &[u8]| {
            let to_ascii =
                |byte: &u8| if *byte == EBCDIC_LF { b'\n' } else { CodePage::STANDARD.to_ascii[usize::from(*byte)] };
            if ebcdic { bytes.iter().map(to_ascii).collect() } else { bytes.to_vec() }
        };
        let most = self.fixed.map_or(MAX_CARD, |fixed| fixed.min(MAX_CARD));
        let window = &data[skipped..data.len().min(skipped + most)];
        // The longest verb and one byte more tell whether this is a card at all.
        let head = translate(&window[..window.len().min(12)]);
        if !closed && window.len() < most.min(12) && !head.contains(&b'\n') {
            return Found::Undecided;
        }
        let verb = head.split(|byte| b" ,\t\r\n".contains(byte)).next().unwrap_or_default();
        let is_add = verb.eq_ignore_ascii_case(ADD.as_bytes());
        if !is_add && !REMOVED.iter().any(|removed| removed.as_bytes() == verb) {
            return Found::Data;
        }
        let text = translate(window);
        let line_end = memchr::memchr(b'\n', &text);
        let whole = match line_end {
            Some(end) => Some(end + 1),
            None if text.len() < most && !closed => return Found::Undecided,
            None => (text.len() < MAX_CARD).then_some(text.len()),
        };
        let line = text[..line_end.unwrap_or(text.len())].trim_ascii_end();
        let card = if is_add { self.add_card(line, whole, ebcdic) } else { self.other_card(line, whole, ebcdic) };
        let (piece, length) = card.unwrap_or_else(|cause| (Piece::Faulty(cause), 0));
        Found::Card(piece, skipped + length)
    }

    /// An EBCDIC card that is padded to column 80 with no line end begins a deck of 80-byte records.
    fn as_card_image(&mut self, line: &[u8], used: usize, ebcdic: bool) -> Option<usize> {
        let padding = line.get(used.max(CARD_IMAGE - 8)..CARD_IMAGE)?;
        let blank = line.get(used..used.max(CARD_IMAGE - 8))?.iter().all(|byte| *byte == b' ');
        let padded =
            blank && !padding.is_empty() && (padding.iter().all(|byte| *byte == b' ') || is_sequence_number(padding));
        (ebcdic && padded && line.len() > CARD_IMAGE).then(|| *self.fixed.insert(CARD_IMAGE))
    }

    /// `whole` is the length of the card's record, if that ends within reach.
    fn add_card(&mut self, line: &[u8], whole: Option<usize>, ebcdic: bool) -> Result<(Piece, usize), String> {
        let parsed = Operands::parse(&line[ADD.len()..])?;
        let used = ADD.len() + parsed.length;
        let after = line[used..].trim_ascii_start();
        let numbered = line.len() == CARD_IMAGE && is_sequence_number(after);
        let length = match self.as_card_image(line, used, ebcdic) {
            Some(length) => length,
            None if after.is_empty() || after == b"," || numbered => whole.ok_or_else(endless)?,
            None if parsed.length == 0 => return Err("$$ADD is followed by something that is not KEYWORD=value".into()),
            // The sender wrote no line end, and its data follows at once.
            None => line.len() - after.len(),
        };
        Ok((Piece::Add(format!("{ADD}{}", parsed.shown), parsed.operands), length))
    }

    fn other_card(&mut self, line: &[u8], whole: Option<usize>, ebcdic: bool) -> Result<(Piece, usize), String> {
        let used = line[..line.len().min(CARD_IMAGE - 8)].trim_ascii_end().len();
        let length = self.as_card_image(line, used, ebcdic).or(whole).ok_or_else(endless)?;
        let text = decode_name(&line[..length.min(line.len())]);
        let secret = text.to_ascii_uppercase().find("PASSWORD").unwrap_or(text.len());
        Ok((Piece::Removed(Vec::from_iter(text[..secret].split_whitespace()).join(" ")), length))
    }
}

fn endless() -> String {
    format!("the card does not end within {MAX_CARD} bytes")
}

fn is_sequence_number(text: &[u8]) -> bool {
    text.len() == 8 && text.iter().all(u8::is_ascii_digit)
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scenarios::{in_pieces, seeded};
    use proptest::prelude::*;

    fn ebcdic(text: &str) -> Vec<u8> {
        text.bytes().map(|byte| CodePage::STANDARD.to_ebcdic[usize::from(byte)]).collect()
    }

    /// The pieces as text: data as it is with `|` at record marks, and cards in brackets.
    fn scanned(scan: Scan, fixed: Option<usize>, chunks: impl IntoIterator<Item = Chunk>) -> Vec<u8> {
        let mut scanner = Scanner::new(scan, fixed);
        let mut pieces = Vec::from_iter(chunks.into_iter().flat_map(|chunk| scanner.push(&chunk)));
        pieces.extend(scanner.finish());
        let shown = |piece| match piece {
            Piece::Data(chunk) => {
                chunk.stretches().flat_map(|(data, ended)| [data, if ended { b"|" } else { b"" }].concat()).collect()
            }
            Piece::Add(card, _) => format!("[{card}]").into_bytes(),
            Piece::Removed(card) => format!("[-{card}]").into_bytes(),
            Piece::Faulty(cause) => format!("[!{cause}]").into_bytes(),
        };
        pieces.into_iter().flat_map(shown).collect()
    }

    fn all(text: &str) -> String {
        String::from_utf8(scanned(Scan::All, None, [text.as_bytes().to_vec().into()])).unwrap()
    }

    #[test]
    fn cards_as_partners_write_them() {
        let cases = [
            ("$$ADD ID=A BID='1234567 ARPI'\r\n 101\r\n", "[$$ADD ID=A BID='1234567 ARPI'] 101\r\n"),
            ("\u{feff}$$add id=a,bid=x  \ndata", "[$$ADD id=a,bid=x]data"),
            ("$$ADD ID=A BID='ASC837' SCAN=YISA*00*~\nGS~", "[$$ADD ID=A BID='ASC837' SCAN=Y]ISA*00*~\nGS~"),
            ("$$ADD BID='O''Neil'ISA*00", "[$$ADD BID='O''Neil']ISA*00"),
            ("$$ADD ID=A PASSWORD=hush $$END\nx", "[$$ADD ID=A PASSWORD=******** $$END]x"),
            (&format!("{:72}00000010\nx", "$$ADD ID=A"), "[$$ADD ID=A]x"),
            ("a\n$$REQ   ID=B PASSWORD=hush\n/*SIGNON\n$$ADD\nb", "a\n[-$$REQ ID=B][-/*SIGNON][$$ADD]b"),
            (
                "\u{feff}$$ADDRESS\n $$ADD ID=A\n50%$$ADD ID=A\n$$log x\n/* c */\n$$",
                "\u{feff}$$ADDRESS\n $$ADD ID=A\n50%$$ADD ID=A\n$$log x\n/* c */\n$$",
            ),
        ];
        for (text, pieces) in cases {
            assert_eq!(all(text), pieces);
        }
    }

    #[test]
    fn scanning_goes_on_as_the_setting_and_the_cards_say() {
        let text = "$$ADD SCAN=YES\n1\n$$ADD\n2\n$$ADD SCAN=NO\n3\n$$ADD\n";
        let under = |scan| String::from_utf8(scanned(scan, None, [text.as_bytes().to_vec().into()])).unwrap();
        assert_eq!(under(Scan::No), text);
        assert_eq!(under(Scan::Yes), "[$$ADD SCAN=YES]1\n[$$ADD]2\n$$ADD SCAN=NO\n3\n$$ADD\n");
        assert_eq!(under(Scan::All), "[$$ADD SCAN=YES]1\n[$$ADD]2\n[$$ADD SCAN=NO]3\n$$ADD\n");
    }

    #[test]
    fn ebcdic_lines_card_images_fixed_records_and_marked_records() {
        let lines = scanned(Scan::All, None, [ebcdic("$$ADD ID=A\n1\n$$ADD ID=B\n").into()]);
        assert_eq!(lines, [&b"[$$ADD ID=A]"[..], &ebcdic("1\n"), b"[$$ADD ID=B]"].concat());
        let deck = ebcdic(&format!("{:80}{:80}{:80}{:80}{:80}", "/*SIGNON X", "$$ADD ID=A", "  1", "$$ADD ID=B", "2"));
        let expected = [
            &b"[-/*SIGNON X][$$ADD ID=A]"[..],
            &ebcdic(&format!("{:80}", "  1")),
            b"[$$ADD ID=B]",
            &ebcdic(&format!("{:80}", "2")),
        ];
        assert_eq!(scanned(Scan::All, None, [deck.into()]), expected.concat());
        assert_eq!(
            scanned(Scan::All, Some(12), [b"$$ADD ID=A    data      $$ADD ID=B  ".to_vec().into()]),
            b"[$$ADD ID=A]  data      [$$ADD ID=B]"
        );
        let marked = Chunk { bytes: b"$$ADD ID=A1$$ADD2".to_vec(), record_ends: vec![10, 11, 11, 16, 17] };
        assert_eq!(scanned(Scan::All, None, [marked]), b"[$$ADD ID=A]1||[$$ADD]2|");
    }

    #[test]
    fn a_faulty_card_ends_the_scan() {
        let wide = scanned(Scan::Yes, None, UTF_16_ADD[0].iter().map(|byte| vec![*byte].into()));
        assert!(wide.starts_with(b"[!the card is in UTF-16"));
        let long = "A".repeat(5000);
        let cases = [
            ("$$ADD ID=A BIDD='x'\ndata".into(), "BIDD is not a keyword"),
            ("$$ADD ID=A ID=B\n".into(), "ID is given twice"),
            ("$$ADD XMIT=NEVER\n".into(), "use Y or N"),
            ("$$ADD ID=../X\n".into(), "not a valid mailbox ID"),
            (format!("$$ADD BID='{long}"), "no closing quote"),
            (format!("$$ADD {long}"), "not KEYWORD=value"),
            (format!("$$ADD ID=A{}x", " ".repeat(5000)), "does not end"),
            (format!("$$REQ {long}"), "does not end"),
        ];
        for (text, cause) in cases {
            let pieces = all(&text);
            assert!(pieces.starts_with("[!") && pieces.ends_with(']') && pieces.contains(cause), "{pieces}");
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn any_split_gives_the_same_pieces(
            words in prop::collection::vec(prop::sample::select(&[
                "$$ADD", "$$ADD ID=A", " BID='x y'", " SCAN=Y", " $$END", "$$DIR", "/*", "\n", "\r\n", "\u{feff}", "data", "%", "$",
                "                                                                      ",
            ][..]), 0..14),
            in_ebcdic: bool, yes: bool, fixed in prop::option::of(1..30usize), cuts in prop::collection::vec(0..120usize, 0..12),
        ) {
            let (text, scan) = (words.concat(), if yes { Scan::Yes } else { Scan::All });
            let data = if in_ebcdic { ebcdic(&text) } else { text.into_bytes() };
            let pieces = in_pieces(&data, cuts).into_iter().map(|piece| piece.to_vec().into());
            prop_assert_eq!(scanned(scan, fixed, pieces), scanned(scan, fixed, [data.clone().into()]));
        }
    }
}
