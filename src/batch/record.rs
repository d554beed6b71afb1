//! What is known about one batch.
//!
//! These types are stored by position and by variant name. A new field goes last, with
//! `#[serde(default)]`; nothing is removed, renamed or reordered.

use super::{Arrival, BatchId, BatchNumber, Flags, MailboxId, Name, VbqId};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Batch {
    pub arrival: Arrival,
    pub number: BatchNumber,
    pub mailbox: MailboxId,
    pub id: BatchId,
    /// The sender's file name, where the ID is only part of it.
    pub full_name: Option<String>,
    pub flags: Flags,
    pub bytes: u64,
    pub records: u64,
    /// CRC-32 of the stored data.
    pub checksum: u32,
    #[serde(with = "jiff::fmt::serde::timestamp::millisecond::required")]
    pub created: Timestamp,
    /// The remote or operator that made it.
    pub origin: String,
    pub format: Format,
    pub attributes: Attributes,
    pub vbq: VbqId,
    pub transmit_once: bool,
    pub extract_once: bool,
    /// The remotes of a list that have it, while others still wait for it.
    pub delivered_to: Vec<Name>,
    /// The latest remotes to which a file was sent that began with it.
    pub fetched_by: Vec<Name>,
    /// A send may have reached its partner without being recorded.
    pub possible_repeat: bool,
    /// The latest delivery, and when it was; not kept for a batch flagged `M`.
    pub sent_to: Option<Name>,
    #[serde(with = "jiff::fmt::serde::timestamp::millisecond::optional")]
    pub sent: Option<Timestamp>,
}

impl Batch {
    /// The name that the sender gave it.
    pub fn name(&self) -> &str {
        self.full_name.as_deref().unwrap_or(self.id.as_str())
    }

    pub fn is_named(&self, text: &str) -> bool {
        self.id.as_str() == text || self.name() == text
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Format {
    pub content: Content,
    pub layout: Layout,
}

impl Format {
    pub const BINARY: Self = Self { content: Content::Binary, layout: Layout::Bytes };
    pub const TEXT: Self = Self { content: Content::Ascii, layout: Layout::Lines };
}

/// What the bytes mean. FTP calls this the TYPE.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Content {
    Binary,
    Ascii,
    Ebcdic,
}

impl Content {
    pub fn line_end(self) -> &'static [u8] {
        match self {
            Self::Binary => &[],
            Self::Ascii => b"\r\n",
            Self::Ebcdic => &[super::codepage::NL],
        }
    }
}

/// How the stored bytes divide into records.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Layout {
    /// They do not.
    Bytes,
    /// Line ends separate records.
    Lines,
    /// Line ends close records and belong to them (KIRN=YES).
    LinesKept,
    /// The sender marked each record's end. Stored with the escapes of RFC 959's stream mode.
    Records,
}

/// Data set attributes that a sender announced.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attributes {
    pub lrecl: Option<u16>,
    pub blksize: Option<u16>,
    pub recfm: Option<String>,
    /// BLOCKS, TRACKS or CYLINDERS.
    pub allocation: Option<String>,
    pub primary: Option<u32>,
    pub secondary: Option<u32>,
    pub directory: Option<u32>,
}

impl Attributes {
    /// The record length, if all records are said to have the same.
    pub fn fixed_length(&self) -> Option<usize> {
        let fixed = self.recfm.as_ref().is_some_and(|recfm| recfm.starts_with('F'));
        self.lrecl.filter(|length| fixed && *length > 0).map(usize::from)
    }
}
