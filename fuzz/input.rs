//! Choices that follow from an input, so that a saved input always fails in the same way.

use crate::{batch::Chunk, ftp::wire::Lines, odf::Diagnostic};

/// `data` in pieces of uneven length. Short ones are common, and there are some empty ones.
pub fn in_pieces(mut data: &[u8]) -> Vec<&[u8]> {
    let (mut state, mut pieces) = (crc32fast::hash(data), Vec::new());
    let longest = [2, 5, 20, 700][state as usize % 4];
    while !data.is_empty() {
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        let (piece, rest) = data.split_at(data.len().min((state >> 16) as usize % longest));
        pieces.push(piece);
        data = rest;
    }
    pieces
}

/// `data` as records, with a `|` for the end of each.
pub fn as_records(data: &[u8]) -> Chunk {
    let mut chunk = Chunk::default();
    for byte in data {
        if *byte == b'|' { chunk.end_record() } else { chunk.bytes.push(*byte) }
    }
    chunk
}

pub fn append(chunk: &mut Chunk, more: Chunk) {
    chunk.record_ends.extend(more.record_ends.iter().map(|end| end + chunk.bytes.len()));
    chunk.bytes.extend(more.bytes);
}

/// The lines of a control connection, and whether one that is too long ended them.
pub fn lines_of(mut lines: Lines, pieces: &[&[u8]]) -> (Vec<Vec<u8>>, bool) {
    let mut taken = Vec::new();
    for piece in pieces {
        lines.buffer.extend(*piece);
        loop {
            match lines.take() {
                Ok(Some(line)) => taken.push(line),
                Ok(None) => break,
                Err(_) => return (taken, true),
            }
        }
    }
    (taken, false)
}

/// Each diagnostic points into `text`, and shows nothing that could steer a terminal or pass for another line.
pub fn check_diagnostics(diagnostics: &[Diagnostic], text: &str) {
    let lines = text.lines().count().max(1);
    for found in diagnostics {
        assert!((1..=lines).contains(&found.line) && found.column >= 1, "{found:?}");
        let shown = found.render("");
        assert!(!found.message.contains('\n') && !shown.contains(|c: char| c.is_control() && c != '\n'), "{shown:?}");
    }
}
