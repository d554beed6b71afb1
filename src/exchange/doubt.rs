//! Sends of which nobody knows whether they arrived. Their batches are held, flagged `N`, until an operator decides.

use super::{Choice, DoubtRow, OpenDoubt, Party, Refusal, Visit, doubt_table::is_held};
use crate::{
    batch::{Arrival, Batch, Flags, Name},
    message,
    repository::{self, Activity, Function, Note, mark_delivered},
};
use serde::{Deserialize, Serialize};
use std::collections::HashSet;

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

fn arrivals(batches: &[Batch]) -> impl Iterator<Item = Arrival> {
    batches.iter().map(|batch| batch.arrival)
}

impl Visit {
    /// Flags these batches `N`, marks their next send as a possible repeat, and keeps the doubt and `notes`, in one
    /// durable step. The caller may still hold their claim. It neither counts nor logs a failure.
    pub async fn hold_in_doubt(&self, batches: &[Arrival], mut doubt: Doubt, notes: Vec<Note>) -> Result<(), Refusal> {
        doubt.cause = doubt.cause.trim_end_matches('.').chars().take(MAX_CAUSE).collect();
        let (since, started) = (self.exchange.clock.now(), self.started);
        let row = DoubtRow { doubt: doubt.clone(), since, started, batches: Vec::new() };
        let hold = |batch: &mut Batch| {
            (batch.flags, batch.possible_repeat) = (batch.flags | Flags::NONTRANSMITTABLE, true);
            true
        };
        let notes = move |held: &[Batch]| {
            let row = DoubtRow { batches: arrivals(held).collect(), ..row.clone() };
            notes.iter().cloned().chain(row.note()).collect()
        };
        let held = self.exchange.repository.revise(batches.into(), None, hold, notes).await;
        for batch in self.reported(held)?.iter().flatten() {
            let Doubt { remote, file, cause, .. } = &doubt;
            self.exchange.console.say(message::batch_in_doubt(&batch.mailbox, batch.number, remote, file, cause));
        }
        Ok(())
    }

    /// For a remote that a list calls: an earlier send of these batches did arrive. Does to them what a delivery does,
    /// ends any doubt about that send, and keeps `notes`, in one durable step. It needs no claim.
    pub async fn found_delivered(
        &self,
        batches: &[Arrival],
        audience: &[Name],
        remark: &str,
        mut notes: Vec<Note>,
    ) -> Result<(), Refusal> {
        let Party::Called { name, .. } = &*self.party else { return Err(Refusal::NotAuthorized) };
        let found = HashSet::from_iter(batches.iter().copied());
        let (own, freed) = self.reported(self.doubts_about(&found, name).await)?;
        notes.extend(own.iter().flat_map(|open| open.narrowed(|batch| !found.contains(&batch.arrival))));
        let (remote, audience, now) = (name.clone(), audience.to_vec(), self.exchange.clock.now());
        let deliver = move |batch: &mut Batch| {
            batch.flags = batch.flags.without(Flags::NONTRANSMITTABLE.when(freed.contains(&batch.arrival)));
            mark_delivered(batch, &remote, &audience, now);
            true
        };
        let delivered = self.exchange.repository.revise(batches.into(), None, deliver, move |_| notes.clone()).await;
        for batch in self.reported(delivered)?.iter().flatten() {
            let record = self.detail(Function::Send).of(Function::Send, batch).saying(remark);
            self.log_sent(Activity { possible_repeat: false, ..record });
        }
        Ok(())
    }

    /// Carries out an operator's choice for all batches of a file, and forgets the doubt, in one durable step.
    /// Returns them as they are now, or `None` if the doubt has ended since it was read.
    pub async fn settle(&self, open: &OpenDoubt, choice: Choice) -> repository::Result<Option<Vec<Batch>>> {
        let Doubt { remote, file, .. } = &open.row.doubt;
        let (_, freed) = self.doubts_about(&arrivals(&open.batches).collect(), remote).await?;
        let (doubt, now, forget) = (open.row.doubt.clone(), self.exchange.clock.now(), open.narrowed(|_| false));
        let settle = move |batch: &mut Batch| {
            if !is_held(batch) {
                return false;
            }
            batch.flags = batch.flags.without(Flags::NONTRANSMITTABLE.when(freed.contains(&batch.arrival)));
            match choice {
                Choice::Arrived => drop(mark_delivered(batch, &doubt.remote, &doubt.audience, now)),
                // It has `T` if the doubtful send was itself a second one, asked for by number.
                Choice::Resend => {
                    (batch.flags, batch.possible_repeat) = (batch.flags.without(Flags::TRANSMITTED), true)
                }
            }
            true
        };
        let (batches, expected) = (arrivals(&open.batches).collect(), Some(open.stored.clone()));
        let settled = self.exchange.repository.revise(batches, expected, settle, move |_| forget.clone()).await?;
        let Some(settled) = settled.filter(|settled| !settled.is_empty()) else { return Ok(None) };
        for batch in &settled {
            let (words, flags) = (choice.words(), batch.flags.status());
            let text = format!("doubt settled, {words}: flags now {flags}; it was sent to {remote} as {file}");
            self.log(self.detail(Function::Statflg).of(Function::Statflg, batch).saying(text));
        }
        Ok(Some(settled))
    }

    /// This remote's doubts about these batches, and the batches that nothing else holds. One that is flagged `M` can
    /// be in doubt at several remotes.
    async fn doubts_about(
        &self,
        batches: &HashSet<Arrival>,
        remote: &Name,
    ) -> repository::Result<(Vec<OpenDoubt>, HashSet<Arrival>)> {
        let concerned = |row: &DoubtRow| row.batches.iter().any(|arrival| batches.contains(arrival));
        let all = self.exchange.doubts(concerned, None, usize::MAX).await?.into_iter();
        let (own, others): (Vec<_>, Vec<_>) = all.partition(|open| open.row.doubt.remote == *remote);
        let held = |doubts: &[OpenDoubt]| HashSet::from_iter(doubts.iter().flat_map(|open| arrivals(&open.batches)));
        let freed: HashSet<Arrival> = &held(&own) - &held(&others);
        Ok((own, freed))
    }

    fn reported<T>(&self, result: repository::Result<T>) -> Result<T, Refusal> {
        result.map_err(Refusal::from).inspect_err(|refusal| self.report(refusal))
    }
}
