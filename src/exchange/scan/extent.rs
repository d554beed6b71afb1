//! Whether a card begins at some place in the data, and where it ends.

use super::{Division, Piece, Setup};
use crate::batch::{Operands, codepage::CodePage, decode_name};

/// A card must end within this many bytes.
pub const MAX_CARD: usize = 1024;
pub const EBCDIC_LF: u8 = 0x25;
pub const BINASC: &str = "/*BINASC";
pub const UTF_16_ADD: [&[u8]; 2] = [b"\xFF\xFE$\0$\0A\0D\0D\0", b"\xFE\xFF\0$\0$\0A\0D\0D"];
const CARD_IMAGE: usize = 80;
/// The columns before a card image's sequence number.
const CARD_TEXT: usize = CARD_IMAGE - 8;
/// The longest verb and one byte more tell whether there is a card at all.
const HEAD: usize = 12;
const BOM: &[u8] = b"\xEF\xBB\xBF";
const ADD: &str = "$$ADD";
const END: &[u8] = b"$$END";
const REMOVED: [&str; 10] =
    ["$$REQUEST", "$$REQ", "$$LOGOFF", "$$LOG", "$$DELETE", "$$DEL", "$$DIRECTORY", "$$DIR", "/*SIGNON", BINASC];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Code {
    Ascii,
    Ebcdic,
}

impl Code {
    pub const EITHER: &[Self] = &[Self::Ascii, Self::Ebcdic];

    /// At most `most` bytes, in ASCII.
    fn read(self, bytes: &[u8], most: usize) -> Vec<u8> {
        let to_ascii = |byte: &u8| match self {
            Self::Ascii => *byte,
            Self::Ebcdic if *byte == EBCDIC_LF => b'\n',
            Self::Ebcdic => CodePage::STANDARD.to_ascii[usize::from(*byte)],
        };
        bytes.iter().take(most).map(to_ascii).collect()
    }
}

pub enum Found {
    Data,
    /// More input is needed to tell.
    Undecided,
    /// It looks like a card, in a file without records, and neither `$$END` nor another card shows where it ends.
    Undelimited,
    Card(Card),
    Faulty(String),
}

pub struct Card {
    pub piece: Piece,
    pub length: usize,
    pub code: Code,
    /// It begins a deck of records of this length.
    pub image: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
enum Verb {
    Add,
    Binasc,
    Other,
}

/// That of the card with which `text` begins.
fn verb(text: &[u8]) -> Option<Verb> {
    match text.split(|byte| b" ,\t\r\n".contains(byte)).next()? {
        word if word.eq_ignore_ascii_case(ADD.as_bytes()) => Some(Verb::Add),
        word if word == BINASC.as_bytes() => Some(Verb::Binasc),
        word => REMOVED.iter().any(|removed| removed.as_bytes() == word).then_some(Verb::Other),
    }
}

/// Where a record begins.
pub struct Place {
    pub setup: Setup,
    pub codes: &'static [Code],
    /// Nothing more belongs to the record than is given.
    pub closed: bool,
    pub follows_add: bool,
}

impl Place {
    pub fn examine(&self, data: &[u8]) -> Found {
        if self.codes.is_empty() {
            return Found::Data;
        }
        // A file in UTF-16 would otherwise land, card and all, in the sender's own mailbox.
        for wide in UTF_16_ADD.iter().filter(|_| !self.follows_add) {
            if data.starts_with(wide) {
                return Found::Faulty("the card is in UTF-16; save the file as ASCII or UTF-8".into());
            } else if wide.starts_with(data) && !self.closed {
                return Found::Undecided;
            }
        }
        let skipped = if self.codes.contains(&Code::Ascii) && data.starts_with(BOM) { BOM.len() } else { 0 };
        let code = match data.get(skipped) {
            Some(b'$' | b'/') if self.codes.contains(&Code::Ascii) => Code::Ascii,
            Some(0x5B | 0x61) if self.codes.contains(&Code::Ebcdic) && skipped == 0 => Code::Ebcdic,
            _ if BOM.starts_with(data) && !self.closed => return Found::Undecided,
            _ => return Found::Data,
        };
        match self.card(&data[skipped..], code) {
            Found::Card(card) => Found::Card(Card { length: skipped + card.length, ..card }),
            other => other,
        }
    }

    fn most(&self) -> usize {
        self.setup.fixed.map_or(MAX_CARD, |fixed| fixed.min(MAX_CARD))
    }

    /// The first `most` bytes, or `None` if they have neither all come nor hold a line end.
    fn text(&self, data: &[u8], code: Code, most: usize) -> Option<Vec<u8>> {
        Some(code.read(data, most)).filter(|text| self.closed || text.len() == most || text.contains(&b'\n'))
    }

    fn card(&self, data: &[u8], code: Code) -> Found {
        let Some(head) = self.text(data, code, self.most().min(HEAD)) else { return Found::Undecided };
        let Some(found) = verb(&head).filter(|verb| *verb == Verb::Add || !self.setup.only_add) else {
            return Found::Data;
        };
        let Some(text) = self.text(data, code, self.most()) else { return Found::Undecided };
        let line = Line::new(&text, code);
        let read = if found == Verb::Add { line.add_card() } else { line.other_card() };
        // Partners send `$$ADD` on a line of its own in binary too, and its operands show that it is no chance likeness.
        let needs_delimiter = match self.setup.division {
            Division::Image => found == Verb::Other,
            Division::Undivided => found != Verb::Binasc,
            Division::Lines(_) | Division::Records => false,
        };
        match read {
            // Such as the header of an archive whose first member has a card's name.
            Ok(card) if found != Verb::Add && line.holds_binary(card.length) => Found::Data,
            Err(_) if needs_delimiter && !line.has_end_mark(line.text.len()) => Found::Undelimited,
            Err(cause) => Found::Faulty(cause),
            Ok(card) if !needs_delimiter || line.has_end_mark(card.length) => Found::Card(card),
            Ok(card) => match self.text(&data[card.length..], code, HEAD) {
                None => Found::Undecided,
                Some(next) if verb(&next).is_some() => Found::Card(card),
                Some(_) => Found::Undelimited,
            },
        }
    }
}

/// A line that begins with a card, in ASCII. The data may follow on the same line.
struct Line<'a> {
    /// Without its line end.
    text: &'a [u8],
    /// Its length with its line end, if it ends within reach.
    whole: Option<usize>,
    code: Code,
}

impl<'a> Line<'a> {
    fn new(text: &'a [u8], code: Code) -> Self {
        match memchr::memchr(b'\n', text) {
            Some(at) => Self { text: text[..at].strip_suffix(b"\r").unwrap_or(&text[..at]), whole: Some(at + 1), code },
            None => Self { text, whole: (text.len() < MAX_CARD).then_some(text.len()), code },
        }
    }

    fn has_end_mark(&self, within: usize) -> bool {
        self.text[..within.min(self.text.len())].windows(END.len()).any(|word| word.eq_ignore_ascii_case(END))
    }

    fn holds_binary(&self, within: usize) -> bool {
        self.text.iter().take(within).any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace())
    }

    fn card(&self, piece: Piece, length: usize) -> Card {
        Card { piece, length, code: self.code, image: None }
    }

    fn card_image(&self, piece: Piece) -> Card {
        Card { image: Some(CARD_IMAGE), ..self.card(piece, CARD_IMAGE) }
    }

    fn whole_card(&self, piece: Piece) -> Result<Card, String> {
        let length = self.whole.ok_or_else(|| format!("the card does not end within {MAX_CARD} bytes"))?;
        Ok(self.card(piece, length))
    }

    /// Whether only blanks, and perhaps a sequence number, lie between `used` and column 80.
    fn is_padded(&self, used: usize) -> bool {
        let Some(padding) = self.text.get(used..CARD_IMAGE).filter(|padding| !padding.is_empty()) else { return false };
        let numbered = padding.last_chunk::<8>().is_some_and(|number| number.iter().all(u8::is_ascii_digit));
        is_blank(&padding[..padding.len() - if numbered { 8 } else { 0 }])
    }

    /// Whether the line holds nothing after `used`.
    fn ends_at(&self, used: usize) -> bool {
        is_blank(&self.text[used..]) || self.is_padded(used) && is_blank(&self.text[CARD_IMAGE..])
    }

    /// An EBCDIC card that is padded to column 80 with no line end begins a deck of 80-byte records.
    fn is_card_image(&self, used: usize) -> bool {
        self.code == Code::Ebcdic && self.is_padded(used) && !is_blank(&self.text[CARD_IMAGE..])
    }

    /// A card whose `$$END` ends at `used`. Blanks after that are data, unless they pad the card.
    fn closed_card(&self, piece: Piece, used: usize) -> Card {
        let next = used + self.text[used..].iter().take_while(|byte| **byte == b' ').count();
        match self.whole {
            _ if self.is_card_image(used) => self.card_image(piece),
            Some(whole) if self.ends_at(used) => self.card(piece, whole),
            _ if verb(&self.text[next..]).is_some() => self.card(piece, next),
            _ => self.card(piece, if self.is_padded(used) { CARD_IMAGE } else { used }),
        }
    }

    fn add_card(&self) -> Result<Card, String> {
        let line = self.text.trim_ascii_end();
        let parsed = Operands::parse(&line[ADD.len()..])?;
        let (used, piece) = (ADD.len() + parsed.length, Piece::Add(format!("{ADD}{}", parsed.shown), parsed.operands));
        let after = line[used..].trim_ascii_start();
        match () {
            () if parsed.is_closed => Ok(self.closed_card(piece, used)),
            () if self.is_card_image(used) => Ok(self.card_image(piece)),
            () if after.is_empty() || after == b"," || self.ends_at(used) => self.whole_card(piece),
            () if parsed.length == 0 && verb(after).is_none() => {
                Err("$$ADD is followed by something that is not KEYWORD=value".into())
            }
            // The sender wrote no line end, and its data follows at once.
            () => Ok(self.card(piece, line.len() - after.len())),
        }
    }

    fn other_card(&self) -> Result<Card, String> {
        let removed = |length: usize| {
            let text = decode_name(&self.text[..length]);
            let secret = text.to_ascii_uppercase().find("PASSWORD").unwrap_or(text.len());
            Piece::Removed(Vec::from_iter(text[..secret].split_whitespace()).join(" "))
        };
        let is_end = |at: usize| self.text[at..].get(..END.len()).is_some_and(|word| word.eq_ignore_ascii_case(END));
        let is_next =
            |at: usize| self.text[at - 1] == b' ' && self.text[at] == b'$' && verb(&self.text[at..]).is_some();
        let is_image = self.is_card_image(self.text[..self.text.len().min(CARD_TEXT)].trim_ascii_end().len());
        let reach = if is_image { CARD_TEXT } else { self.text.len() };
        match (1..reach).find(|at| is_end(*at) || is_next(*at)) {
            Some(at) if is_end(at) => Ok(self.closed_card(removed(at + END.len()), at + END.len())),
            Some(at) => Ok(self.card(removed(at), at)),
            None if is_image => Ok(self.card_image(removed(CARD_IMAGE))),
            None => self.whole_card(removed(self.text.len())),
        }
    }
}

fn is_blank(text: &[u8]) -> bool {
    text.iter().all(|byte| *byte == b' ')
}
