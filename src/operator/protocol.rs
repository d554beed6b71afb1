//! What a command asks of the operator API, and what comes back.

use super::{Doubted, Settlement};
use crate::{
    access,
    autoconnect::{Ending, Order},
    batch::{Batch, BatchId, BatchNumber, Content, Criteria, MailboxId, MailboxPattern, Name, VbqId},
    exchange::Change,
    message::{Failure, Message},
    repository::{Activity, Copied, KeyUse, Kind, Verification},
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::{
    fmt,
    net::{IpAddr, SocketAddr},
    path::PathBuf,
};

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    Console(String),
    /// A `$$CONNECT`. Its answer comes, and in the end `Event::Ended`.
    ConnectAndWait(String),
    Doubts,
    Settle(BatchNumber, Settlement),
    /// The console's messages as they happen, until the caller goes away.
    Watch,
    /// After `Event::Turn` the caller sends the data, and then `Event::Done`.
    Add(Addition),
    /// For each output, each batch and its data come, and then `Event::Turn`. The caller answers `Event::Done` once its copy is safe.
    Extract(Extraction),
    List(Criteria),
    Change {
        criteria: Criteria,
        change: Change,
        dry_run: bool,
    },
    Report(LogFilter),
    Verify {
        repair: bool,
    },
    Backup(PathBuf),
    Keys(super::KeyOrder),
    Access(access::Order),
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
    pub content: Content,
    pub multxmit: bool,
    pub transmit_once: bool,
    pub allow_empty: bool,
    /// `$$ADD` cards begin batches.
    pub cards: bool,
    pub record_length: Option<u16>,
    /// The records of each batch.
    pub split: Option<u64>,
    pub user_records: Vec<String>,
    pub autosend: Vec<String>,
    pub autosend_once: bool,
    pub vbq: Option<VbqId>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Extraction {
    pub criteria: Criteria,
    /// An output for each batch.
    pub separately: bool,
    pub delete: bool,
    pub most: Option<usize>,
    pub separator: Option<Vec<u8>>,
    /// What text is converted to, and by which table.
    pub content: Option<Content>,
    pub table: Option<String>,
    pub record_length: Option<u16>,
    pub truncate: bool,
    pub user_records: Vec<String>,
}

/// What is empty or `None` admits every record.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct LogFilter {
    pub kinds: Vec<Kind>,
    pub list: Option<Name>,
    pub who: Option<String>,
    pub mailbox: Option<MailboxPattern>,
    pub address: Option<IpAddr>,
    pub failed: bool,
    pub codes: Vec<u16>,
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
    pub numbers: Vec<BatchNumber>,
}

impl LogFilter {
    pub fn admits(&self, record: &Activity) -> bool {
        let caller = || record.address.as_ref()?.parse::<SocketAddr>().ok().map(|address| address.ip());
        (self.kinds.is_empty() || self.kinds.contains(&record.kind))
            && (self.numbers.is_empty() || record.number.is_some_and(|number| self.numbers.contains(&number)))
            && (self.codes.is_empty() || self.codes.contains(&record.failure.code()))
            && (!self.failed || record.failure != Failure::NONE)
            && (self.list.is_none() || self.list == record.list)
            && (self.address.is_none() || self.address == caller())
            && self
                .who
                .as_ref()
                .is_none_or(|wanted| record.who.as_ref().is_some_and(|who| who.eq_ignore_ascii_case(wanted)))
            && self.mailbox.as_ref().is_none_or(|wanted| record.mailbox.as_ref().is_some_and(|own| wanted.matches(own)))
            && self.from.is_none_or(|from| record.time >= from)
            && self.to.is_none_or(|to| record.time <= to)
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Event {
    Messages(Vec<Message>),
    /// The answer to a console command that was not carried out.
    Refused(Message),
    Batches(Vec<Listed>),
    Records(Vec<Activity>),
    Runs(Vec<Planned>),
    Ended(Ending),
    Doubts(Vec<Doubted>),
    Warning(String),
    Repaired(String),
    Verified(Verification),
    Copied(Copied),
    Keys(Vec<KeyUse>),
    Access(access::Outcome),
    /// Bytes done, and in all.
    Progress(u64, u64),
    /// It is the caller's turn.
    Turn,
    Done,
    /// The failure that nothing was selected.
    NoBatches,
    Failed(String),
}

/// A coming run of a list, as programs see it.
#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Planned {
    #[schema(value_type = String, format = DateTime)]
    pub time: Timestamp,
    /// The same in the site's time zone, for people.
    pub local: String,
    #[schema(value_type = String)]
    pub list: Name,
    #[schema(value_type = Vec<String>)]
    pub remotes: Vec<Name>,
    pub enabled: bool,
}

/// A batch as programs see it. Fields may be added, but never changed or taken away.
#[derive(Debug, Clone, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Listed {
    #[schema(value_type = u32)]
    pub number: BatchNumber,
    #[schema(value_type = String)]
    pub mailbox: MailboxId,
    #[schema(value_type = String)]
    pub batch_id: BatchId,
    pub bytes: u64,
    pub flags: String,
    pub vbq: u8,
    pub name: String,
    #[schema(value_type = String, format = DateTime)]
    pub created: Timestamp,
    pub origin: String,
    pub content: String,
    pub records: u64,
    pub crc32: String,
    pub lrecl: Option<u16>,
    pub recfm: Option<String>,
    pub blksize: Option<u16>,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub sent: Option<Timestamp>,
    #[schema(value_type = Option<String>)]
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

impl fmt::Display for Listed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} #{} '{}', {} bytes", self.mailbox, self.number, self.batch_id, self.bytes)
    }
}
