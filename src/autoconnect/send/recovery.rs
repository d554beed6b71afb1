//! Finishing what earlier calls left: a fragment to remove, a file to rename, or a send whose answer never came.

use super::{
    Destination, Sender,
    attempt::{Attempt, Stage, forget_old_names},
    describe,
    finding::{Finding, Inquiry},
};
use crate::{
    autoconnect::error::{Error, Result},
    batch::{Arrival, Batch, BidPattern, Flags, MailboxPattern, Selection},
    exchange::Request,
    message::Failure,
    transport::{self, Transport},
};

/// A batch whose earlier send turns out to have arrived.
pub struct Arrived {
    pub batch: Batch,
    /// The working folder of that send, and the file's name there, as far as they are known.
    pub folder: Option<String>,
    pub name: Option<String>,
}

impl Sender {
    async fn unfinished(&mut self) -> Result<&mut Vec<Attempt>> {
        let (repository, remote) = (self.context.repository(), &self.context.server.name);
        if self.unfinished.is_none() {
            forget_old_names(repository, remote, self.context.clock.now().as_second()).await?;
            self.unfinished = Some(Attempt::all(repository, remote).await?);
        }
        Ok(self.unfinished.get_or_insert_default())
    }

    /// Whether `recover` has anything to do.
    pub async fn has_unfinished(&mut self) -> Result<bool> {
        Ok(!self.unfinished().await?.is_empty())
    }

    /// Whether this call has lost its connection at a moment when the partner may have had a whole file.
    pub fn awaits_answer(&self) -> bool {
        self.unfinished.iter().flatten().any(|attempt| matches!(attempt.stage, Stage::Ending(_) | Stage::Stored(_)))
    }

    /// The batches that must not be sent, since it is still open what has become of their last send.
    pub fn withheld(&self) -> impl Iterator<Item = Arrival> {
        self.unfinished.iter().flatten().filter(|attempt| attempt.stage != Stage::Retry).flat_map(Attempt::arrivals)
    }

    /// Settles each earlier attempt, and returns the batches that turn out to have arrived. If it `is_hasty`, the
    /// server may still be busy with the file, so what cannot be seen yet is left for the next call.
    pub async fn recover(
        &mut self,
        transport: &dyn Transport,
        at: &Destination,
        is_hasty: bool,
    ) -> Result<Vec<Arrived>> {
        let (mut attempts, mut arrived) = (std::mem::take(self.unfinished().await?).into_iter(), Vec::new());
        while let Some(attempt) = attempts.next() {
            match self.recover_one(transport, at, attempt.clone(), is_hasty).await {
                Ok(batches) => arrived.extend(batches),
                Err(error) => {
                    let name = attempt.stored_as().unwrap_or("a file");
                    self.context.warn(error.failure(), format_args!("the last send of {name} is still open: {error}"));
                    self.unfinished.get_or_insert_default().extend([attempt].into_iter().chain(attempts));
                    return Err(error);
                }
            }
        }
        Ok(arrived)
    }

    fn is_owed(&self, attempt: &Attempt, batch: &Batch) -> bool {
        let is_sent = batch.flags.has(Flags::TRANSMITTED) && !attempt.was_transmitted;
        let is_stopped = batch.flags.has(Flags::NONTRANSMITTABLE) && !batch.transmit_once;
        !(is_sent || is_stopped || batch.flags.has(Flags::DELETED)) && batch.flags.has(Flags::REQUESTABLE)
    }

    async fn recover_one(
        &mut self,
        transport: &dyn Transport,
        at: &Destination,
        attempt: Attempt,
        is_hasty: bool,
    ) -> Result<Vec<Arrived>> {
        let (context, remote) = (self.context.clone(), self.context.server.name.clone());
        let batches = attempt.find_batches(context.repository()).await?;
        let is_owed = batches.iter().any(|batch| self.is_owed(&attempt, batch));
        if is_owed && attempt.stage == Stage::Retry {
            self.unfinished.get_or_insert_default().push(attempt);
            return Ok(Vec::new());
        }
        let mut seen_from_here = attempt.clone();
        if attempt.account != at.account {
            (seen_from_here.name, seen_from_here.temporary) = (None, None);
            if let Stage::Stored(size) = attempt.stage {
                seen_from_here.stage = Stage::Ending(size);
            }
        } else if let Some(folder) = attempt.folder.as_ref().filter(|_| attempt.folder != at.folder) {
            for path in [&mut seen_from_here.name, &mut seen_from_here.temporary].into_iter().flatten() {
                *path = transport::join(folder, path);
            }
        }
        // What is no longer owed must not get its name, and no fragment of it is written over later.
        let is_withdrawn = !is_owed && (attempt.temporary.is_some() || attempt.stage == Stage::Retry);
        if is_withdrawn {
            seen_from_here.stage = Stage::Writing;
        }
        let selection = Selection::new(MailboxPattern::One(attempt.mailbox.clone()), BidPattern::Any);
        let selection = match attempt.batches[..] {
            [(_, number)] => Selection { pattern: BidPattern::Number(number), ..selection },
            _ => selection,
        };
        let request = Request::new(selection, self.form(attempt.data_type, attempt.edi));
        let request = Request { exactly: Some(attempt.arrivals()), allow_empty: true, ..request };
        let mut ours = context.visit.preview(request).await.ok();
        let (ours, seen) = (ours.as_mut(), &seen_from_here);
        let mut inquiry = Inquiry {
            context: &context,
            transport,
            attempt: seen,
            ours,
            is_fresh: false,
            is_refusal_vague: true,
            is_questioned: false,
            was_seen: false,
        };
        let finding = match inquiry.find_out().await? {
            // It was acknowledged, so to send it again is sure to repeat it.
            Finding::Unknown { cause, .. } if matches!(attempt.stage, Stage::Stored(_)) => Finding::Astray(cause),
            finding => finding,
        };
        let (name, what) = (attempt.stored_as().unwrap_or("a file"), describe(&batches));
        match finding {
            finding if !is_owed => {
                self.keep(vec![attempt.forgotten(&remote)]).await?;
                let state = match (finding, attempt.stage) {
                    (Finding::NotSent { has_fragment: true, .. }, _) => "may have a part of",
                    (Finding::NotSent { .. }, Stage::Writing | Stage::Rejected | Stage::Retry) => return Ok(Vec::new()),
                    _ => "may have",
                };
                let number = attempt.number();
                context.caution(format_args!(
                    "the partner {state} {name}, though batch #{number} is no longer owed to it"
                ));
            }
            Finding::Arrived => {
                let (remark, notes) = ("an earlier send is found to have arrived", self.closing_notes(&attempt));
                context.visit.found_delivered(&attempt.arrivals(), &attempt.audience, remark, notes).await?;
                context.inform(format_args!("{what} did arrive, and is not sent again"));
                self.note_arrival(&attempt);
                let arrived = |batch| Arrived { batch, folder: attempt.folder.clone(), name: attempt.name.clone() };
                return Ok(batches.into_iter().map(arrived).collect());
            }
            Finding::Unknown { .. } if is_hasty && !context.server.hold_in_doubt => {
                self.unfinished.get_or_insert_default().push(attempt);
            }
            finding => {
                let is_resent = matches!(finding, Finding::Unknown { .. });
                match self.settle(attempt, finding, &batches).await? {
                    Some(Error::Unsettled(Failure::IN_DOUBT, text)) if is_resent && !self.is_held(&batches) => {
                        context.caution(format_args!("{what} may have arrived: {text}"));
                    }
                    Some(error) => {
                        let cause = context.masked(&error);
                        batches.iter().for_each(|batch| context.visit.not_sent(batch, error.failure(), &cause));
                        context.warn(error.failure(), format_args!("{what}: {error}"));
                    }
                    None => {}
                }
            }
        }
        Ok(Vec::new())
    }

    /// A batch that is to go once more keeps its record.
    fn is_held(&self, batches: &[Batch]) -> bool {
        let has = |attempt: &Attempt| batches.iter().any(|batch| attempt.arrivals().contains(&batch.arrival));
        !self.unfinished.iter().flatten().any(has)
    }
}
