//! One batch of a file that is being collected: its stored form, and its counts.

use super::{Refusal, quota::Allowance};
use crate::{
    batch::{Chunk, Content, Format, Layout, codepage::NL},
    repository::{Sealed, Upload},
};

pub struct Part {
    pub upload: Upload,
    bytes: u64,
    records: u64,
    /// With the escapes that mark records.
    stored: u64,
    /// Data has come since the last record's end.
    open_record: bool,
}

impl From<Upload> for Part {
    fn from(upload: Upload) -> Self {
        Self { upload, bytes: 0, records: 0, stored: 0, open_record: false }
    }
}

impl Part {
    pub fn is_empty(&self) -> bool {
        self.bytes == 0 && self.records == 0
    }

    async fn store(&mut self, data: &[u8], allowance: &mut Allowance) -> Result<(), Refusal> {
        if !data.is_empty() {
            allowance.reserve(&mut self.upload, self.stored + data.len() as u64).await?;
        }
        self.stored += data.len() as u64;
        Ok(self.upload.write(data).await?)
    }

    pub async fn write(&mut self, chunk: &Chunk, allowance: &mut Allowance) -> Result<(), Refusal> {
        let Format { content, layout } = self.upload.batch().format;
        match layout {
            Layout::Records => self.store(&chunk.escaped(), allowance).await?,
            _ => self.store(&chunk.bytes, allowance).await?,
        }
        self.bytes += chunk.bytes.len() as u64;
        if layout == Layout::Records {
            self.records += chunk.record_ends.len() as u64;
            self.open_record = chunk.stretches().last().map_or(self.open_record, |(_, ended)| !ended);
            return Ok(());
        }
        let line_end = if content == Content::Ebcdic { NL } else { b'\n' };
        if layout != Layout::Bytes {
            self.records += memchr::memchr_iter(line_end, &chunk.bytes).count() as u64;
        }
        self.open_record =
            chunk.bytes.last().map_or(self.open_record, |last| layout == Layout::Bytes || *last != line_end);
        Ok(())
    }

    pub async fn seal(self) -> (Sealed, Result<(), Refusal>) {
        let (mut sealed, stored) = self.upload.seal().await;
        let batch = sealed.batch_mut();
        if stored.is_ok() {
            batch.bytes = self.bytes;
            batch.records = match batch.attributes.fixed_length().filter(|_| batch.format.layout == Layout::Bytes) {
                Some(length) => self.bytes.div_ceil(length as u64),
                None => self.records + u64::from(self.open_record),
            };
        }
        (sealed, stored.map_err(Refusal::from))
    }
}
