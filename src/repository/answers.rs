//! What the repository is asked and what it answers, whichever back end stands behind it.

use super::{Activity, Error};
use crate::batch::{Batch, FlagFilter, Flags, MailboxId, MailboxPattern};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::{fmt, str::FromStr};

/// Every condition must hold.
#[derive(Debug, Clone, Default)]
pub struct Search {
    pub mailbox: Option<MailboxPattern>,
    /// Part of the name, in any letter case.
    pub name: String,
    pub all_of: Flags,
    pub none_of: Flags,
    pub origin: Option<String>,
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
}

/// The batches of one mailbox that wait for a partner.
#[derive(Debug, Clone)]
pub struct Waiting {
    pub mailbox: MailboxId,
    pub count: u64,
    /// Of those that go only once; one flagged `M` waits for ever.
    pub oldest: Option<Batch>,
}

impl Waiting {
    /// The batches among which `oldest` is sought.
    pub(super) fn once() -> FlagFilter {
        FlagFilter::SENDABLE.and(FlagFilter::new("M", ""))
    }
}

#[derive(Debug, Default)]
pub struct Changed {
    pub done: Vec<Batch>,
    /// Claimed, still arriving, or in a VBQ that is closed to the utilities: left alone.
    pub in_use: Vec<Batch>,
}

impl Changed {
    pub(super) fn extend(&mut self, more: Self) {
        self.done.extend(more.done);
        self.in_use.extend(more.in_use);
    }
}

/// Past this many, problems are only counted.
const PROBLEMS_SHOWN: usize = 1000;

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Verification {
    pub batches: u64,
    pub bytes: u64,
    pub log_records: u64,
    pub problem_count: u64,
    pub problems: Vec<String>,
}

impl Verification {
    pub(super) fn problem(&mut self, text: impl ToString) {
        self.problem_count += 1;
        if self.problems.len() < PROBLEMS_SHOWN {
            self.problems.push(text.to_string());
        }
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Copied {
    pub batches: u64,
    pub bytes: u64,
    /// The batch data that this run had to write.
    pub bytes_copied: u64,
    /// Batches that a restore flagged `N`.
    pub held: u64,
}

/// A key, or with no ID the lack of one, and what is stored under it.
#[derive(Debug, Serialize, Deserialize)]
pub struct KeyUse {
    pub id: Option<String>,
    pub created: Option<Timestamp>,
    /// New batches are stored so.
    pub current: bool,
    pub batches: u64,
    pub bytes: u64,
}

/// What a run had to leave as it was.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Unconverted {
    pub batches: u64,
    /// Segments that may still hold data in its old form.
    pub files: u64,
    /// The files in `damaged/`, which nothing rewrites.
    pub set_aside: u64,
}

/// The records of one stretch of the log, and the damage in it.
pub struct LogPage {
    pub number: u32,
    pub records: Vec<Activity>,
    pub damage: Vec<Error>,
}

/// A place between two records of the log.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct LogMark(pub(super) u64);

impl LogMark {
    pub const END: Self = Self((u32::MAX as u64) << 32);
}

impl fmt::Display for LogMark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for LogMark {
    type Err = std::num::ParseIntError;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse().map(Self)
    }
}

/// Some of one page's records, oldest first, each with the mark before it.
pub struct Excerpt {
    pub records: Vec<(LogMark, Activity)>,
    /// Where the page begins, and the time of its first record.
    pub start: (LogMark, Option<Timestamp>),
}
