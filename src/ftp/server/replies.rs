//! Where failures become replies and failure codes.

use crate::{
    batch::{BadTarget, InvalidName},
    exchange::Refusal,
    ftp::wire::{Malformed, Mode, Reply, WrongWay},
    message::Failure,
    repository::Error,
};
use std::io;

pub fn shutting_down() -> Reply {
    Reply::new(421, "Restante shutdown in progress. Try again later.")
}

pub fn syntax(cause: impl std::fmt::Display) -> Reply {
    Reply::new(501, format!("Syntax error. {cause}"))
}

impl From<InvalidName> for Reply {
    fn from(invalid: InvalidName) -> Self {
        syntax(format_args!("{invalid}."))
    }
}

impl From<BadTarget> for Reply {
    fn from(bad: BadTarget) -> Self {
        syntax(format_args!("{bad}."))
    }
}

/// Paths and other details of the site stay on the console.
pub fn refused(verb: &str, refusal: &Refusal) -> Reply {
    let (code, cause) = match refusal {
        Refusal::NotAuthorized | Refusal::Vetoed => (550, "Remote is not authorized."),
        Refusal::NoBatches => (550, "No batches found."),
        Refusal::EmptyBatch => (550, "Requested batch is empty."),
        Refusal::EmptyFile => (550, "The file is empty. The batch is flagged incomplete."),
        Refusal::InUse => (550, "No batches found that another session is not sending."),
        Refusal::Changed => (550, "The batches have changed since SIZE. Ask again."),
        Refusal::NotResumable => (554, "REST resumes only a single batch that you have begun to fetch."),
        Refusal::Card(_) => (550, "A $$ command is faulty."),
        Refusal::NotInFolders(cause) => return Reply::new(550, format!("{verb} failed. {cause}.")),
        Refusal::OverLimit(excess) => {
            return Reply::new(552, format!("{verb} failed. Exceeded storage allocation: {excess}."));
        }
        Refusal::Offline => (450, "The batch is in a VBQ that is not allocated."),
        Refusal::Storage(Error::Full | Error::OverLimit { .. } | Error::NoNumbers) => {
            (452, "Insufficient storage space.")
        }
        Refusal::Storage(Error::NotAllocated(_)) => (450, "File or directory inaccessible."),
        Refusal::Storage(Error::Damaged { .. }) => (451, "The stored batch is damaged. The operator has been told."),
        Refusal::Storage(_) => (451, "Local error in processing."),
    };
    Reply::new(code, format!("{verb} failed. {cause}"))
}

/// Why a transfer broke off.
#[derive(Debug, thiserror::Error)]
pub enum Broken {
    #[error("the data connection could not be made: {0}")]
    Connect(io::Error),
    #[error("TLS failed on the data connection: {0}")]
    Tls(io::Error),
    #[error("the data connection broke: {0}")]
    Data(io::Error),
    #[error("the client sent bytes on a data connection on which it should only receive")]
    WrongWay,
    #[error("the client began TLS on a data connection in clear, without PROT P")]
    UnaskedTls,
    #[error("{0}")]
    Short(Shortfall),
    #[error("{1}")]
    Malformed(Mode, Malformed),
    #[error("the data connection timed out")]
    TimedOut,
    #[error("the client sent ABOR")]
    Aborted,
    #[error("the control connection closed")]
    ControlClosed,
    #[error("the client sent QUIT without waiting for the reply")]
    Quit,
    #[error("the server is stopping")]
    Stopped,
    #[error(transparent)]
    Refused(#[from] Refusal),
}

impl From<io::Error> for Broken {
    fn from(error: io::Error) -> Self {
        if error.get_ref().is_some_and(|inner| inner.is::<WrongWay>()) { Self::WrongWay } else { Self::Data(error) }
    }
}

/// An upload that ended before the size that its client gave.
#[derive(Debug, thiserror::Error)]
#[error("it ended after {received} of the {allocated} bytes that ALLO gave")]
pub struct Shortfall {
    pub received: u64,
    pub allocated: u64,
}

impl Broken {
    pub fn failure(&self) -> Failure {
        match self {
            Self::Connect(_) => Failure::DATA_CONNECT,
            Self::Tls(_) | Self::UnaskedTls => Failure::DATA_TLS,
            Self::Data(_) | Self::WrongWay => Failure::DATA_TRANSFER,
            Self::Malformed(..) => Failure::MALFORMED,
            Self::TimedOut => Failure::DATA_TIMEOUT,
            Self::Aborted => Failure::ABORTED,
            Self::ControlClosed => Failure::CONTROL_CLOSED,
            Self::Quit | Self::Short(_) => Failure::UNCONFIRMED,
            Self::Stopped => Failure::STOPPED,
            Self::Refused(refusal) => refusal.failure(),
        }
    }

    pub fn reply(&self, verb: &str) -> Reply {
        match self {
            Self::Refused(refusal) => refused(verb, refusal),
            Self::Connect(error) if error.kind() == io::ErrorKind::AddrInUse => {
                Reply::new(425, "Cannot bind to port in Port Range")
            }
            Self::Connect(_) | Self::Tls(_) => {
                Reply::new(425, format!("{verb} failed. Cannot open the data connection: {self}."))
            }
            Self::Data(_) => {
                Reply::new(426, "Transfer failed. Data connection closed. Connection closed by remote host.")
            }
            Self::Malformed(Mode::Compressed, cause) => {
                Reply::new(550, format!("Transfer failed. Decompression error. The cause: {cause}."))
            }
            Self::Malformed(_, cause) => {
                Reply::new(550, format!("Transfer failed. The data does not follow MODE and STRU: {cause}."))
            }
            Self::Aborted => Reply::new(426, "Transfer terminated by ABOR command."),
            _ => Reply::new(426, format!("Transfer failed. Data connection closed: {self}.")),
        }
    }
}

/// `1234567` as `1,234,567`.
pub fn grouped(number: u64) -> String {
    if number < 1000 { number.to_string() } else { format!("{},{:03}", grouped(number / 1000), number % 1000) }
}

pub fn batches(count: usize) -> String {
    format!("{} {}", grouped(count as u64), if count == 1 { "batch" } else { "batches" })
}
