//! A batch on its way in. [`Embedded::commit`] is the commit point of promises 1 and 2.

use super::{
    Embedded, Error, Result, blocking,
    entry::{Entry, Note, Phase, Record, Volume},
    guard::Guard,
    joined,
    label::{Label, incomplete, without_data},
    reserve::Priority,
    segment::Stored,
    store::{FEW, State, Store, Use, owner},
    window::Window,
    writer::{Framer, Writer},
};
use crate::{
    batch::{Arrival, Batch, BatchNumber, VbqId},
    message,
};
use std::{mem, sync::Arc};
use tokio::task::JoinHandle;

/// A batch up to this size is written on the runtime thread.
const SMALL: u64 = 64 << 10;

/// Keeps readers off a batch until its record is durable.
struct Arriving {
    store: Arc<Store>,
    arrival: Arrival,
}

impl Drop for Arriving {
    fn drop(&mut self) {
        let mut state = self.store.state.lock();
        state.reservations.end(self.arrival);
        state.let_go(self.arrival, false);
    }
}

/// The writer between stretches, with a window to fill next.
type Idle = Result<(Writer, Window)>;

enum Writing {
    Idle(Idle),
    Busy(JoinHandle<Idle>),
}

/// A batch whose data is still coming. Dropping it leaves the batch flagged `I`.
pub struct Upload {
    batch: Batch,
    arriving: Arriving,
    framer: Framer,
    writing: Writing,
}

/// A batch whose data has ended. Dropping it leaves the batch flagged `I`.
pub struct Sealed {
    /// The batch as it will be if it is committed.
    pub batch: Batch,
    stored: Stored,
    /// Its data is known to be durable.
    synced: bool,
    _arriving: Arriving,
}

impl Store {
    fn free_number(&self, state: &State) -> Result<BatchNumber> {
        if state.totals.batches >= BatchNumber::MAX {
            self.files.console.say(message::numbers_exhausted());
            return Err(Error::NoNumbers);
        }
        let mut candidate = state.totals.last_number;
        loop {
            let number = BatchNumber::new(candidate + 1).unwrap_or_else(|| {
                self.files.console.say(message::numbers_rolled_over());
                BatchNumber::FIRST
            });
            if self.index.arrival_of(number)?.is_none() {
                return Ok(number);
            }
            candidate = number.get();
        }
    }

    fn vbq_for(&self, state: &mut State, wanted: Option<VbqId>) -> Result<VbqId> {
        match wanted {
            Some(vbq) if self.is_allocated(state, Volume::Vbq(vbq)) => Ok(vbq),
            Some(vbq) => Err(Error::NotAllocated(Volume::Vbq(vbq))),
            None => self.collection_vbq(state),
        }
    }

    /// Writes a batch's first record. That is not synced: if a power cut takes it, the batch never
    /// was, and nobody was told it was. It names the key, so that the key cannot be retired and the data can be salvaged.
    fn announce(&self, state: &mut State, batch: &Batch) -> Result<Framer> {
        let guard = Guard::fresh(self.config.keys.current().as_ref(), batch.arrival)?;
        let record = Record { batch: without_data(batch), extent: guard.blank(), phase: Phase::Collecting };
        self.write_as(Priority::Low, state, &[Entry::Batch(record.into())])?;
        state
            .busy
            .insert(batch.arrival, Use { vbq: batch.vbq, holders: 1, onlookers: 0, arriving: true, taken: false });
        Ok(Framer::new(guard))
    }

    fn labelled(&self, state: &mut State, arrival: Arrival, number: BatchNumber, label: Label) -> Result<Batch> {
        let vbq = self.vbq_for(state, label.vbq)?;
        Ok(label.batch(arrival, number, vbq, self.config.clock.now()))
    }

    /// Begins the batch that `make` gives.
    fn begin(self: &Arc<Self>, make: impl FnOnce(&mut State) -> Result<Batch>) -> Result<Upload> {
        self.files.has_room()?;
        let mut state = self.state.lock();
        let batch = make(&mut state)?;
        let framer = self.announce(&mut state, &batch)?;
        drop(state);
        let writing = Writing::Idle(Ok((Writer::new(owner(&batch), &framer), Window::default())));
        Ok(Upload { arriving: Arriving { store: self.clone(), arrival: batch.arrival }, batch, framer, writing })
    }
}

impl Upload {
    pub fn batch(&self) -> &Batch {
        &self.batch
    }

    pub async fn relabel(&mut self, label: Label) -> Result<()> {
        let (store, arrival, number) = (self.arriving.store.clone(), self.batch.arrival, self.batch.number);
        let announce = move || {
            let mut state = store.state.lock();
            let batch = store.labelled(&mut state, arrival, number, label)?;
            store.announce(&mut state, &batch).map(|framer| (batch, framer))
        };
        (self.batch, self.framer) = blocking(announce).await?;
        self.writing = Writing::Idle(Ok((Writer::new(owner(&self.batch), &self.framer), Window::default())));
        Ok(())
    }

    /// Waits for the stretch that is being written. After one failure every later call fails.
    async fn writer(&mut self) -> Idle {
        match mem::replace(&mut self.writing, Writing::Idle(Err(Error::Incomplete))) {
            Writing::Idle(idle) => idle,
            Writing::Busy(task) => joined(task).await,
        }
    }

    /// Takes data. One window is written while the next fills, so memory is two windows at most.
    pub async fn write(&mut self, mut data: &[u8]) -> Result<()> {
        while !data.is_empty() {
            if self.framer.push(&mut data) {
                let (idle, store) = (self.writer().await, self.arriving.store.clone());
                let (mut writer, spare) = idle.inspect_err(|_| self.framer.forget())?;
                let stretch = self.framer.take(&store.segments, spare);
                self.writing = Writing::Busy(tokio::task::spawn_blocking(move || {
                    writer.write(&store.segments, stretch).map(|window| (writer, window))
                }));
            }
        }
        Ok(())
    }

    pub async fn reserve(&mut self, length: u64, quota: u64) -> Result<bool> {
        let (sender, arrival) = (self.batch.origin.clone(), self.batch.arrival);
        self.arriving.store.briefly(false, move |store| store.reserve_for(sender, arrival, length, quota)).await
    }

    pub async fn cancel(mut self) -> Sealed {
        // With its writer gone, sealing removes what it has written.
        drop(self.writer().await);
        self.seal().await.0
    }

    pub async fn seal(mut self) -> (Sealed, Result<()>) {
        let writer = self.writer().await;
        let Self { mut batch, arriving, framer, .. } = self;
        let (store, owner, small) = (arriving.store.clone(), owner(&batch), writer.is_ok() && framer.length() <= SMALL);
        let finish = move || {
            let blank = framer.blank();
            let stored = writer.and_then(|(writer, _)| writer.finish(&store.segments, framer));
            stored.inspect_err(|_| store.segments.remove_own(owner, blank))
        };
        let stored = if small { finish() } else { blocking(finish).await };
        let (stored, outcome) = match stored {
            Ok(stored) => (stored, Ok(())),
            Err(error) => (Stored::default(), Err(error)),
        };
        (batch.bytes, batch.checksum) = (stored.extent.length, stored.checksum);
        if outcome.is_err() {
            batch = incomplete(batch);
        }
        (Sealed { batch, stored, synced: false, _arriving: arriving }, outcome)
    }
}

impl Embedded {
    pub async fn begin(&self, label: Label) -> Result<Upload> {
        let begin = |store: &Arc<Store>| {
            store.begin(|state| {
                let (arrival, number) = (state.totals.next_arrival, store.free_number(state)?);
                store.labelled(state, arrival, number, label)
            })
        };
        self.store.briefly(false, begin).await
    }

    /// Begins a copy of another repository's batch. If `same` it stays what it is there, and otherwise it is a
    /// new arrival, under the same number if that is free.
    pub async fn begin_copy(&self, batch: Batch, same: bool) -> Result<Upload> {
        let store = self.store.clone();
        let make = move |store: &Store, state: &mut State| {
            let free = store.index.arrival_of(batch.number)?.is_none();
            if same {
                let free = free && store.index.summary(batch.arrival)?.is_none();
                return if free { Ok(batch) } else { Err(Error::taken(&batch)) };
            }
            let number = if free { batch.number } else { store.free_number(state)? };
            Ok(Batch { arrival: state.totals.next_arrival, number, vbq: store.collection_vbq(state)?, ..batch })
        };
        blocking(move || store.begin(|state| make(&store, state))).await
    }

    pub async fn sync_data(&self, mut parts: Vec<&mut Sealed>) -> Result<()> {
        parts.retain(|part| !part.synced);
        let mut segments = Vec::from_iter(parts.iter().flat_map(|part| &part.stored.segment));
        segments.dedup_by_key(|segment| Arc::as_ptr(segment));
        for segment in segments {
            segment.synced(&self.store.files, self.store.is_quiet()).await?;
        }
        parts.iter_mut().for_each(|part| part.synced = true);
        Ok(())
    }

    pub async fn commit(&self, mut parts: Vec<Sealed>, notes: Vec<Note>) -> Result<Vec<Batch>> {
        self.sync_data(parts.iter_mut().collect()).await?;
        let record =
            |part: &Sealed| Record { batch: part.batch.clone(), extent: part.stored.extent, phase: Phase::Settled };
        let records = parts.iter().map(|part| Entry::Batch(record(part).into()));
        let entries = Vec::from_iter(records.chain(notes.into_iter().map(Entry::Note)));
        let (store, many) = (&self.store, entries.len() > FEW);
        let write = move |store: &Arc<Store>| {
            let mut state = store.state.lock();
            let written = store.write(&mut state, &entries);
            parts.iter().for_each(|part| state.reservations.end(part.batch.arrival));
            drop(state);
            written.map(|()| parts)
        };
        let parts = store.briefly(many, write).await?;
        Ok(store.sync_holding(parts).await?.into_iter().map(|part| part.batch).collect())
    }

    pub async fn discard(&self, parts: Vec<Sealed>) -> Result<()> {
        self.run(move |store| {
            store.commit(&Vec::from_iter(parts.iter().map(|part| Entry::Removed(part.batch.arrival))))?;
            parts.iter().for_each(|part| store.segments.remove_own(owner(&part.batch), part.stored.extent));
            Ok(())
        })
        .await
    }
}
