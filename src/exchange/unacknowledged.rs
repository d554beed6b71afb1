//! A committed transfer whose final reply the client may never read. The commit stands, so all that is left is to say so.

use super::Visit;
use crate::{
    batch::{Batch, Flags},
    message::{self, Failure},
    repository::Function,
};

/// Dropping it says nothing: do that once the client has shown that it outlived the transfer.
pub enum Unacknowledged {
    Upload(Vec<Batch>),
    Download(Vec<Batch>),
}

impl Unacknowledged {
    /// Names each batch on the console and in the log.
    pub fn warn(self, visit: &Visit, evidence: &str) {
        let (console, remote) = (&visit.exchange.console, visit.who());
        let log = |function, batch: &Batch, failure| {
            let record = visit.detail(function).of(function, batch).failed(failure);
            visit.log(record.saying(format_args!("committed, but {evidence}")));
        };
        match self {
            // An upload under a temporary name still waits for its rename.
            Self::Upload(batches) => {
                for batch in batches.iter().filter(|batch| !batch.flags.has(Flags::INCOMPLETE)) {
                    console.say(message::uploader_gone(batch.number, &batch.mailbox, remote, evidence));
                    log(Function::Add, batch, Failure::UNCONFIRMED);
                }
            }
            Self::Download(batches) => {
                for batch in &batches {
                    console.say(message::downloader_gone(batch.number, &batch.mailbox, remote, evidence));
                    log(Function::Req, batch, Failure::IN_DOUBT);
                }
            }
        }
    }
}
