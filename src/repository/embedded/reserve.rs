//! The space that the journal keeps back for a full disk, and who may use it.
//!
//! It lies in the journal's last file, as allocated blocks after the records. So using it takes no free byte, inode or
//! descriptor, and nothing else that writes to the disk can take it.

use super::index::Totals;

/// The least and the most of each share.
const LEAST: u64 = 64 << 10;
const MOST: u64 = 16 << 20;
/// More than the record of a batch's erasure takes.
const ERASURE: u64 = 64;
/// A send writes a batch's record twice, a little longer than it was.
const REWRITES: u64 = 3;

/// How deep into the reserve a transaction may go.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Priority {
    /// Not at all: a new batch, or compaction.
    Low,
    /// Down to the share for erasing: flags, notes, and the start of a send.
    Normal,
    /// To its end: an erasure, and the outcome of what has already happened.
    High,
}

#[derive(Clone, Copy, Default)]
pub struct Reserve {
    for_sending: u64,
    for_erasing: u64,
}

impl Reserve {
    pub fn of(totals: &Totals) -> Self {
        Self {
            for_sending: (LEAST + REWRITES * totals.live_bytes).min(MOST),
            for_erasing: (LEAST + ERASURE * u64::from(totals.batches)).min(MOST),
        }
    }

    pub fn whole(self) -> u64 {
        self.for_sending + self.for_erasing
    }

    /// How much a transaction must leave.
    pub fn left_by(self, priority: Priority) -> u64 {
        match priority {
            Priority::Low => self.whole(),
            Priority::Normal => self.for_erasing,
            Priority::High => 0,
        }
    }
}
