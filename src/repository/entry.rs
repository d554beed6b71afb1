//! What is stored about batches. The journal has each entry as MessagePack: fields by position, variants by name.
//! A cluster has records and volumes as JSON.
//!
//! A new field goes last, with `#[serde(default)]`; nothing is removed, renamed or reordered.

use crate::batch::{Arrival, Batch, BatchNumber, InvalidName, VbqId, VlfId};
use serde::{Deserialize, Serialize};
use std::{fmt, str::FromStr};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Entry {
    /// The whole control record, as it stands from here on.
    Batch(Box<Record>),
    /// The batch is gone, and its number is free.
    Removed(Arrival),
    Volumes(Volumes),
    Note(Note),
    Opened {
        boot_id: Option<String>,
    },
    Closed,
    /// The record that an earlier batch was being sent may have been lost.
    DoubtBefore(Arrival),
    Checkpoint(Checkpoint),
}

/// Which batch an encoded entry is the record of, from its first bytes. With `None` only decoding it can tell.
pub fn identify(payload: &[u8]) -> Option<(Arrival, BatchNumber)> {
    // A map of one variant, an array of three fields, and the first of those: an array with a length of two bytes.
    let fields = payload.strip_prefix(b"\x81\xA5Batch\x93\xDC")?.get(2..)?;
    let mut fields = rmp_serde::Deserializer::from_read_ref(fields);
    Some((Arrival::deserialize(&mut fields).ok()?, BatchNumber::deserialize(&mut fields).ok()?))
}

/// The counters that would otherwise be lost with the journal's older files.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Checkpoint {
    /// Nothing in a file before this one is needed.
    pub first_file: u32,
    pub next_arrival: Arrival,
    pub last_number: u32,
    pub rollovers: u32,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Record<Place = Extent> {
    pub batch: Batch,
    /// Where its data lies.
    pub extent: Place,
    pub phase: Phase,
}

impl<Place> Record<Place> {
    pub fn name(&self) -> String {
        format!("batch {} #{}", self.batch.mailbox, self.batch.number)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Phase {
    Collecting,
    Sending,
    Settled,
}

/// Where in its VBQ a batch's data lies.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Extent {
    /// The shared segment, or `None` for the batch's own.
    pub shared: Option<u32>,
    pub offset: u64,
    /// The stored data's length, without checksums.
    pub length: u64,
    /// Left out when there is none, so that a repository without encryption stays in format 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cipher: Option<Cipher>,
}

/// How one copy of a batch's data is encrypted. Nothing in it is secret.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cipher {
    pub key: KeyId,
    pub salt: [u64; 2],
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct KeyId(pub u64);

/// A small fact that other parts keep with the batches, such as a file already collected.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Note {
    pub key: String,
    /// `None` forgets it.
    pub value: Option<String>,
}

/// Which VBQ and VLF are current, and which are deallocated.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Volumes {
    pub vbq: VbqId,
    pub vlf: VlfId,
    pub deallocated: Vec<Volume>,
    /// Deallocated ones that the utilities may not use either.
    #[serde(default)]
    pub withheld: Vec<Volume>,
}

impl Default for Volumes {
    fn default() -> Self {
        Self { vbq: VbqId::FIRST, vlf: VlfId::FIRST, deallocated: Vec::new(), withheld: Vec::new() }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Volume {
    Vbq(VbqId),
    Vlf(VlfId),
}

impl fmt::Display for Volume {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self {
            Self::Vbq(vbq) => vbq.to_string(),
            Self::Vlf(vlf) => vlf.to_string(),
        })
    }
}

impl FromStr for Volume {
    type Err = InvalidName;
    fn from_str(text: &str) -> Result<Self, InvalidName> {
        if text.to_ascii_uppercase().starts_with("VLF") {
            text.parse().map(Self::Vlf)
        } else {
            text.parse().map(Self::Vbq)
        }
    }
}
