//! A file that has come to its end, and of which we do not know yet whether it is whole.

use super::{Collection, Refusal, Visit};
use crate::{
    batch::{Batch, BatchNumber, Flags},
    message::Failure,
    repository::{self, Function, Note},
};
use std::collections::HashMap;

/// Its batches are flagged `I` until it is confirmed.
pub struct Unconfirmed(Stage);

enum Stage {
    /// A crash would leave only the first record, with no data.
    Open(Box<Collection>),
    /// On disk with its data. These are its batches as they are once it is confirmed.
    Secured(Visit, Vec<Batch>),
}

impl From<Collection> for Unconfirmed {
    /// Its data must have ended.
    fn from(collection: Collection) -> Self {
        Self(Stage::Open(collection.into()))
    }
}

fn is_incomplete(batch: &Batch) -> bool {
    batch.flags.has(Flags::INCOMPLETE)
}

impl Unconfirmed {
    pub fn number(&self) -> Option<BatchNumber> {
        match &self.0 {
            Stage::Open(collection) => Some(collection.first.number),
            Stage::Secured(_, batches) => batches.first().map(|batch| batch.number),
        }
    }

    pub fn is_secured(&self) -> bool {
        matches!(self.0, Stage::Secured(..))
    }

    /// Makes it outlast a crash, and keeps `notes` with it. That costs a sync more than confirming it at once.
    pub async fn secure(self, notes: Vec<Note>) -> Result<Self, Refusal> {
        let Stage::Open(collection) = self.0 else { return Ok(self) };
        let Collection { visit, mut sealed, .. } = *collection;
        let whole = Vec::from_iter(sealed.iter().map(|part| part.batch().clone()));
        sealed.iter_mut().for_each(|part| *part.batch_mut() = repository::incomplete(part.batch().clone()));
        visit
            .exchange
            .repository
            .commit(sealed, notes)
            .await
            .map_err(Refusal::from)
            .inspect_err(|it| visit.report(it))?;
        Ok(Self(Stage::Secured(visit, whole)))
    }

    /// Makes its batches whole, with their events and `notes`, in one durable step.
    pub async fn confirm(self, notes: Vec<Note>) -> Result<(), Refusal> {
        let (visit, whole) = match self.0 {
            Stage::Open(collection) => return collection.commit(notes).await.map(drop),
            Stage::Secured(visit, whole) => (visit, whole),
        };
        let flags = HashMap::<_, _>::from_iter(whole.iter().map(|batch| (batch.arrival, batch.flags)));
        let complete = move |batch: &mut Batch| {
            let was_incomplete = is_incomplete(batch);
            batch.flags = flags.get(&batch.arrival).copied().unwrap_or(batch.flags);
            was_incomplete
        };
        let (arrivals, announcer) = (whole.iter().map(|batch| batch.arrival).collect(), visit.clone());
        let notes = move |batches: &[Batch]| [notes.clone(), announcer.events(batches.iter())].concat();
        let amended = visit.exchange.repository.amend(arrivals, complete, notes).await;
        let batches = amended.map_err(Refusal::from).inspect_err(|it| visit.report(it))?.ok_or(Refusal::NoBatches)?;
        visit.log_collected(Function::Recv, &batches);
        visit.exchange.tell_of_events();
        visit.watch_quota().await;
        Ok(())
    }

    /// Leaves its batches flagged `I`, with their data, and logs why.
    pub async fn doubt(self, failure: Failure, cause: &str) {
        match self.0 {
            Stage::Open(collection) => collection.fail(failure, cause).await,
            Stage::Secured(visit, batches) => visit.log_not_collected(&batches, failure, cause),
        }
    }

    /// Leaves no batch.
    pub async fn discard(self) -> Result<(), Refusal> {
        match self.0 {
            Stage::Open(collection) => collection.discard().await,
            Stage::Secured(visit, batches) => {
                let arrivals = batches.iter().map(|batch| batch.arrival).collect();
                Ok(visit.exchange.repository.erase(arrivals, is_incomplete).await.map(drop)?)
            }
        }
    }
}
