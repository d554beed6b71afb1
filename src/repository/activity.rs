//! One record of the activity log. It is stored, and shown to programs, as this JSON.

use crate::{
    batch::{Batch, BatchId, BatchNumber, MailboxId, Name},
    message::Failure,
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema, clap::ValueEnum)]
#[serde(rename_all = "UPPERCASE")]
#[value(rename_all = "lower")]
pub enum Kind {
    /// A partner's session, when it ends
    RcSummary,
    /// One action in a partner's session
    RcDetail,
    /// A run of an auto connect list, when it ends
    AcSummary,
    /// One action in such a run
    AcDetail,
    /// A start of a list that was queued, and what became of it
    AcQueue,
    /// An operator's action
    Operator,
    /// A transfer that a crash interrupted
    Recovery,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "UPPERCASE")]
pub enum Function {
    Signon,
    Conn,
    /// An instruction of an application agent.
    Rule,
    Add,
    Req,
    Dir,
    Del,
    Send,
    Recv,
    Extract,
    Command,
    Userlog,
    Erase,
    Move,
    Repair,
    Backup,
    Restore,
    Statflg,
    /// An upload under a temporary name. Its `Add` comes with the rename.
    Hold,
    Rename,
    /// An operator has looked at a batch's data.
    View,
    /// A change to a partner's password, keys or grants, or a block lifted.
    Access,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Counts {
    pub sent: u64,
    pub send_failures: u64,
    pub collected: u64,
    pub collect_failures: u64,
    pub bytes_sent: u64,
    pub bytes_collected: u64,
    /// Those of `sent` of which an earlier send may have arrived too. Left out if there is none.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub possible_repeats: u64,
    /// The remotes of a run whose last call failed, whatever `SUMMARY=` is. Left out if there is none.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub failed_calls: u64,
    /// The batches that were already held in doubt for a run's remotes when it began. Left out if there is none.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub held_in_doubt: u64,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Activity {
    #[schema(value_type = String, format = DateTime)]
    pub time: Timestamp,
    #[serde(rename = "type")]
    pub kind: Kind,
    #[schema(value_type = u16)]
    pub failure: Failure,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub function: Option<Function>,
    /// When the session or run began. With the address or list, it ties details to their summary.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, format = DateTime)]
    pub started: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub list: Option<Name>,
    /// The remote, or the operator.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub who: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub mailbox: Option<MailboxId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub batch_id: Option<BatchId>,
    /// The file's whole name, where the batch ID is not that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u32>)]
    pub number: Option<BatchNumber>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bytes: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub crc32: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub possible_repeat: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub counts: Option<Counts>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub text: Option<String>,
    /// The node of a cluster that wrote it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node: Option<String>,
}

impl Activity {
    pub fn new(time: Timestamp, kind: Kind) -> Self {
        Self {
            time,
            kind,
            failure: Failure::NONE,
            function: None,
            started: None,
            list: None,
            who: None,
            address: None,
            mailbox: None,
            batch_id: None,
            name: None,
            number: None,
            bytes: None,
            crc32: None,
            possible_repeat: false,
            counts: None,
            text: None,
            node: None,
        }
    }

    pub fn doing(self, function: Function) -> Self {
        Self { function: Some(function), ..self }
    }

    pub fn of(self, function: Function, batch: &Batch) -> Self {
        Self {
            mailbox: Some(batch.mailbox.clone()),
            batch_id: Some(batch.id.clone()),
            name: batch.full_name.clone(),
            number: Some(batch.number),
            bytes: Some(batch.bytes),
            crc32: matches!(function, Function::Add | Function::Recv).then(|| format!("{:08x}", batch.checksum)),
            possible_repeat: batch.possible_repeat && matches!(function, Function::Req | Function::Send),
            ..self.doing(function)
        }
    }

    pub fn failed(self, failure: Failure) -> Self {
        Self { failure, ..self }
    }

    /// Adds a note, cut to 500 characters.
    pub fn saying(self, text: impl ToString) -> Self {
        Self { text: Some(text.to_string().chars().take(500).collect()), ..self }
    }
}
