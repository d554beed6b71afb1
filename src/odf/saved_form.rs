//! Text as editors and mainframe transfers save it, brought to one form. It knows nothing of the ODF's grammar.

use crate::batch::codepage::CodePage;

const RECORD: usize = 80;
const SEQUENCE_DIGITS: usize = 8;
const CTRL_Z: u8 = 0x1A;
/// A line end only in a file with no line feed: the same byte is an ellipsis on Windows.
const NEL: u8 = 0x85;

/// The text of any bytes: each line ends in `\n` and has no trailing blanks or sequence number.
///
/// Reads UTF-8, UTF-16, Latin-1 and EBCDIC, with any line end or as 80-byte records.
pub fn decode(bytes: &[u8]) -> String {
    characters(bytes, true).lines().flat_map(|line| [unnumbered(line), "\n"]).collect()
}

/// The same for keys and secrets, where a line of 80 or 160 characters is no card and loses nothing.
pub fn free_text(bytes: &[u8]) -> String {
    characters(bytes, false).lines().flat_map(|line| [line.trim_end_matches([' ', '\t']), "\n"]).collect()
}

fn characters(bytes: &[u8], cards: bool) -> String {
    let text = utf16(bytes).unwrap_or_else(|| single_bytes(bytes, cards));
    let text = text.trim_start_matches('\u{FEFF}');
    let closed = text.trim_end_matches(['\r', '\n', '\0']).strip_suffix(char::from(CTRL_Z));
    let mut text = closed.unwrap_or(text).trim_end_matches([char::from(CTRL_Z), '\0']).to_owned();
    if !text.contains('\n') {
        text = text.replace(char::from(NEL), "\n");
    }
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// Without a BOM, UTF-16 shows in the zero half of each ASCII character.
fn utf16(bytes: &[u8]) -> Option<String> {
    let pairs = bytes.as_chunks::<2>().0;
    let sample = &pairs[..pairs.len().min(2048)];
    let half_zero =
        |side: usize| sample.iter().filter(|pair| pair[side] == 0 && pair[1 - side] != 0).count() * 4 > sample.len();
    let unit = match bytes {
        [0xFF, 0xFE, ..] => u16::from_le_bytes,
        [0xFE, 0xFF, ..] => u16::from_be_bytes,
        _ if half_zero(1) => u16::from_le_bytes,
        _ if half_zero(0) => u16::from_be_bytes,
        _ => return None,
    };
    let characters = char::decode_utf16(pairs.iter().map(|pair| unit(*pair)));
    Some(characters.map(|character| character.unwrap_or(char::REPLACEMENT_CHARACTER)).collect())
}

fn single_bytes(bytes: &[u8], cards: bool) -> String {
    let bytes = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes);
    let bytes = bytes.strip_suffix(&[CTRL_Z]).unwrap_or(bytes);
    let translated = from_ebcdic(bytes);
    let bytes = translated.as_deref().unwrap_or(bytes);
    let body = bytes.strip_suffix(b"\n").unwrap_or(bytes);
    let body = body.strip_suffix(b"\r").unwrap_or(body);
    let unbroken = !body.iter().any(|byte| matches!(*byte, b'\n' | b'\r' | NEL));
    if unbroken && (translated.is_some() || cards && body.len().is_multiple_of(RECORD)) {
        return utf8_or_latin1(&body.chunks(RECORD).collect::<Vec<_>>().join(&b'\n'));
    }
    utf8_or_latin1(bytes)
}

/// The bytes in ASCII, if they read better as EBCDIC. Real EBCDIC text is never valid UTF-8.
fn from_ebcdic(bytes: &[u8]) -> Option<Vec<u8>> {
    if str::from_utf8(bytes).is_ok() {
        return None;
    }
    let to_ascii = &CodePage::STANDARD.to_ascii;
    let translated: Vec<u8> = bytes.iter().map(|byte| to_ascii[usize::from(*byte)]).collect();
    let plain = |bytes: &[u8]| bytes.iter().filter(|b| b.is_ascii_alphanumeric() || b" *=\n".contains(b)).count();
    (plain(&translated) > plain(bytes)).then_some(translated)
}

fn utf8_or_latin1(bytes: &[u8]) -> String {
    // Windows keeps its curly quotes where Latin-1 has control codes.
    let latin1 = |byte: &u8| match byte {
        0x91 => '‘',
        0x92 => '’',
        0x93 => '“',
        0x94 => '”',
        _ => char::from(*byte),
    };
    str::from_utf8(bytes).map_or_else(|_| bytes.iter().map(latin1).collect(), str::to_owned)
}

fn unnumbered(line: &str) -> &str {
    let line = line.trim_end_matches([' ', '\t']);
    let full = line.len() == RECORD || line.chars().count() == RECORD;
    if full && line.bytes().rev().take(SEQUENCE_DIGITS).all(|byte| byte.is_ascii_digit()) {
        return line[..line.len() - SEQUENCE_DIGITS].trim_end_matches([' ', '\t']);
    }
    line
}
