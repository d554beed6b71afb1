//! Sends of which nobody knows whether they arrived. Their batches are held, flagged `N`, until an operator decides.

use super::{Party, Refusal, Visit};
use crate::{
    batch::{Arrival, Batch, Flags, Name},
    message,
    repository::{Function, Note, mark_delivered},
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// The longest cause that is kept, in characters. It may quote the partner.
const MAX_CAUSE: usize = 1000;

/// What we know of a file that the partner may or may not have.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Doubt {
    pub remote: Name,
    pub list: Name,
    /// Its path at the partner.
    pub file: String,
    /// What we know, in a sentence.
    pub cause: String,
    /// As [`super::Request::audience`].
    pub audience: Vec<Name>,
}

/// A doubt as it is stored: one note for each file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Row {
    #[serde(flatten)]
    doubt: Doubt,
    since: Timestamp,
    /// When the run began.
    started: Timestamp,
    batches: Vec<Arrival>,
}

impl Row {
    fn note(&self) -> Option<Note> {
        let key = format!("doubt {:020} {}", self.batches.first()?.0, self.doubt.remote);
        Some(Note { key, value: Some(serde_json::json!(self).to_string()) })
    }
}

impl Visit {
    /// Flags these batches `N`, marks their next send as a possible repeat, and keeps the doubt and `notes`, in one
    /// durable step. The caller may still hold their claim. It neither counts nor logs a failure.
    pub async fn hold_in_doubt(&self, batches: &[Arrival], mut doubt: Doubt, notes: Vec<Note>) -> Result<(), Refusal> {
        doubt.cause = doubt.cause.chars().take(MAX_CAUSE).collect();
        let row =
            Row { doubt: doubt.clone(), since: self.exchange.clock.now(), started: self.started, batches: vec![] };
        let hold = |batch: &mut Batch| {
            (batch.flags, batch.possible_repeat) = (batch.flags | Flags::NONTRANSMITTABLE, true);
            true
        };
        let notes = move |held: &[Batch]| {
            let row = Row { batches: held.iter().map(|batch| batch.arrival).collect(), ..row.clone() };
            notes.iter().cloned().chain(row.note()).collect()
        };
        let held = self.exchange.repository.revise(batches.into(), None, hold, notes).await;
        for batch in held.map_err(Refusal::from).inspect_err(|refusal| self.report(refusal))?.iter().flatten() {
            let Doubt { remote, file, cause, .. } = &doubt;
            self.exchange.console.say(message::batch_in_doubt(&batch.mailbox, batch.number, remote, file, cause));
        }
        Ok(())
    }

    /// For a remote that a list calls: an earlier send of these batches did arrive. Does to them what a delivery does,
    /// and keeps `notes`, in one durable step. It needs no claim.
    pub async fn found_delivered(
        &self,
        batches: &[Arrival],
        audience: &[Name],
        remark: &str,
        notes: Vec<Note>,
    ) -> Result<(), Refusal> {
        let Party::Called { name, .. } = &*self.party else { return Err(Refusal::NotAuthorized) };
        let (remote, audience, now) = (name.clone(), audience.to_vec(), self.exchange.clock.now());
        let deliver = move |batch: &mut Batch| {
            mark_delivered(batch, &remote, &audience, now);
            true
        };
        let found = self.exchange.repository.revise(batches.into(), None, deliver, move |_| notes.clone()).await;
        for batch in found.map_err(Refusal::from).inspect_err(|refusal| self.report(refusal))?.iter().flatten() {
            let record = self.detail(Function::Send).of(Function::Send, batch).saying(remark);
            self.log_sent(crate::repository::Activity { possible_repeat: false, ..record });
        }
        Ok(())
    }
}
