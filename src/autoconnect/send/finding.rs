//! The rules for what has become of a send: the same right after it, and in a later call after a failure or a crash.
//!
//! They act only on the partner's end: they remove our own fragment, and give a whole file its name. What follows for
//! the batches is the caller's to record.

use super::{
    attempt::{Attempt, Fit, Size, Stage},
    inspect::{Likeness, compare, look},
};
use crate::{
    autoconnect::{
        context::Context,
        error::{Error, Result, answered},
    },
    exchange::Transmission,
    message::Failure,
    odf::Verify,
    transport::{self, Metadata, Stat, Transport},
};
use std::time::Duration;

/// A gateway may need a moment before it gives a new file's size.
const SECOND_LOOK: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub enum Finding {
    Arrived,
    /// The partner has nothing of it, or only what the next try writes over.
    NotSent {
        cause: Option<Error>,
        has_fragment: bool,
    },
    /// It is whole under its temporary name, and the next call tries the rename again.
    Waits(Error),
    /// IN_DOUBT decides. What has its name now may be all or part of it.
    Unknown {
        cause: String,
        may_be_there: bool,
    },
    /// The partner has had it, or some of it, in a way that it was not meant to. Only an operator can decide.
    Astray(String),
}

enum Removal {
    Removed,
    Stays,
    /// Not by our hand.
    Gone,
}

pub struct Inquiry<'a> {
    pub context: &'a Context,
    pub transport: &'a dyn Transport,
    /// With its paths as they are from the working folder.
    pub attempt: &'a Attempt,
    /// The file as we send it, if its batches can still be read.
    pub ours: Option<&'a mut Transmission>,
    /// The send has only just ended, so what has its name is ours.
    pub is_fresh: bool,
    /// If the server has refused the file, it has only said that something went wrong.
    pub is_refusal_vague: bool,
    /// The acknowledgement no longer stands alone: the size was too small, or we have begun to read the file back.
    pub is_questioned: bool,
    /// The server has told of the file when it was asked.
    pub was_seen: bool,
}

const READ_AWAY: &str = "it was gone after we had read it back to check it, so the server may have handed it to us";
const BUSY: Stat = Stat::Unknown(transport::Reason::Passing);
const NOTHING_SENT: Finding = Finding::NotSent { cause: None, has_fragment: false };

impl Inquiry<'_> {
    /// An error leaves the question open.
    pub async fn find_out(&mut self) -> Result<Finding> {
        let attempt = self.attempt;
        let path = attempt.stored_as().filter(|_| !self.transport.features().is_mailbox);
        match (attempt.stage, path) {
            (Stage::Retry, _) | (Stage::Writing | Stage::Rejected, None) => Ok(NOTHING_SENT),
            (Stage::Writing, Some(path)) => self.clear_fragment(path, false).await,
            (Stage::Rejected, Some(path)) => self.clear_fragment(path, true).await,
            (Stage::Ending(_), None) => unknown("this server cannot be asked", false),
            (Stage::Ending(size), Some(path)) => self.look_for_unanswered(path, size).await,
            (Stage::Stored(_), None) => Ok(Finding::Arrived),
            (Stage::Stored(size), Some(path)) => self.check_and_rename(path, size).await,
        }
    }

    async fn compare(&mut self, path: &str, metadata: &Metadata) -> Result<Likeness> {
        compare(self.transport, path, metadata, self.attempt.data_type, self.ours.as_deref_mut()).await
    }

    /// The file has just been seen. Some servers say "deleted" of a file that is not there, so only that counts.
    async fn remove(&self, path: &str) -> Result<Removal> {
        if answered(self.transport.remove(path).await)?.is_ok() {
            return Ok(Removal::Removed);
        }
        Ok(if look(self.transport, path).await? == Stat::Absent { Removal::Gone } else { Removal::Stays })
    }

    /// If what the server has rejected `was_all`, the partner may use it all the same.
    async fn clear_fragment(&mut self, path: &str, was_all: bool) -> Result<Finding> {
        let is_temporary = self.attempt.temporary.is_some();
        let may_be_used = was_all && !is_temporary;
        let rejected = |what: &str, may_be_there| {
            Ok(Finding::Unknown {
                cause: format!("the server refused it after all of it was sent, and {what}"),
                may_be_there,
            })
        };
        let has_fragment = match look(self.transport, path).await? {
            // It may still be the file that we were to replace.
            _ if self.attempt.replaces && !is_temporary => false,
            Stat::File(metadata)
                if !is_temporary && !self.is_fresh && self.compare(path, &metadata).await? == Likeness::Other =>
            {
                false
            }
            Stat::File(_) => match (self.remove(path).await?, may_be_used) {
                (Removal::Stays, true) => return rejected("it is there and cannot be removed", true),
                (Removal::Gone, true) => return rejected("it was taken away before we could remove it", false),
                (removal, _) => matches!(removal, Removal::Stays),
            },
            Stat::Absent if may_be_used && self.is_refusal_vague => return rejected("it is not there now", false),
            Stat::Unknown(_) if may_be_used && self.is_refusal_vague => {
                return rejected("it does not show whether it is there", true);
            }
            Stat::Unknown(_) if is_temporary => answered(self.transport.remove(path).await)?.is_err(),
            Stat::Unknown(_) => true,
            Stat::Absent | Stat::Folder => false,
        };
        Ok(Finding::NotSent { cause: None, has_fragment })
    }

    async fn look_for_unanswered(&mut self, path: &str, size: Size) -> Result<Finding> {
        let metadata = match look(self.transport, path).await? {
            Stat::File(metadata) => metadata,
            Stat::Unknown(_) => return unknown("the server does not show whether it is there", true),
            Stat::Absent | Stat::Folder => return unknown("it is not there now", false),
        };
        let (fit, mut may_be_whole) = (size.fit(metadata.size), false);
        if self.attempt.temporary.is_none() {
            let is_proved =
                fit == Fit::Exact && !self.attempt.replaces && self.context.server.send_verify != Verify::Read;
            match if is_proved { Likeness::Same } else { self.compare(path, &metadata).await? } {
                Likeness::Same => return Ok(Finding::Arrived),
                Likeness::ReadAway => return Ok(Finding::Astray(READ_AWAY.into())),
                Likeness::Other if self.is_fresh && fit == Fit::Short => {}
                Likeness::Other => return unknown("the file of that name is not the same", false),
                Likeness::Unknown if fit == Fit::Exact && !self.attempt.replaces => return Ok(Finding::Arrived),
                Likeness::Unknown if fit != Fit::Short || self.attempt.replaces => {
                    return unknown("the server does not show whether the file of that name is all of it", true);
                }
                Likeness::Part => {}
                Likeness::Unknown => may_be_whole = true,
            }
        }
        match self.remove(path).await? {
            // The partner may have taken the file and left its name.
            Removal::Removed | Removal::Stays if metadata.size == Some(0) && self.attempt.temporary.is_none() => {
                unknown("an empty file had its name", true)
            }
            Removal::Removed => Ok(NOTHING_SENT),
            Removal::Stays if may_be_whole => unknown("the file of that name seems short and cannot be removed", true),
            Removal::Stays => Ok(Finding::NotSent { cause: None, has_fragment: true }),
            Removal::Gone => unknown("it has gone from the server", false),
        }
    }

    /// `None` if the file is whole, as far as the server can tell.
    async fn check(&mut self, path: &str, size: Size, stat: &Stat) -> Result<Option<Finding>> {
        let (verify, settle) = (self.context.server.send_verify, self.context.server.settle);
        let mut metadata = if let Stat::File(metadata) = stat { metadata.clone() } else { Metadata::default() };
        if verify == Verify::No || self.attempt.data_type.records && verify == Verify::Size {
            return Ok(None);
        }
        if *stat == BUSY && verify == Verify::Size {
            let number = self.attempt.number();
            self.context.caution(format_args!("{path} (batch #{number}) could not be checked: no size just now"));
        }
        self.is_questioned = size.fit(metadata.size) == Fit::Short;
        if self.is_questioned && !settle.is_zero() {
            self.context.clock.sleep(settle.min(SECOND_LOOK)).await;
            if let Stat::File(later) = self.transport.stat(path).await? {
                metadata = later;
            }
        }
        let fit = size.fit(metadata.size);
        let is_borne_out = fit == Fit::Exact || fit == Fit::Larger && self.transport.features().marks_end;
        if verify == Verify::Size && (is_borne_out || metadata.size.is_none()) {
            return Ok(None);
        }
        self.is_questioned = true;
        let is_text = self.attempt.data_type.content != crate::batch::Content::Binary;
        let (likeness, is_empty) = (self.compare(path, &metadata).await?, metadata.size == Some(0));
        let cause = match likeness {
            Likeness::Same => return Ok(None),
            Likeness::ReadAway => return Ok(Some(Finding::Astray(READ_AWAY.into()))),
            Likeness::Part if is_empty => "the server acknowledged it, and has an empty file in its place".to_owned(),
            Likeness::Part => "the partner has only the beginning of it".to_owned(),
            // A server that encrypts what it stores gives it back longer.
            Likeness::Other if is_text || fit == Fit::Larger && verify == Verify::Size => return Ok(None),
            // It may be a receipt, and is not ours to remove.
            Likeness::Other if fit != Fit::Exact && self.attempt.temporary.is_none() => {
                return Ok(Some(Finding::Astray(
                    "the server acknowledged it, and has another file in its place".into(),
                )));
            }
            Likeness::Other => "what the partner gives back is not what we sent".to_owned(),
            Likeness::Unknown if fit == Fit::Short => format!(
                "the partner has {} of {} bytes; if this server's sizes are wrong, set SEND_VERIFY=NO",
                metadata.size.unwrap_or(0),
                size.bytes
            ),
            Likeness::Unknown if verify == Verify::Read => {
                let number = self.attempt.number();
                self.context.caution(format_args!("{path} (batch #{number}) could not be checked by reading it back"));
                return Ok(None);
            }
            Likeness::Unknown => return Ok(None),
        };
        let not_sent = |has_fragment| {
            // The size may be wrong, or the partner may have taken the file and left its name.
            if (likeness == Likeness::Unknown || is_empty) && self.attempt.temporary.is_none() {
                return Finding::Unknown { cause: cause.clone(), may_be_there: has_fragment };
            }
            let cause = Error::Unsettled(Failure::DATA_TRANSFER, format!("{path} did not arrive whole: {cause}"));
            Finding::NotSent { cause: Some(cause), has_fragment }
        };
        let removal = match look(self.transport, path).await? {
            Stat::Absent => Removal::Gone,
            _ => self.remove(path).await?,
        };
        Ok(Some(match removal {
            Removal::Removed => not_sent(false),
            Removal::Stays => not_sent(true),
            Removal::Gone => Finding::Astray(format!("it was taken away before we could remove it, and {cause}")),
        }))
    }

    async fn check_and_rename(&mut self, path: &str, size: Size) -> Result<Finding> {
        let (transport, attempt) = (self.transport, self.attempt);
        let stat = if self.is_fresh { transport.stat_with_retry(path).await? } else { look(transport, path).await? };
        self.was_seen = self.is_fresh && matches!(stat, Stat::File(_));
        if let Some(finding) = self.check(path, size, &stat).await? {
            return Ok(finding);
        }
        let Some(name) = attempt.name.as_deref().filter(|_| attempt.temporary.is_some()) else {
            return Ok(Finding::Arrived);
        };
        if !self.is_fresh && stat == Stat::Absent {
            return self.look_for_renamed(name).await;
        }
        let is_taken = !attempt.replaces
            && matches!(transport.stat_with_retry(name).await?, Stat::File(_))
            && matches!(look(transport, name).await?, Stat::File(_));
        let refusal = match is_taken {
            // A gateway renames by copying, and may have been cut off before it deleted.
            true if !self.is_fresh => return Ok(Finding::Astray(format!("the partner has both it and {path}"))),
            true => {
                let text = "Another file has taken that name.";
                transport::Error::refused(format!("renaming {path}"), transport::Reason::Exists, text)
            }
            false => match answered(transport.rename(path, name, attempt.replaces).await)? {
                Ok(()) => return Ok(Finding::Arrived),
                Err(refusal) => refusal,
            },
        };
        let hint = "; if this server allows no renaming, set SEND_TEMP_SUFFIX=NONE";
        let stranded = |what: &str| Finding::Astray(format!("it is whole as {path}, {what}; {refusal}{hint}"));
        Ok(match look(transport, path).await? {
            Stat::Absent | Stat::Folder if is_taken => Finding::Astray(vanished(path)),
            Stat::Absent | Stat::Folder => self.look_for_renamed(name).await?,
            Stat::Unknown(_) if self.is_fresh && refusal.reason() == Some(transport::Reason::Passing) => {
                Finding::Waits(refusal.into())
            }
            Stat::Unknown(_) => stranded("or else the partner has taken it"),
            Stat::File(_) => match self.remove(path).await? {
                Removal::Removed => Finding::NotSent { cause: Some(with_hint(refusal, hint)), has_fragment: false },
                Removal::Gone => Finding::Astray(vanished(path)),
                Removal::Stays if self.is_fresh => Finding::Waits(refusal.into()),
                Removal::Stays => stranded("and can be neither renamed nor removed"),
            },
        })
    }

    /// The temporary name is gone.
    async fn look_for_renamed(&self, name: &str) -> Result<Finding> {
        let (Stage::Stored(size), path) = (self.attempt.stage, self.attempt.stored_as().unwrap_or(name)) else {
            return Ok(NOTHING_SENT);
        };
        Ok(match look(self.transport, name).await? {
            Stat::File(file) if !self.attempt.replaces && size.fit(file.size) != Fit::Short => Finding::Arrived,
            _ => Finding::Astray(vanished(path)),
        })
    }
}

fn unknown(what: &str, may_be_there: bool) -> Result<Finding> {
    Ok(Finding::Unknown { cause: format!("all of it was sent and no answer came, and {what}"), may_be_there })
}

fn vanished(path: &str) -> String {
    format!(
        "the server acknowledged all of it as {path}, which was gone before we knew of its renaming; \
         if this partner takes each file at once, set SEND_TEMP_SUFFIX=NONE"
    )
}

fn with_hint(refusal: transport::Error, hint: &str) -> Error {
    match refusal {
        transport::Error::Refused(what, denial) if denial.reason != transport::Reason::Exists => {
            transport::Error::refused(what, denial.reason, denial.text + hint).into()
        }
        other => other.into(),
    }
}
