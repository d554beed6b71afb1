//! What only an operator's utilities do to batches. Each change is logged under the batch's number.

use super::{Collection, Refusal, Visit};
use crate::{
    batch::{Batch, Criteria, Flags, VbqId},
    repository::{self, Changed, Function},
};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Change {
    Flags { on: Flags, off: Flags },
    Erase,
    Move(VbqId),
}

impl Change {
    pub const DELETE: Self = Self::Flags { on: Flags::DELETED, off: Flags::NONE };

    /// `None` unless there is something to change and no flag is in both. A batch can be sent many
    /// times only if it can be sent, so M brings R with it.
    pub fn flags(on: Flags, off: Flags) -> Option<Self> {
        let on = on | Flags::REQUESTABLE.when(on.has(Flags::MULTXMIT));
        let off = off | Flags::MULTXMIT.when(off.has(Flags::REQUESTABLE));
        (on | off != Flags::NONE && !on.has_any(off)).then_some(Self::Flags { on, off })
    }

    pub fn would_change(self, batch: &Batch) -> bool {
        match self {
            Self::Flags { on, off } => batch.flags.without(off) | on != batch.flags,
            Self::Erase => true,
            Self::Move(vbq) => batch.vbq != vbq,
        }
    }
}

impl Visit {
    /// Changes these batches. One that no longer meets `criteria` is not erased.
    pub async fn change(&self, batches: &[Batch], criteria: &Criteria, change: Change) -> repository::Result<Changed> {
        let (repository, criteria) = (&self.exchange.repository, criteria.clone());
        let arrivals = batches.iter().map(|batch| batch.arrival).collect();
        let changed = match change {
            Change::Flags { on, off } => {
                repository.change_idle_flags(arrivals, move |flags| flags.without(off) | on).await
            }
            Change::Erase => repository.erase(arrivals, move |batch| criteria.admits(batch)).await,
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
