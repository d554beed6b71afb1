//! Keeping which VBQ and VLF are current and allocated, in the journal.

use super::{
    Embedded, Result, Status, VolumeStatus,
    entry::{Entry, Volume},
    store::{State, Store},
    volume::{Space, Turn},
};
use crate::batch::VbqId;
use std::sync::atomic::AtomicBool;

impl Store {
    fn space<'a>(&'a self, state: &'a State) -> Space<'a, impl Fn(Volume) -> u64> {
        let used = |volume| match volume {
            Volume::Vbq(vbq) => state.totals.vbq_bytes[usize::from(vbq.get() - 1)],
            Volume::Vlf(vlf) => self.log.lock().used(vlf),
        };
        Space { storage: &self.config.storage, volumes: &state.totals.volumes, used }
    }

    pub fn require_allocated(&self, state: &State, volume: Volume) -> Result<()> {
        self.space(state).require_allocated(volume)
    }

    pub fn is_allocated(&self, state: &State, volume: Volume) -> bool {
        self.require_allocated(state, volume).is_ok()
    }

    /// Makes the next file current, if `current` has filled and there is one.
    pub fn rotate(&self, state: &mut State, current: Volume, stuck: &AtomicBool) -> Result<()> {
        let turn = self.space(state).turn(current);
        if let Turn::To(next) = turn {
            let mut volumes = state.totals.volumes.clone();
            volumes.switch_to(next);
            self.write(state, &[Entry::Volumes(volumes)])?;
        }
        turn.tell(current, stuck, &self.files.console);
        Ok(())
    }

    /// The VBQ for a new batch, after any rotation that is due.
    pub fn collection_vbq(&self, state: &mut State) -> Result<VbqId> {
        self.rotate(state, Volume::Vbq(state.totals.volumes.vbq), &self.vbq_stuck)?;
        Ok(state.totals.volumes.vbq)
    }
}

impl Embedded {
    pub async fn is_deallocated(&self, vbq: VbqId) -> bool {
        let is_among = move |state: &State| state.totals.volumes.deallocated.contains(&Volume::Vbq(vbq));
        self.store.briefly(false, move |store| is_among(&store.state.lock())).await
    }

    pub async fn status(&self) -> Status {
        self.run(|store| {
            let state = store.state.lock();
            let totals = &state.totals;
            Status {
                batches: totals.batches,
                last_number: totals.last_number,
                rollovers: totals.rollovers,
                current: (totals.volumes.vbq, totals.volumes.vlf),
                volumes: store.space(&state).defined(),
            }
        })
        .await
    }

    pub async fn allocate(&self, volume: Volume, make_current: bool) -> Result<(VolumeStatus, Option<Volume>)> {
        self.run(move |store| {
            let mut state = store.state.lock();
            let (volumes, outcome) = store.space(&state).allocate(volume, make_current)?;
            store.write(&mut state, &[Entry::Volumes(volumes)])?;
            drop(state);
            store.journal.sync().map(|()| outcome)
        })
        .await
    }

    pub async fn deallocate(&self, volume: Volume, utilities: bool) -> Result<()> {
        self.run(move |store| {
            let mut state = store.state.lock();
            let in_use = state.busy.values().any(|using| Volume::Vbq(using.vbq) == volume);
            let volumes = store.space(&state).deallocate(volume, in_use, utilities)?;
            store.write(&mut state, &[Entry::Volumes(volumes)])?;
            drop(state);
            store.journal.sync()
        })
        .await
    }
}
