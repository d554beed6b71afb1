//! Reads one batch from any byte of the file that it is sent as.

use super::{Progress, Refusal};
use crate::{
    batch::{Chunk, Renderer},
    repository::Reader,
};

pub struct Cursor {
    reader: Reader,
    /// `None` after the end.
    renderer: Option<Renderer>,
    /// How much of the file is still to be passed over.
    skip: u64,
}

impl Cursor {
    pub fn new(mut reader: Reader, renderer: Renderer, offset: u64) -> Self {
        let passed = if renderer.keeps_length() { reader.skip_to(offset) } else { 0 };
        Self { reader, renderer: Some(renderer), skip: offset - passed }
    }

    /// The next piece, which may be empty. After an error the cursor must not be used.
    pub async fn next(&mut self, progress: &Progress) -> Result<Option<Chunk>, Refusal> {
        let Some(mut renderer) = self.renderer.take() else { return Ok(None) };
        let mut chunk = match self.reader.next().await? {
            Some(block) => {
                progress.add(block.len());
                let chunk = renderer.push(block);
                self.renderer = Some(renderer);
                chunk
            }
            None => renderer.finish(),
        };
        let skipped = self.skip.min(chunk.bytes.len() as u64);
        chunk.bytes.drain(..skipped as usize);
        self.skip -= skipped;
        Ok(Some(chunk))
    }
}
