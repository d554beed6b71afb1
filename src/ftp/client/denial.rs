//! What a server's refusals and remarks mean. FTP has one code for "missing" and "forbidden", so the words count too.

use crate::{
    ftp::wire::{LineError, Reply},
    transport::{Denial, Error, Reason},
};

const FORBIDDEN: &[&str] =
    &["denied", "not allowed", "not permitted", "forbidden", "not authori", "unauthori", "permission", "no access"];
const MISSING: &[&str] = &[
    "no such",
    "not found",
    "not exist",
    "n't exist",
    "cannot find",
    "can't find",
    "no file",
    "no data set",
    "no member",
    "no batch",
    "no match",
    "no entries",
    "is empty",
];

fn says(reply: &Reply, phrases: &[&str]) -> bool {
    let text = reply.lines.join(" ").to_lowercase();
    phrases.iter().any(|phrase| text.contains(phrase))
}

/// Whether the reply to a listing says that it is not all, though its code says "done".
pub fn admits_gap(reply: &Reply) -> bool {
    says(
        reply,
        &["truncat", "failed", "too many", "incomplete", "partial", "denied", "could not", "cannot", "unable to"],
    ) || says(reply, &["limit reached", "limit exceeded", "limited to", "only the first", "only first"])
}

impl From<Reply> for Denial {
    fn from(reply: Reply) -> Self {
        let reason = match reply.code {
            421 => Reason::Closing,
            425 | 426 => Reason::Transfer,
            450 | 550 if says(&reply, MISSING) && !says(&reply, FORBIDDEN) => Reason::NotFound,
            550 => Reason::Unavailable,
            452 | 551..560 => Reason::Declined,
            400..500 => Reason::Passing,
            500 | 502 | 504 => Reason::Unsupported,
            _ => Reason::Other,
        };
        Self { reason, text: reply.to_string() }
    }
}

impl From<LineError> for Error {
    fn from(error: LineError) -> Self {
        Self::Control(error.to_string())
    }
}
