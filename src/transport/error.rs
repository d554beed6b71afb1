//! What can go wrong at a partner's end, by whose fault it is and by what is still possible afterwards.

use crate::message::Failure;
use std::{fmt, io};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot connect to {0}: {1}")]
    Connect(String, io::Error),
    #[error("TLS failed: {0}")]
    Tls(io::Error),
    #[error("SSH failed: {0}")]
    Ssh(String),
    #[error("{0}")]
    HostKey(String),
    /// The connection did not get as far as a logon, and what would help.
    #[error("{1}")]
    Handshake(Failure, String),
    #[error("the control connection failed: {0}{hint}", hint = certificate_hint(.0))]
    Control(String),
    #[error("the server's answer makes no sense: {0}")]
    Protocol(&'static str),
    #[error("the server did not answer in time")]
    TimedOut,
    #[error("the session was stopped at once")]
    Stopped,
    #[error("the logon was refused: {0}")]
    Logon(String),
    #[error("CCC, which SSL_CCC_POLICY requires, was refused: {0}")]
    NotCleared(String),
    /// What was asked, and the answer.
    #[error("{0} was refused: {1}")]
    Refused(String, Denial),
    #[error("the data connection could not be made: {0}")]
    DataConnect(String),
    #[error("the data connection broke: {0}")]
    Data(io::Error),
    #[error("a name holds a control character, and cannot go into an FTP command")]
    UnsafeText,
}

/// A server's no.
#[derive(Debug, Clone, PartialEq)]
pub struct Denial {
    pub reason: Reason,
    /// In the server's own words.
    pub text: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    /// The server says that there is no such file.
    NotFound,
    /// The file cannot be had. It may be missing or forbidden.
    Unavailable,
    Exists,
    Folder,
    Unsupported,
    /// The server has no room for the file, or will not have it.
    Declined,
    /// It may work when it is tried again.
    Passing,
    /// The data could not be carried.
    Transfer,
    /// The server ends the session.
    Closing,
    Other,
}

impl fmt::Display for Denial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// Under TLS 1.3 a server says this only after the handshake.
fn certificate_hint(cause: &str) -> &'static str {
    let is_wanted = cause.contains("CertificateRequired");
    if is_wanted { "; the server wants a client certificate, so name one in this remote's SSL_CERT_FILE" } else { "" }
}

impl Error {
    pub fn refused(what: impl Into<String>, reason: Reason, text: impl Into<String>) -> Self {
        Self::Refused(what.into(), Denial { reason, text: text.into() })
    }

    /// `None` unless the server has answered.
    pub fn reason(&self) -> Option<Reason> {
        if let Self::Refused(_, denial) = self { Some(denial.reason) } else { None }
    }

    pub fn failure(&self) -> Failure {
        match self {
            Self::Connect(_, error) if error.kind() == io::ErrorKind::AddrInUse => Failure::NO_CONTROL_PORT,
            Self::NotCleared(_) => Failure::CCC_REFUSED,
            Self::Handshake(failure, _) => *failure,
            Self::Connect(..) => Failure::CONNECT,
            Self::Tls(_) | Self::HostKey(_) | Self::Protocol(_) => Failure::SESSION_ERROR,
            Self::Control(_) | Self::Ssh(_) => Failure::CONTROL_CLOSED,
            Self::TimedOut => Failure::NO_ANSWER,
            Self::Stopped => Failure::STOPPED,
            Self::Logon(_) => Failure::LOGON,
            Self::Refused(..) | Self::UnsafeText => Failure::REFUSED,
            Self::DataConnect(_) => Failure::DATA_CONNECT,
            Self::Data(_) => Failure::DATA_TRANSFER,
        }
    }

    /// Whether requests and answers are still in step.
    pub fn is_in_step(&self) -> bool {
        self.leaves_session() || matches!(self, Self::DataConnect(_))
    }

    /// Whether it is also worth trying another file.
    pub fn leaves_session(&self) -> bool {
        match self {
            Self::Refused(_, denial) => denial.reason != Reason::Closing,
            _ => matches!(self, Self::Data(_) | Self::UnsafeText),
        }
    }
}

pub type Result<T, E = Error> = std::result::Result<T, E>;
