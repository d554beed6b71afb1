//! A file that is open for writing. Its batch is committed at CLOSE, and only if every byte came exactly once.

use super::status::Denied;
use crate::{
    batch::Chunk,
    exchange::{Collection, Refusal, Unacknowledged},
    message::Failure,
};
use std::collections::BTreeMap;

/// The most that waits for an earlier write, in bytes on a channel and in writes to a file.
const MAX_EARLY_BYTES: usize = 16 << 20;
const MAX_EARLY_WRITES: usize = 4096;

pub struct Upload {
    /// After a failure, what every later request is told.
    collection: Result<Collection, Denied>,
    pub written: u64,
    /// Writes that came before their turn, by offset.
    early: BTreeMap<u64, Vec<u8>>,
    pub early_bytes: usize,
    /// The size that the client has said the file has.
    pub announced: Option<u64>,
}

impl Upload {
    pub fn new(collection: Collection, announced: Option<u64>) -> Self {
        Self { collection: Ok(collection), written: 0, early: BTreeMap::new(), early_bytes: 0, announced }
    }

    fn take(&mut self, denied: &Denied) -> Option<Collection> {
        (self.early, self.early_bytes) = Default::default();
        std::mem::replace(&mut self.collection, Err(denied.clone())).ok()
    }

    /// Leaves the batch flagged `I`.
    pub async fn fail(&mut self, failure: Failure, cause: &str) -> Denied {
        let denied = self.collection.as_ref().err().cloned().unwrap_or(Denied::because(format!("Refused: {cause}")));
        if let Some(collection) = self.take(&denied) {
            collection.fail(failure, cause).await;
        }
        denied
    }

    async fn refuse(&mut self, refusal: Refusal) -> Denied {
        let denied = Denied::from(&refusal);
        if let Some(collection) = self.take(&denied) {
            collection.refuse(refusal).await;
        }
        denied
    }

    /// `waiting` is the `early_bytes` of all the channel's files.
    pub async fn write(&mut self, offset: u64, data: Vec<u8>, waiting: usize) -> Result<(), Denied> {
        self.collection.as_ref().map_err(Denied::clone)?;
        if data.is_empty() {
            return Ok(());
        }
        let elsewhere = waiting - self.early_bytes;
        self.early_bytes += data.len();
        let mut twice = self.early.insert(offset, data).is_some();
        while let Some(next) = self.early.first_entry().filter(|next| !twice && *next.key() <= self.written) {
            let (offset, data) = next.remove_entry();
            twice = offset < self.written;
            (self.written, self.early_bytes) = (self.written + data.len() as u64, self.early_bytes - data.len());
            if let (Ok(collection), false) = (&mut self.collection, twice)
                && let Err(refusal) = collection.write(&Chunk::from(data)).await
            {
                return Err(self.refuse(refusal).await);
            }
        }
        if twice {
            Err(self.fail(Failure::MALFORMED, "a part of the file was written twice").await)
        } else if elsewhere + self.early_bytes > MAX_EARLY_BYTES || self.early.len() > MAX_EARLY_WRITES {
            Err(self.fail(Failure::MALFORMED, "the file has a hole; send it in order, from its start").await)
        } else {
            Ok(())
        }
    }

    /// Only `Ok` may be acknowledged.
    pub async fn close(mut self) -> Result<Unacknowledged, Denied> {
        if !self.early.is_empty() {
            return Err(self.fail(Failure::MALFORMED, &format!("the file has a hole at byte {}", self.written)).await);
        }
        if let Some(size) = self.announced.filter(|size| *size > self.written) {
            let cause = format!("the file was closed after {} of its {size} bytes", self.written);
            return Err(self.fail(Failure::UNCONFIRMED, &cause).await);
        }
        Ok(self.collection?.commit(Vec::new()).await.map(Unacknowledged::Upload)?)
    }
}
