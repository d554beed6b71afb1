//! What a command asks of the operator API, and what comes back.

use crate::{
    autoconnect::Order,
    batch::{Batch, BatchId, BatchNumber, Content, MailboxId, Name, Selection},
    message::Message,
    repository::{Activity, Verification},
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::path::PathBuf;

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    Console(String),
    /// The console's messages as they happen, until the caller goes away.
    Watch,
    /// After `Event::Turn` the caller sends the data, and then `Event::Done`.
    Add(Addition),
    /// The data comes, and then `Event::Turn`. The caller answers `Event::Done` once its copy is safe.
    Extract(Selection),
    List(Selection),
    Report,
    Verify,
    Schedule {
        list: Option<Name>,
        days: u16,
    },
    /// The dialog comes as data.
    Rehearse {
        order: Order,
        root: Option<PathBuf>,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Addition {
    pub mailbox: MailboxId,
    pub name: String,
    pub text: bool,
    pub multxmit: bool,
    pub allow_empty: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Event {
    Messages(Vec<Message>),
    /// The answer to a console command that was not carried out.
    Refused(Message),
    Batches(Vec<Listed>),
    Records(Vec<Activity>),
    Runs(Vec<Planned>),
    Warning(String),
    Verified(Verification),
    /// It is the caller's turn.
    Turn,
    Done,
    Failed(String),
}

/// A coming run of a list, as programs see it.
#[derive(Debug, Serialize, Deserialize)]
pub struct Planned {
    pub time: Timestamp,
    /// The same in the site's time zone, for people.
    pub local: String,
    pub list: Name,
    pub remotes: Vec<Name>,
    pub enabled: bool,
}

/// A batch as programs see it. Fields may be added, but never changed or taken away.
#[derive(Debug, Serialize, Deserialize)]
pub struct Listed {
    pub number: BatchNumber,
    pub mailbox: MailboxId,
    pub batch_id: BatchId,
    pub bytes: u64,
    pub flags: String,
    pub vbq: u8,
    pub name: String,
    pub created: Timestamp,
    pub origin: String,
    pub content: String,
    pub records: u64,
    pub crc32: String,
    pub lrecl: Option<u16>,
    pub recfm: Option<String>,
    pub blksize: Option<u16>,
    pub sent: Option<Timestamp>,
    pub sent_to: Option<Name>,
}

impl From<&Batch> for Listed {
    fn from(batch: &Batch) -> Self {
        let content = match batch.format.content {
            Content::Binary => "binary",
            Content::Ascii => "ascii",
            Content::Ebcdic => "ebcdic",
        };
        Self {
            number: batch.number,
            mailbox: batch.mailbox.clone(),
            batch_id: batch.id.clone(),
            bytes: batch.bytes,
            flags: batch.flags.status().to_string(),
            vbq: batch.vbq.get(),
            name: batch.name().into(),
            created: batch.created,
            origin: batch.origin.clone(),
            content: content.into(),
            records: batch.records,
            crc32: format!("{:08x}", batch.checksum),
            lrecl: batch.attributes.lrecl,
            recfm: batch.attributes.recfm.clone(),
            blksize: batch.attributes.blksize,
            sent: batch.sent,
            sent_to: batch.sent_to.clone(),
        }
    }
}
