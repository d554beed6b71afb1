//! A piece of a batch's data on its way in or out, and the byte form of record ends.

/// Some data, with the places in it where records end.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Chunk {
    pub bytes: Vec<u8>,
    pub record_ends: Vec<usize>,
}

impl From<Vec<u8>> for Chunk {
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes, record_ends: Vec::new() }
    }
}

/// RFC 959's escape in stream mode. It is followed by itself, or by the bits below.
pub const ESCAPE: u8 = 0xFF;
pub const END_OF_RECORD: u8 = 1;
pub const END_OF_FILE: u8 = 2;

impl Chunk {
    pub fn end_record(&mut self) {
        self.record_ends.push(self.bytes.len());
    }

    /// Each stretch of data, and whether a record ends after it.
    pub fn stretches(&self) -> impl Iterator<Item = (&[u8], bool)> {
        let starts = [0].into_iter().chain(self.record_ends.iter().copied());
        let ends = self.record_ends.iter().map(|end| (*end, true)).chain([(self.bytes.len(), false)]);
        let stretches = starts.zip(ends).map(|(start, (end, ended))| (&self.bytes[start..end], ended));
        stretches.filter(|(data, ended)| *ended || !data.is_empty())
    }

    /// The same, cut after every `records` records.
    pub fn pieces(self, records: usize) -> Vec<Self> {
        if self.record_ends.len() <= records {
            return vec![self];
        }
        let mut pieces = vec![Self::default()];
        for (data, ended) in self.stretches() {
            let mut piece = pieces.pop_if(|last| last.record_ends.len() < records).unwrap_or_default();
            piece.bytes.extend(data);
            piece.record_ends.extend(ended.then_some(piece.bytes.len()));
            pieces.push(piece);
        }
        pieces
    }

    /// The data with its record ends written as escapes.
    pub fn escaped(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(self.bytes.len() + 2 * self.record_ends.len());
        for (data, ended) in self.stretches() {
            for part in data.split_inclusive(|byte| *byte == ESCAPE) {
                out.extend(part);
                out.extend(part.last().filter(|last| **last == ESCAPE));
            }
            out.extend(if ended { &[ESCAPE, END_OF_RECORD][..] } else { &[] });
        }
        out
    }
}

#[cfg(test)]
impl Chunk {
    pub fn append(&mut self, other: Self) {
        self.record_ends.extend(other.record_ends.iter().map(|end| end + self.bytes.len()));
        self.bytes.extend(other.bytes);
    }
}
