//! Writing an object: a header and sealed blocks, in one request if it is small and otherwise in parts.

use super::{
    Cluster, Error, Result,
    parts::Parts,
    rows::{Object, Record},
};
use crate::{
    batch::Batch,
    repository::{
        entry::Phase,
        guard::{self, BLOCK, Guard},
        joined,
    },
};
use bytes::Bytes;
use std::mem;
use tokio::task::JoinHandle;

/// S3 takes at most 10,000 parts, of at least 5 MiB. So the first are that many blocks, and the rest are larger.
const PARTS: [(u64, u64); 2] = [(2_000, 20), (8_000, 128)];
const MOST_BLOCKS: u64 = PARTS[0].0 * PARTS[0].1 + PARTS[1].0 * PARTS[1].1;

pub fn header() -> Vec<u8> {
    guard::header(b"RSTN-OBJ")
}

fn ends_part(blocks: u64) -> bool {
    match blocks.checked_sub(PARTS[0].0 * PARTS[0].1) {
        None => blocks.is_multiple_of(PARTS[0].1),
        Some(later) => later.is_multiple_of(PARTS[1].1),
    }
}

pub struct Writer {
    cluster: Cluster,
    path: String,
    blank: Object,
    guard: Guard,
    open: Vec<u8>,
    blocks: u64,
    crc: crc32fast::Hasher,
    /// One part is sent while the next fills, so memory is two parts at most.
    part: Vec<Bytes>,
    sending: Option<JoinHandle<Result<Parts>>>,
    failed: bool,
}

impl Cluster {
    /// The record of a new copy of this batch, as yet without data, and the writer of that copy.
    pub(super) fn writer(&self, batch: Batch) -> Result<(Record, Writer)> {
        let guard = Guard::fresh(self.config.keys.current().as_ref(), batch.arrival)?;
        let blank = Object { tag: guard::random()?, length: 0, cipher: guard.blank().cipher };
        let record = Record { batch, extent: blank, phase: Phase::Collecting };
        let writer = Writer {
            cluster: self.clone(),
            path: record.path(),
            blank,
            guard,
            open: Vec::new(),
            blocks: 0,
            crc: crc32fast::Hasher::new(),
            part: vec![header().into()],
            sending: None,
            failed: false,
        };
        Ok((record, writer))
    }
}

impl Writer {
    pub fn blank(&self) -> Object {
        self.blank
    }

    /// After a failure, or a call that was given up, every later call fails.
    pub async fn write(&mut self, mut data: &[u8]) -> Result<()> {
        if mem::replace(&mut self.failed, true) {
            return Err(Error::Incomplete);
        }
        while !data.is_empty() {
            if self.blocks == MOST_BLOCKS {
                return Err(Error::TooLarge((MOST_BLOCKS * BLOCK as u64) >> 30));
            }
            let (head, rest) = data.split_at(data.len().min(BLOCK - self.open.len()));
            if self.open.len() + head.len() > BLOCK / 4 {
                self.open.reserve_exact(BLOCK + guard::trailer(self.blank.cipher) - self.open.len());
            }
            self.open.extend_from_slice(head);
            data = rest;
            if self.open.len() == BLOCK {
                self.close_block();
                if ends_part(self.blocks) {
                    let objects = self.cluster.objects.clone();
                    objects.watched(self.send_part()).await?;
                }
            }
        }
        self.failed = false;
        Ok(())
    }

    fn close_block(&mut self) {
        self.crc.combine(&self.guard.seal(self.blocks, &mut self.open, 0));
        self.part.push(mem::take(&mut self.open).into());
        self.blocks += 1;
    }

    async fn send_part(&mut self) -> Result<()> {
        let parts = self.parts().await?;
        self.sending = Some(tokio::spawn(parts.put(mem::take(&mut self.part))));
        Ok(())
    }

    /// The upload, once its latest part has been sent.
    async fn parts(&mut self) -> Result<Parts> {
        match self.sending.take() {
            Some(sending) => joined(sending).await,
            None => Box::pin(self.cluster.begin_parts(&self.path)).await,
        }
    }

    async fn complete(&mut self) -> Result<()> {
        if !self.part.is_empty() {
            self.send_part().await?;
        }
        Box::pin(self.parts().await?.complete()).await
    }

    /// The object is durable when this returns it, with the checksum of its data. No data needs no object.
    pub async fn finish(mut self) -> Result<(Object, u32)> {
        if self.failed {
            return Err(Error::Incomplete);
        }
        let length = self.blocks * BLOCK as u64 + self.open.len() as u64;
        if !self.open.is_empty() {
            self.close_block();
        }
        let objects = self.cluster.objects.clone();
        if self.sending.is_some() {
            objects.watched(self.complete()).await?;
        } else if length > 0 {
            objects.watched(objects.put(&self.path, mem::take(&mut self.part))).await?;
        }
        Ok((Object { length, ..self.blank }, self.crc.clone().finalize()))
    }
}

#[cfg(test)]
#[test]
fn the_largest_batch_has_as_many_parts_as_s3_takes() {
    use super::parts::{MOST_PARTS, SMALLEST_PART};
    assert_eq!(
        ((1..=MOST_BLOCKS).filter(|blocks| ends_part(*blocks)).count() as u64, ends_part(MOST_BLOCKS)),
        (MOST_PARTS, true)
    );
    assert!((1..20).all(|blocks| !ends_part(blocks)) && 20 * BLOCK as u64 >= SMALLEST_PART);
}
