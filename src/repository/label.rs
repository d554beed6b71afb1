//! What a batch is when it begins.

use crate::batch::{Arrival, Attributes, Batch, BatchId, BatchNumber, Flags, Format, MailboxId, VbqId};
use jiff::Timestamp;

/// What a new batch is to be, if it arrives whole.
#[derive(Debug, Clone)]
pub struct Label {
    pub mailbox: MailboxId,
    pub id: BatchId,
    pub full_name: Option<String>,
    pub flags: Flags,
    pub origin: String,
    pub format: Format,
    pub attributes: Attributes,
    /// `None` is the current collection file.
    pub vbq: Option<VbqId>,
    pub transmit_once: bool,
    pub extract_once: bool,
}

impl Label {
    pub(super) fn batch(self, arrival: Arrival, number: BatchNumber, vbq: VbqId, created: Timestamp) -> Batch {
        Batch {
            arrival,
            number,
            vbq,
            created,
            mailbox: self.mailbox,
            id: self.id,
            full_name: self.full_name,
            flags: self.flags,
            bytes: 0,
            records: 0,
            checksum: 0,
            origin: self.origin,
            format: self.format,
            attributes: self.attributes,
            transmit_once: self.transmit_once,
            extract_once: self.extract_once,
            delivered_to: Vec::new(),
            fetched_by: Vec::new(),
            possible_repeat: false,
            sent_to: None,
            sent: None,
        }
    }
}

pub fn incomplete(mut batch: Batch) -> Batch {
    let usable = Flags::REQUESTABLE | Flags::MULTXMIT | Flags::UNEXTRACTABLE | Flags::HELD;
    batch.flags = batch.flags.without(usable) | Flags::INCOMPLETE;
    batch
}

/// As a batch's first record has it. A copy's must not claim its original's data, or it would pass for made.
pub fn without_data(batch: &Batch) -> Batch {
    Batch { bytes: 0, records: 0, checksum: 0, ..incomplete(batch.clone()) }
}
