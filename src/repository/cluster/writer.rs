//! Writing an object: a header and sealed blocks, in one request if it is small and otherwise in parts.

use super::{
    Cluster, Error, Result,
    objects::Objects,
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
use object_store::{MultipartUpload, PutPayload};
use parking_lot::Mutex;
use std::{mem, sync::Arc};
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
    objects: Arc<Objects>,
    path: String,
    blank: Object,
    guard: Guard,
    open: Vec<u8>,
    blocks: u64,
    crc: crc32fast::Hasher,
    /// One part is sent while the next fills, so memory is two parts at most.
    part: Vec<Bytes>,
    sending: Option<JoinHandle<object_store::Result<()>>>,
    /// Never locked: the mutex only lets an upload be shared between threads.
    parts: Option<Mutex<Box<dyn MultipartUpload>>>,
    failed: bool,
}

impl Cluster {
    /// The record of a new copy of this batch, as yet without data, and the writer of that copy.
    pub(super) fn writer(&self, batch: Batch) -> Result<(Record, Writer)> {
        let guard = Guard::fresh(self.config.keys.current().as_ref(), batch.arrival)?;
        let blank = Object { tag: guard::random()?, length: 0, cipher: guard.blank().cipher };
        let record = Record { batch, extent: blank, phase: Phase::Collecting };
        let writer = Writer {
            objects: self.objects.clone(),
            path: record.path(),
            blank,
            guard,
            open: Vec::new(),
            blocks: 0,
            crc: crc32fast::Hasher::new(),
            part: vec![header().into()],
            sending: None,
            parts: None,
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
                    let objects = self.objects.clone();
                    objects.watched(async { self.send_part().await.map_err(|error| objects.failed(error)) }).await?;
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

    async fn sent(&mut self) -> object_store::Result<()> {
        match self.sending.take() {
            Some(sending) => joined(sending).await,
            None => Ok(()),
        }
    }

    async fn send_part(&mut self) -> object_store::Result<()> {
        self.sent().await?;
        let parts = match &mut self.parts {
            Some(parts) => parts,
            None => self.parts.insert(self.objects.begin_parts(&self.path).await?.into()),
        };
        self.sending = Some(tokio::spawn(parts.get_mut().put_part(PutPayload::from_iter(self.part.drain(..)))));
        Ok(())
    }

    async fn complete(&mut self) -> object_store::Result<()> {
        if !self.part.is_empty() {
            self.send_part().await?;
        }
        self.sent().await?;
        if let Some(parts) = &mut self.parts {
            parts.get_mut().complete().await?;
        }
        self.parts = None;
        Ok(())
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
        let objects = self.objects.clone();
        if self.parts.is_some() {
            objects.watched(async { self.complete().await.map_err(|error| objects.failed(error)) }).await?;
            objects.watched(objects.confirm_write()).await?;
        } else if length > 0 {
            objects.watched(objects.put(&self.path, PutPayload::from_iter(mem::take(&mut self.part)))).await?;
        }
        Ok((Object { length, ..self.blank }, self.crc.clone().finalize()))
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        if let Some((mut parts, runtime)) = self.parts.take().zip(tokio::runtime::Handle::try_current().ok()) {
            let sending = self.sending.take();
            runtime.spawn(async move {
                if let Some(sending) = sending {
                    let _ = sending.await;
                }
                let _ = parts.get_mut().abort().await;
            });
        }
    }
}

#[cfg(test)]
#[test]
fn the_largest_batch_has_as_many_parts_as_s3_takes() {
    assert_eq!(((1..=MOST_BLOCKS).filter(|blocks| ends_part(*blocks)).count(), ends_part(MOST_BLOCKS)), (10_000, true));
    assert!((1..20).all(|blocks| !ends_part(blocks)) && 20 * BLOCK >= 5 << 20);
}
