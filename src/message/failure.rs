//! The failure codes of the activity log.

use serde::{Deserialize, Serialize};
use std::fmt;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Failure(u16);

macro_rules! failures {
    ($($name:ident $code:literal $meaning:literal)*) => {
        impl Failure {
            $(pub const $name: Self = Self($code);)*
            pub(super) const MEANINGS: &[(Self, &str)] = &[$((Self::$name, $meaning)),*];
        }
    };
}

failures! {
    NONE 0 "Success"
    INTERRUPTED 1 "The server stopped before the transfer ended"
    CONNECT 8 "The partner's server could not be reached"
    NO_BATCHES 11 "No batch was ready to send"
    NOT_AUTHORIZED 29 "The remote has no grant for that mailbox"
    NOT_FOUND 65 "No batch was found to delete"
    HALTED 70 "An operator stopped the list"
    OFFLINE 79 "The batch lies in a deallocated VBQ"
    LOGON 121 "The logon was refused"
    DATA_TRANSFER 122 "The data connection broke"
    DATA_CONNECT 123 "The data connection could not be made"
    MALFORMED 124 "The data does not follow its MODE or STRU, or has a faulty card"
    EMPTY 126 "The file was empty, and empty batches are not collected"
    REPOSITORY 128 "The repository could not be read or written"
    IN_USE 130 "Another session is sending the batch"
    DATA_TIMEOUT 140 "The data connection was silent for too long"
    STOPPED 141 "An immediate shutdown ended the transfer"
    ABORTED 142 "The client sent ABOR"
    DATA_TLS 143 "TLS could not be started on the data connection"
    CONTROL_CLOSED 145 "The control connection closed without QUIT"
    IDLE 146 "The session was idle for too long"
    SHUTDOWN 148 "A shutdown ended the session"
    SESSION_ERROR 150 "The session broke the protocol, or TLS failed"
    LIST_BUSY 151 "The list was already running"
    NO_THREAD 152 "FTP_MAX_CLIENT_THREADS sessions were already running"
    QUEUED 155 "The start was queued"
    UNQUEUED 156 "An operator deleted the queued start"
    DEFINITION 158 "The remote's definition is not enough to call it"
    REFUSED 159 "The partner's server refused a command"
    SCRIPT_SYNTAX 162 "The script has an error"
    SCRIPT_TIMEOUT 163 "The script ran for longer than SCRIPT_INTERVAL_TIME without a host command"
    SCRIPT_EXIT 164 "The script exited with a code other than 0"
    SCRIPT_MISSING 168 "The script is missing, or cannot be read"
    UNCONFIRMED 170 "A file was left at the partner, or is not known to be whole"
    NO_ANSWER 171 "The partner's server did not answer"
    CCC_REFUSED 181 "The partner's server refused CCC, which SSL_CCC_POLICY requires"
    NO_CONTROL_PORT 198 "Every port of FTP_CONTROL_PORT_RANGE was in use"
    EMPTY_REQUESTED 199 "The requested batch is empty"
    LOGON_LIMIT 200 "The remote already has all the sessions it may have"
    DISABLED 201 "The list was disabled"
    IN_DOUBT 202 "It is not known whether the partner has the file"
    RULE 210 "An instruction of a rule failed"
    QUOTA 220 "The file would take the remote past its QUOTA"
    TOO_LARGE 221 "The file is larger than MAX_BATCH_SIZE"
}

impl Failure {
    /// One of the codes that are left to scripts.
    pub fn of_script(code: u16) -> Option<Self> {
        (240..=255).contains(&code).then_some(Self(code))
    }

    pub fn code(self) -> u16 {
        self.0
    }

    pub fn meaning(self) -> &'static str {
        Self::MEANINGS.iter().find(|(code, _)| *code == self).map_or("Set by a script", |(_, meaning)| meaning)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:03}", self.0)
    }
}
