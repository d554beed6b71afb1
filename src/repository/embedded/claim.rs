//! Batches on their way out. [`Claim::delivered`] is the commit point of promise 3.

use super::{
    Embedded, Error, Passed, Purpose, Result, blocking,
    blocks::{Blocks, ReadAhead},
    entry::{Extent, Note, Phase, Record},
    pack,
    reserve::Priority,
    segment::Owner,
    store::{FEW, State, Store, Use, owner},
};
use crate::{
    batch::{Arrival, Batch, BidPattern, FlagFilter, MailboxPattern, Selection},
    message,
};
use std::{mem, ops::ControlFlow, sync::Arc};

/// What a send's records may take beyond the batch's present one, and what is set aside for each other transfer.
const SEND_OVERHEAD: usize = 128;
const PER_TRANSFER: usize = 512;

struct Held {
    record: Record,
    /// Nobody else may deliver it meanwhile.
    sole: bool,
}

/// The right to deliver some batches. It is committed, or released when dropped.
pub struct Claim {
    store: Arc<Store>,
    purpose: Purpose,
    held: Vec<Held>,
    started: bool,
    pub passed: Passed,
}

impl Embedded {
    pub async fn claim(
        &self,
        selection: Selection,
        purpose: Purpose,
        limit: usize,
        eligible: impl Fn(&Batch) -> bool + Send + Sync + 'static,
    ) -> Result<Claim> {
        let is_lookup = match (&selection.pattern, &selection.mailbox) {
            (BidPattern::Exact(_), MailboxPattern::One(_)) => selection.filter.implies(FlagFilter::WAITING),
            _ => selection.by_number(),
        };
        let mut claim =
            Claim { store: self.store.clone(), purpose, held: Vec::new(), started: false, passed: Passed::default() };
        // Returns where to go on from, if it has looked at `most` batches and there may be more.
        let search = Arc::new(move |store: &Store, claim: &mut Claim, from, mut most: usize| {
            let (selection, mut rest) = (store.resolve(selection.clone())?, None);
            store.each(&selection, from, |found| {
                if most == 0 {
                    rest = Some(found.batch.arrival);
                    return Ok(ControlFlow::Break(()));
                }
                most -= 1;
                if eligible(&found.batch) {
                    // Read again under the lock: another sender may have finished with it meanwhile.
                    let mut state = store.state.lock();
                    let record = store.record(found.batch.arrival)?;
                    if let Some(record) = record.filter(|now| selection.admits(&now.batch) && eligible(&now.batch)) {
                        claim.take(&mut state, record);
                    }
                }
                Ok(if claim.held.len() < limit { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
            })?;
            Ok::<_, Error>(rest)
        });
        let (mut from, mut most) = (Some(Arrival(0)), if is_lookup { FEW } else { usize::MAX });
        while let Some(start) = from {
            let search = search.clone();
            let step = move |store: &Arc<Store>| search(store, &mut claim, start, most).map(|rest| (rest, claim));
            ((from, claim), most) = (self.store.briefly(most > FEW, step).await?, usize::MAX);
        }
        Ok(claim)
    }
}

impl Claim {
    fn take(&mut self, state: &mut State, mut record: Record) {
        let batch = &mut record.batch;
        let (sole, using) = (self.purpose.needs_sole(batch), state.busy.get(&batch.arrival));
        if self.purpose.is_offline(batch, &state.totals.volumes) {
            self.passed.offline += 1;
        } else if using.is_some_and(|using| using.arriving || using.taken && self.purpose.yields(batch)) {
            self.passed.in_use += 1;
        } else {
            let unused = Use { vbq: batch.vbq, holders: 0, onlookers: 0, arriving: false, taken: false };
            let using = state.busy.entry(batch.arrival).or_insert(unused);
            (using.holders, using.taken) = (using.holders + 1, using.taken || sole);
            using.onlookers += usize::from(self.purpose.only_looks());
            // A send that nobody is making is one whose end could not be recorded.
            batch.possible_repeat |= batch.arrival < state.totals.doubt_before || record.phase == Phase::Sending;
            self.held.push(Held { record, sole });
        }
    }

    pub fn count(&self) -> usize {
        self.held.len()
    }

    pub fn batch(&self, place: usize) -> &Batch {
        &self.held[place].record.batch
    }

    pub fn reader(&self, place: usize) -> Option<Reader> {
        Some(Reader::of(&self.store, &self.held.get(place)?.record))
    }

    pub async fn start(&mut self) -> Result<()> {
        let Purpose::Send { to, .. } = self.purpose.clone() else { return Ok(()) };
        let arrivals = self.arrivals();
        let first = arrivals.first().copied();
        let own: usize = self.held.iter().map(|held| 2 * (pack(&held.record).len() + SEND_OVERHEAD)).sum();
        let mark = move |store: &Arc<Store>| {
            let mut state = store.state.lock();
            // A batch must not leave if its delivery could not be recorded.
            let others = state.busy.len().saturating_sub(arrivals.len()) * PER_TRANSFER;
            store.journal.has_room((own + others) as u64)?;
            let changed = store.update(&mut state, arrivals.into_iter(), |record| record.begin_send(&to, first))?;
            Ok::<_, Error>(changed.iter().any(|batch| batch.transmit_once))
        };
        let was_started = mem::replace(&mut self.started, true);
        let marked = self.store.briefly(self.held.len() > FEW, mark).await;
        // If it failed it wrote nothing, and there is nothing to undo.
        if marked.inspect_err(|_| self.started = was_started)? { self.store.sync_holding(()).await } else { Ok(()) }
    }

    pub async fn delivered(mut self, notes: Vec<Note>) -> Result<()> {
        let (store, many) = (self.store.clone(), self.held.len() + notes.len() > FEW);
        let flag = move |store: &Arc<Store>| {
            let (arrivals, has_notes) = (self.arrivals().into_iter(), !notes.is_empty());
            let deliver = |record: &mut Record| record.deliver(&self.purpose, store.config.clock.now());
            let priority = if self.started { Priority::High } else { Priority::Normal };
            let changed = store.update_noting(priority, &mut store.state.lock(), arrivals, deliver, |_| notes)?;
            self.started = false;
            Ok::<_, Error>((has_notes || !changed.is_empty()).then_some(self))
        };
        match store.briefly(many, flag).await? {
            Some(claim) => store.sync_holding(claim).await.map(drop),
            None => Ok(()),
        }
    }

    pub async fn release(mut self, maybe_delivered: bool) {
        blocking(move || self.undo(maybe_delivered)).await;
    }

    fn arrivals(&self) -> Vec<Arrival> {
        self.held.iter().map(|held| held.record.batch.arrival).collect()
    }

    fn undo(&mut self, maybe_delivered: bool) {
        if !mem::take(&mut self.started) {
            return;
        }
        let settle = |record: &mut Record| record.end_send(maybe_delivered);
        // If this cannot be written, the next start finds the send unfinished and says so.
        let arrivals = self.arrivals().into_iter();
        let settled =
            self.store.update_noting(Priority::High, &mut self.store.state.lock(), arrivals, settle, |_| Vec::new());
        for batch in settled.iter().flatten().filter(|batch| batch.transmit_once) {
            self.store.files.console.say(message::transmit_locked(&batch.mailbox, batch.number));
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.undo(true);
        let mut state = self.store.state.lock();
        for held in &self.held {
            if let Some(using) = state.busy.get_mut(&held.record.batch.arrival).filter(|_| self.purpose.only_looks()) {
                using.onlookers -= 1;
            }
            state.let_go(held.record.batch.arrival, held.sole);
        }
    }
}

/// One batch's checked data.
pub struct Reader {
    store: Arc<Store>,
    owner: Owner,
    extent: Extent,
    blocks: Option<Blocks>,
    ahead: ReadAhead,
}

impl Reader {
    pub(super) fn of(store: &Arc<Store>, record: &Record) -> Self {
        let (owner, extent) = (owner(&record.batch), record.extent);
        let blocks = Some(store.segments.quick_reader(owner, extent));
        Self { store: store.clone(), owner, extent, blocks, ahead: ReadAhead::default() }
    }

    pub fn skip_to(&mut self, offset: u64) -> u64 {
        self.blocks.as_mut().map_or(0, |blocks| blocks.seek(offset))
    }

    pub async fn next(&mut self) -> Result<Option<Vec<u8>>> {
        let Some(blocks) = self.blocks.take() else { return Ok(None) };
        let (block, blocks) = blocks.next(&self.store.segments, &mut self.ahead).await;
        match &block {
            Ok(_) => self.blocks = Some(blocks),
            Err(error @ Error::Damaged { .. }) => {
                let (store, owner, extent, cause) = (self.store.clone(), self.owner, self.extent, error.to_string());
                blocking(move || store.hold_back(owner, extent, &cause)).await?;
            }
            Err(_) => {}
        }
        block
    }
}

impl Store {
    /// Stops offering a damaged batch, so that it does not block the ones behind it. A batch whose
    /// data has since been moved is left alone. Tells whether the flag is new.
    pub fn hold_back(&self, owner: Owner, extent: Extent, cause: &str) -> Result<bool> {
        let lock = |record: &mut Record| {
            (record.batch.vbq, record.extent) == (owner.vbq, extent) && record.hold_back(&self.files.console, cause)
        };
        Ok(!self.update(&mut self.state.lock(), [owner.arrival].into_iter(), lock)?.is_empty())
    }
}
