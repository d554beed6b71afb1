//! What a tracker is told, and what it answers.

use crate::{
    autoconnect::collect::{habits::Habits, ledger::Collected},
    odf::Verify,
    transport::Metadata,
};
use std::time::Duration;

/// A larger file is not read again just to be sure, more than once a day.
pub const LARGE: u64 = 16 << 20;
pub const HOUR: i64 = 3600;

#[derive(Debug, Clone, Copy)]
pub struct Policy {
    pub settle: Duration,
    pub verify: Verify,
    /// The ledger keeps what is collected.
    pub remembers: bool,
    pub deletes: bool,
    /// Only one file of the name is wanted.
    pub just_one: bool,
    pub keeps_empty: bool,
    /// Nothing on the way can cut a file short unnoticed.
    pub marks_end: bool,
    /// Sizes are of the server's form of the text.
    pub is_converted: bool,
}

#[derive(Debug, Clone, Copy)]
pub struct Now {
    pub elapsed: Duration,
    /// For the ledger.
    pub second: i64,
}

/// What is at the server under the name.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Sighting {
    /// How many files have it.
    pub count: usize,
    pub metadata: Metadata,
    /// Where there are several, their sizes as listed.
    pub sizes: Vec<Option<u64>>,
    /// The server does not show whether they are still there.
    pub is_assumed: bool,
}

/// What the server said of the name right after a read or a delete.
#[derive(Debug, Clone, PartialEq)]
pub enum After {
    There(Metadata),
    Gone,
    Untold,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Step {
    Read,
    Delete,
    /// Look at the folder again, not before this time.
    Look(Duration),
    Done(Ending),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Ending {
    /// We have all that there was, from now or from before.
    Held,
    Left(String),
    /// Files of the name have gone unread.
    Lost(String),
    /// `true` the first time that it is seen so.
    Empty(bool),
    Folder,
    /// It went before it was read.
    Gone,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Verdict {
    Whole,
    /// It may be the last copy, and is kept flagged `I`.
    Doubted(String),
    /// We have its content already, or have seen that the partner still has it.
    Dropped,
}

impl Policy {
    /// Whether a file with the ledger's size and time must have the ledger's content.
    pub fn recognises(&self, file: &Collected, habits: &Habits, now: Now) -> bool {
        let (age, has_stayed) = (now.second - file.checked, file.stays || habits.keeps_files());
        let is_timed = habits.trusts_time(&file.metadata)
            || habits.seems_live(&file.metadata, file.first_seen) && (0..HOUR).contains(&age);
        let is_told_apart = is_timed && has_stayed && file.checked - file.first_seen >= habits.time_step();
        let is_spared = file.bytes > LARGE && (0..24 * HOUR).contains(&age);
        // What is to be deleted is always read first.
        self.verify != Verify::Read && !self.deletes && file.metadata.size.is_some() && (is_told_apart || is_spared)
    }
}
