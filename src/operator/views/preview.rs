//! A stretch of a batch's data, in rows that a person can read.

use super::Answer;
use crate::{
    batch::{
        BatchNumber, Content,
        codepage::{CodePage, NL},
    },
    operator::Operator,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Enough for the longest fixed-length record.
const MOST_BYTES: usize = 64 << 10;
const MOST_ROWS: usize = 200;
/// A longer line goes on in the next row.
const LONGEST_LINE: usize = 1024;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Showing {
    Text,
    Ebcdic,
    Hex,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Row {
    offset: u64,
    /// With a middle dot for each control character.
    text: String,
    /// Only when shown as hex.
    hex: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Preview {
    /// As asked for, or as the data looks.
    #[serde(rename = "as")]
    showing: Showing,
    /// As asked for, or as the batch's attributes say; null if rows are lines.
    record_length: Option<usize>,
    rows: Vec<Row>,
    /// The offset of what follows; null at the end.
    next: Option<u64>,
}

fn from_ebcdic(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| char::from(CodePage::STANDARD.to_ascii[usize::from(*byte)])).collect()
}

/// Text often travels as binary, so the label of a batch says little.
fn guess(data: &[u8]) -> Showing {
    let is_plain = |text: &str| {
        let odd = text.chars().filter(|c| !c.is_ascii_graphic() && !c.is_whitespace() && !c.is_alphabetic()).count();
        odd * 20 <= text.chars().count()
    };
    match () {
        () if is_plain(&String::from_utf8_lossy(data)) => Showing::Text,
        () if is_plain(&from_ebcdic(data)) => Showing::Ebcdic,
        () => Showing::Hex,
    }
}

/// Returns the rows, and how much of `data` they show. Unless the data `ends` here, a last part of a row is left.
fn rows(
    data: &[u8],
    start: u64,
    showing: Showing,
    length: Option<usize>,
    ends: bool,
    ebcdic: bool,
) -> (Vec<Row>, usize) {
    let (mut rows, mut used) = (Vec::new(), 0);
    let length = length.or((showing == Showing::Hex).then_some(16));
    while used < data.len() && rows.len() < MOST_ROWS {
        let rest = &data[used..];
        let line_end = || rest.iter().take(LONGEST_LINE).position(|byte| *byte == if ebcdic { NL } else { b'\n' });
        let whole = length.or_else(|| line_end().map(|at| at + 1)).unwrap_or(LONGEST_LINE);
        let Some(bytes) = rest.get(..whole).or(ends.then_some(rest)) else { break };
        let mut text = match (ebcdic, str::from_utf8(bytes)) {
            (true, _) => from_ebcdic(bytes),
            (false, Ok(text)) if showing == Showing::Text => text.into(),
            _ if showing == Showing::Text => bytes.iter().copied().map(char::from).collect(),
            _ => bytes.iter().map(|byte| if byte.is_ascii() { char::from(*byte) } else { '\0' }).collect(),
        };
        if length.is_none() {
            text.truncate(text.trim_end_matches(['\r', '\n', '\u{85}']).len());
        }
        let hex =
            (showing == Showing::Hex).then(|| Vec::from_iter(bytes.iter().map(|byte| format!("{byte:02X}"))).join(" "));
        rows.push(Row {
            offset: start + used as u64,
            text: text.replace(|c: char| c.is_control() && c != '\t', "·"),
            hex,
        });
        used += bytes.len();
    }
    (rows, used)
}

impl Operator {
    /// A `record_length` of 0 asks for lines, whatever the batch's attributes say.
    pub async fn preview(
        &self,
        who: &str,
        number: BatchNumber,
        showing: Option<Showing>,
        offset: u64,
        record_length: Option<u16>,
    ) -> Answer<Preview> {
        let batch = self.stored(number).await?;
        let mut source = self.open(who, number, &format!("previewed from byte {offset}")).await?;
        let (mut data, mut ends) = (Vec::new(), false);
        source.seek(offset);
        while !ends && data.len() <= MOST_BYTES {
            match source.next().await? {
                Some(chunk) => data.extend(chunk.bytes),
                None => ends = true,
            }
        }
        let looks = if batch.format.content == Content::Ebcdic {
            Showing::Ebcdic
        } else {
            guess(&data[..data.len().min(4096)])
        };
        let showing = showing.unwrap_or(looks);
        let own = batch
            .attributes
            .fixed_length()
            .filter(|_| batch.format.layout == crate::batch::Layout::Bytes && showing != Showing::Hex);
        let record_length = record_length.map(usize::from).or(own).filter(|length| *length > 0);
        let ebcdic = if showing == Showing::Hex { looks } else { showing } == Showing::Ebcdic;
        let (rows, used) =
            rows(&data[..data.len().min(MOST_BYTES)], offset, showing, record_length, data.len() <= MOST_BYTES, ebcdic);
        Ok(Preview { showing, record_length, rows, next: (used < data.len()).then_some(offset + used as u64) })
    }
}

#[cfg(test)]
#[test]
fn data_is_recognised_and_cut_into_lines_or_records() {
    let ebcdic = b"PAY 0001PAY 0002".map(|byte| CodePage::STANDARD.to_ebcdic[usize::from(byte)]);
    let noise = Vec::from_iter(0..=255);
    assert_eq!(
        [guess("größe 1\r\n".as_bytes()), guess(&ebcdic), guess(&noise)],
        [Showing::Text, Showing::Ebcdic, Showing::Hex]
    );
    let shown = |data: &[u8], showing, length, ends| {
        let (rows, used) = rows(data, 10, showing, length, ends, showing == Showing::Ebcdic);
        (
            String::from_iter(
                rows.iter().map(|row| format!("{}:{}{}|", row.offset, row.text, row.hex.as_deref().unwrap_or(""))),
            ),
            used,
        )
    };
    assert_eq!(shown(b"a\x1b\r\n\xe9\nrest", Showing::Text, None, false), ("10:a·|14:é|".into(), 6));
    assert_eq!(shown(&ebcdic, Showing::Ebcdic, Some(8), true), ("10:PAY 0001|18:PAY 0002|".into(), 16));
    assert_eq!(shown(b"A\n\xff", Showing::Hex, None, true), ("10:A··41 0A FF|".into(), 3));
}
