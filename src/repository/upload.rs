//! A batch on its way in. [`Repository::commit`] is the commit point of promises 1 and 2.

use super::{
    Error, Reader, Repository, Result, blocking,
    entry::{Entry, Note, Phase, Record, Volume},
    guard::Guard,
    joined,
    segment::Stored,
    store::{FEW, State, Store, Use, owner},
    window::Window,
    writer::{Framer, Writer},
};
use crate::{
    batch::{Arrival, Attributes, Batch, BatchId, BatchNumber, Flags, Format, MailboxId, VbqId},
    message,
};
use std::{mem, sync::Arc};
use tokio::task::JoinHandle;

/// A batch up to this size is written on the runtime thread.
const SMALL: u64 = 64 << 10;

/// What a new batch is to be, if it arrives whole.
#[derive(Debug, Clone)]
pub struct Label {
    pub mailbox: MailboxId,
    pub id: BatchId,
    pub full_name: Option<String>,
    pub flags: Flags,
    pub origin: String,
    pub format: Format,
    pub attributes: Attributes,
    /// `None` is the current collection file.
    pub vbq: Option<VbqId>,
    pub transmit_once: bool,
    pub extract_once: bool,
}

/// Keeps readers off a batch until its record is durable.
struct Arriving {
    store: Arc<Store>,
    arrival: Arrival,
}

impl Drop for Arriving {
    fn drop(&mut self) {
        self.store.state.lock().let_go(self.arrival, false);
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

pub fn incomplete(mut batch: Batch) -> Batch {
    let usable = Flags::REQUESTABLE | Flags::MULTXMIT | Flags::UNEXTRACTABLE | Flags::HELD;
    batch.flags = batch.flags.without(usable) | Flags::INCOMPLETE;
    batch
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
    fn announce(
        &self,
        state: &mut State,
        arrival: Arrival,
        number: BatchNumber,
        label: Label,
    ) -> Result<(Batch, Guard)> {
        let guard = Guard::fresh(self.config.keys.current().as_ref(), arrival)?;
        let batch = Batch {
            vbq: self.vbq_for(state, label.vbq)?,
            arrival,
            number,
            mailbox: label.mailbox,
            id: label.id,
            full_name: label.full_name,
            flags: label.flags,
            bytes: 0,
            records: 0,
            checksum: 0,
            created: self.config.clock.now(),
            origin: label.origin,
            format: label.format,
            attributes: label.attributes,
            transmit_once: label.transmit_once,
            extract_once: label.extract_once,
            delivered_to: Vec::new(),
            fetched_by: Vec::new(),
            possible_repeat: false,
            sent_to: None,
            sent: None,
        };
        let record = Record { batch: incomplete(batch.clone()), extent: guard.blank(), phase: Phase::Collecting };
        self.write(state, &[Entry::Batch(record.into())])?;
        state.busy.insert(arrival, Use { vbq: batch.vbq, holders: 1, arriving: true, taken: false });
        Ok((batch, guard))
    }

    fn begin(self: Arc<Self>, label: Label, wanted: Option<BatchNumber>) -> Result<Upload> {
        self.files.has_room()?;
        let mut state = self.state.lock();
        let number = match wanted {
            Some(number) if self.index.arrival_of(number)?.is_none() => number,
            _ => self.free_number(&state)?,
        };
        let arrival = state.totals.next_arrival;
        let (batch, guard) = self.announce(&mut state, arrival, number, label)?;
        drop(state);
        let framer = Framer::new(guard);
        let writing = Writing::Idle(Ok((Writer::new(owner(&batch), &framer), Window::default())));
        Ok(Upload { arriving: Arriving { store: self, arrival: batch.arrival }, batch, framer, writing })
    }
}

impl Upload {
    pub fn batch(&self) -> &Batch {
        &self.batch
    }

    /// Makes it another batch under the same number. No data may have been written.
    pub async fn relabel(&mut self, label: Label) -> Result<()> {
        let (store, arrival, number) = (self.arriving.store.clone(), self.batch.arrival, self.batch.number);
        let (batch, guard) = blocking(move || store.announce(&mut store.state.lock(), arrival, number, label)).await?;
        (self.batch, self.framer) = (batch, Framer::new(guard));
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

    /// Ends the data. If that fails, the batch is left with no data and can only be abandoned.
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

impl Repository {
    /// Gives a new batch its number. It is flagged `I` until it is committed.
    pub async fn begin(&self, label: Label) -> Result<Upload> {
        self.store.briefly(false, |store| store.clone().begin(label, None)).await
    }

    /// Takes a copy of another repository's batch, under the same number if that is free.
    pub async fn adopt(&self, batch: &Batch, mut data: Reader) -> Result<()> {
        let Batch { mailbox, id, full_name, flags, origin, format, attributes, transmit_once, extract_once, .. } =
            batch.clone();
        let label =
            Label { mailbox, id, full_name, flags, origin, format, attributes, vbq: None, transmit_once, extract_once };
        let (store, number) = (self.store.clone(), batch.number);
        let mut upload = blocking(move || store.begin(label, Some(number))).await?;
        while let Some(block) = data.next().await? {
            upload.write(&block).await?;
        }
        let (mut sealed, stored) = upload.seal().await;
        let Batch { arrival, number, vbq, .. } = sealed.batch;
        sealed.batch = Batch { arrival, number, vbq, ..batch.clone() };
        stored?;
        self.commit(vec![sealed], Vec::new()).await.map(drop)
    }

    /// Makes these batches' data durable, if it is not yet. Small ones share a sync.
    pub async fn sync_data(&self, parts: &mut [Sealed]) -> Result<()> {
        let mut segments =
            Vec::from_iter(parts.iter().filter(|part| !part.synced).flat_map(|part| &part.stored.segment));
        segments.dedup_by_key(|segment| Arc::as_ptr(segment));
        for segment in segments {
            segment.synced(&self.store.files, self.store.is_quiet()).await?;
        }
        parts.iter_mut().for_each(|part| part.synced = true);
        Ok(())
    }

    /// Completes these batches and keeps these notes: all of them, or after a crash none.
    ///
    /// The data is synced before this writes the records, and this returns only when the
    /// records are synced. So a record that says "complete" never points at missing data, and a
    /// caller that acknowledges after `Ok` never acknowledges a batch that a crash could lose.
    pub async fn commit(&self, mut parts: Vec<Sealed>, notes: Vec<Note>) -> Result<Vec<Batch>> {
        self.sync_data(&mut parts).await?;
        let record =
            |part: &Sealed| Record { batch: part.batch.clone(), extent: part.stored.extent, phase: Phase::Settled };
        let records = parts.iter().map(|part| Entry::Batch(record(part).into()));
        let entries = Vec::from_iter(records.chain(notes.into_iter().map(Entry::Note)));
        let (store, many) = (&self.store, entries.len() > FEW);
        let write = move |store: &Arc<Store>| {
            let written = store.write(&mut store.state.lock(), &entries);
            written.map(|()| parts)
        };
        let parts = store.briefly(many, write).await?;
        Ok(store.sync_holding(parts).await?.into_iter().map(|part| part.batch).collect())
    }

    /// Keeps these batches, and what arrived of them, flagged `I`.
    pub async fn abandon(&self, parts: Vec<Sealed>) -> Result<Vec<Batch>> {
        let flagged = parts.into_iter().map(|part| Sealed { batch: incomplete(part.batch), ..part });
        self.commit(flagged.collect(), Vec::new()).await
    }

    /// Removes these batches, as if they had not begun.
    pub async fn discard(&self, parts: Vec<Sealed>) -> Result<()> {
        self.run(move |store| {
            store.commit(&Vec::from_iter(parts.iter().map(|part| Entry::Removed(part.batch.arrival))))?;
            parts.iter().for_each(|part| store.segments.remove_own(owner(&part.batch), part.stored.extent));
            Ok(())
        })
        .await
    }
}
