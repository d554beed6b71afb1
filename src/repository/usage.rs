//! What each remote has stored, for its quota. Both back ends keep running totals, so no question here reads a batch.

use super::{
    Repository, Result, Sealed, Upload,
    interface::{Either, either},
};
use crate::batch::{Batch, Flags};
use std::collections::HashMap;

/// The batches that were collected from one remote and have not been erased, in any mailbox and with any flags.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Usage {
    pub stored: u64,
    /// What its uploads have reserved.
    pub arriving: u64,
    pub batches: u64,
}

impl Usage {
    pub fn bytes(&self) -> u64 {
        self.stored + self.arriving
    }
}

/// The remote that a batch counts for. What an operator added or a rule copied counts for none.
pub(super) fn sender(batch: &Batch) -> Option<&str> {
    batch.flags.has(Flags::COLLECTED).then_some(&batch.origin)
}

impl Repository {
    pub async fn usage(&self, remote: &str) -> Result<Usage> {
        either!(&self.0, async |inner| inner.usage(remote))
    }

    /// By name, for every remote that has a batch.
    pub async fn usages(&self) -> Result<HashMap<String, Usage>> {
        either!(&self.0, async |inner| inner.usages())
    }
}

impl Upload {
    /// Counts the batch as `length` bytes long until it is committed or given up, and tells so. If that would take its
    /// sender past `quota`, it counts for nothing instead, so that the sender's other uploads can finish.
    pub async fn reserve(&mut self, length: u64, quota: u64) -> Result<bool> {
        either!(&mut self.0, async |upload| upload.reserve(length, quota))
    }

    /// Ends it with no data, so that discarding it leaves nothing to compact.
    pub async fn cancel(self) -> Sealed {
        Sealed(match self.0 {
            Either::Embedded(upload) => Either::Embedded(upload.cancel().await),
            Either::Cluster(upload) => Either::Cluster(upload.cancel()),
        })
    }
}
