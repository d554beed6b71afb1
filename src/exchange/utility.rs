//! What only an operator's utilities do to batches. Each change is logged under the batch's number.

use super::{Change, Collection, EndOfBatch, Refusal, Visit};
use crate::{
    batch::{Batch, Criteria, Flags},
    repository::{self, Changed, Function},
};
use std::collections::{HashMap, HashSet};

impl Visit {
    /// Changes these batches. One that no longer meets `criteria` is not erased.
    pub async fn change(&self, batches: &[Batch], criteria: &Criteria, change: Change) -> repository::Result<Changed> {
        let repository = &self.exchange.repository;
        let arrivals = batches.iter().map(|batch| batch.arrival).collect();
        let changed = match change {
            Change::RELEASE => {
                let mut changed = Changed::default();
                for batch in batches {
                    changed.done.extend(self.release_held(batch).await?);
                }
                Ok(changed)
            }
            Change::Flags { on, off } => {
                repository.change_idle_flags(arrivals, move |flags| flags.without(off) | on).await
            }
            Change::Erase => self.erase(batches, criteria.clone()).await,
            Change::Move(vbq) => repository.move_to(arrivals, vbq).await,
        }?;
        for batch in &changed.done {
            let (function, text) = match change {
                Change::DELETE => (Function::Del, format!("flags now {}", batch.flags.status())),
                Change::Flags { on, off } => {
                    (Function::Statflg, format!("ON={on} OFF={off}: flags now {}", batch.flags.status()))
                }
                Change::Erase => (Function::Erase, format!("its flags were {}", batch.flags.status())),
                Change::Move(vbq) => (Function::Move, format!("to {vbq}")),
            };
            self.log(self.detail(function).of(function, batch).saying(text));
        }
        let was_locked = batches.iter().filter(|batch| batch.flags.has(Flags::NONTRANSMITTABLE));
        let was_locked = HashSet::<_>::from_iter(was_locked.map(|batch| batch.arrival));
        if !was_locked.is_empty() {
            // The change is made, and has ended their doubts. A note that stays is pruned by the daily upkeep.
            let _ =
                self.exchange.prune_doubts(|row| row.batches.iter().any(|arrival| was_locked.contains(arrival))).await;
        }
        Ok(changed)
    }

    /// A batch whose rule has yet to end counts as in use: the rule may be its only way onward.
    async fn erase(&self, batches: &[Batch], criteria: Criteria) -> repository::Result<Changed> {
        let (repository, ruled) = (&self.exchange.repository, self.exchange.settings().agents.follow_batches());
        let (mut awaited, mut arrivals, mut was_partial) = (Vec::new(), Vec::new(), HashMap::new());
        for batch in batches {
            if ruled && !repository.notes(EndOfBatch::keys_of(batch), 1).await?.is_empty() {
                awaited.push(batch.clone());
            } else {
                arrivals.push(batch.arrival);
                was_partial.insert(batch.arrival, batch.flags.has(Flags::INCOMPLETE));
            }
        }
        // An upload that has ended since it was chosen has an event that was not seen above.
        let just_ended = move |batch: &Batch| was_partial[&batch.arrival] && !batch.flags.has(Flags::INCOMPLETE);
        let mut changed = repository.erase(arrivals, move |batch| criteria.admits(batch) && !just_ended(batch)).await?;
        changed.in_use.extend(awaited);
        Ok(changed)
    }
}

impl Collection {
    /// The batch that data goes into now.
    pub fn open_batch(&self) -> &Batch {
        self.current.as_ref().map_or(&self.first, |part| part.upload.batch())
    }

    /// Ends the open batch, and begins another just like it. They are committed together.
    pub async fn split(&mut self) -> Result<(), Refusal> {
        self.seal_current().await?;
        self.current = Some(self.visit.exchange.repository.begin(self.intake.label(&self.visit)).await?.into());
        Ok(())
    }
}
