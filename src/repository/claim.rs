//! Batches on their way out. [`Claim::delivered`] is the commit point of promise 3.

use super::{
    Error, Repository, Result, blocking,
    blocks::{Blocks, ReadAhead},
    entry::{Extent, Phase, Record, Volume},
    segment::Owner,
    store::{FEW, State, Store, Use, owner},
};
use crate::{
    batch::{Arrival, Batch, BidPattern, FlagFilter, Flags, MailboxPattern, Name, Selection},
    message,
};
use jiff::Timestamp;
use std::{mem, ops::ControlFlow, sync::Arc};

/// How many remotes a batch remembers having been sent to.
const FETCHERS_KEPT: usize = 32;

#[derive(Debug, Clone)]
pub enum Purpose {
    /// To send to a remote. If the batch is owed to several, `audience` names them all.
    Send {
        to: Name,
        audience: Vec<Name>,
    },
    Extract,
    /// To see what a send would take, and change nothing.
    Inspect,
}

/// Selected batches that could not be claimed.
#[derive(Debug, Clone, Copy, Default)]
pub struct Passed {
    pub in_use: usize,
    pub offline: usize,
}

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

impl Repository {
    /// Claims the oldest selected batches that are `eligible`, at most `limit` of them.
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
        let sole = match self.purpose {
            Purpose::Send { .. } => !batch.flags.has(Flags::MULTXMIT),
            Purpose::Extract => batch.extract_once,
            Purpose::Inspect => false,
        };
        let previewing = matches!(self.purpose, Purpose::Inspect);
        let offline = match self.purpose {
            Purpose::Extract => state.totals.volumes.withholds(batch.vbq),
            _ => state.totals.volumes.deallocated.contains(&Volume::Vbq(batch.vbq)),
        };
        if offline {
            self.passed.offline += 1;
        } else if state
            .busy
            .get(&batch.arrival)
            .is_some_and(|using| using.arriving || (sole || previewing) && using.taken)
        {
            self.passed.in_use += 1;
        } else {
            let unused = Use { vbq: batch.vbq, holders: 0, arriving: false, taken: false };
            let using = state.busy.entry(batch.arrival).or_insert(unused);
            (using.holders, using.taken) = (using.holders + 1, using.taken || sole);
            // A send that nobody is making is one whose end could not be recorded.
            batch.possible_repeat |= batch.arrival < state.totals.doubt_before || record.phase == Phase::Sending;
            self.held.push(Held { record, sole });
        }
    }

    pub fn batches(&self) -> impl ExactSizeIterator<Item = &Batch> {
        self.held.iter().map(|held| &held.record.batch)
    }

    pub fn batch(&self, place: usize) -> Option<&Batch> {
        self.held.get(place).map(|held| &held.record.batch)
    }

    /// The stored data of the claim's batch at `place`.
    pub fn reader(&self, place: usize) -> Option<Reader> {
        let record = &self.held.get(place)?.record;
        let (owner, extent) = (owner(&record.batch), record.extent);
        Some(Reader {
            store: self.store.clone(),
            owner,
            extent,
            blocks: Some(self.store.blocks(record)),
            ahead: ReadAhead::default(),
        })
    }

    /// Records that sending begins, so that a crash from here on is known as a possible repeat.
    /// A transmit-once batch is locked, durably, before its first byte leaves.
    pub async fn start(&mut self) -> Result<()> {
        let Purpose::Send { to, .. } = self.purpose.clone() else { return Ok(()) };
        let arrivals = self.arrivals();
        // Only for a file's first batch is an offset into the file an offset into the batch.
        let first = arrivals.first().copied();
        self.started = true;
        let mark = move |store: &Arc<Store>| {
            // A batch must not leave if its delivery could not be recorded.
            store.journal.reserve(2 * arrivals.len())?;
            let changed =
                store.update(&mut store.state.lock(), arrivals.into_iter(), |Record { batch, phase, .. }| {
                    let (once, new_fetcher) = (
                        !batch.flags.has(Flags::MULTXMIT),
                        Some(batch.arrival) == first && !batch.fetched_by.contains(&to),
                    );
                    if new_fetcher {
                        batch.fetched_by.insert(0, to.clone());
                        batch.fetched_by.truncate(FETCHERS_KEPT);
                    }
                    if once {
                        *phase = Phase::Sending;
                        batch.flags = batch.flags | Flags::NONTRANSMITTABLE.when(batch.transmit_once);
                    }
                    once || new_fetcher
                })?;
            Ok::<_, Error>(changed.iter().any(|batch| batch.transmit_once))
        };
        if self.store.briefly(self.held.len() > FEW, mark).await? { self.store.sync_holding(()).await } else { Ok(()) }
    }

    /// Flags every batch as delivered, durably, and only then lets others at them.
    pub async fn delivered(mut self) -> Result<()> {
        let (store, many) = (self.store.clone(), self.held.len() > FEW);
        let flag = move |store: &Arc<Store>| {
            let arrivals = self.arrivals().into_iter();
            let changed = store.update(&mut store.state.lock(), arrivals, |record| {
                deliver(&self.purpose, record, store.config.clock.now())
            })?;
            self.started = false;
            Ok::<_, Error>((!changed.is_empty()).then_some(self))
        };
        match store.briefly(many, flag).await? {
            Some(claim) => store.sync_holding(claim).await.map(drop),
            None => Ok(()),
        }
    }

    /// Gives the batches back. `maybe_delivered` marks their next send as a possible repeat.
    pub async fn release(mut self, maybe_delivered: bool) {
        blocking(move || self.undo(maybe_delivered)).await;
    }

    fn arrivals(&self) -> Vec<Arrival> {
        self.batches().map(|batch| batch.arrival).collect()
    }

    fn undo(&mut self, maybe_delivered: bool) {
        if !mem::take(&mut self.started) {
            return;
        }
        let settle = |record: &mut Record| {
            record.batch.possible_repeat |= maybe_delivered;
            mem::replace(&mut record.phase, Phase::Settled) == Phase::Sending
        };
        // If this cannot be written, the next start finds the send unfinished and says so.
        let settled = self.store.update(&mut self.store.state.lock(), self.arrivals().into_iter(), settle);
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
            state.let_go(held.record.batch.arrival, held.sole);
        }
    }
}

/// Applies a delivery to a record, and tells whether that changed it.
fn deliver(purpose: &Purpose, Record { batch, phase, .. }: &mut Record, now: Timestamp) -> bool {
    match purpose {
        Purpose::Inspect => false,
        Purpose::Extract => {
            batch.flags = batch.flags | Flags::EXTRACTED | Flags::UNEXTRACTABLE.when(batch.extract_once);
            true
        }
        Purpose::Send { .. } if batch.flags.has(Flags::MULTXMIT) => {
            mem::replace(phase, Phase::Settled) != Phase::Settled
        }
        Purpose::Send { to, audience } => {
            *phase = Phase::Settled;
            batch.delivered_to.push(to.clone());
            (batch.sent_to, batch.sent) = (Some(to.clone()), Some(now));
            if audience.iter().all(|remote| batch.delivered_to.contains(remote)) {
                (batch.flags, batch.possible_repeat) = (batch.flags | Flags::TRANSMITTED, false);
                batch.delivered_to.clear();
            } else {
                batch.flags = batch.flags.without(Flags::NONTRANSMITTABLE.when(batch.transmit_once));
            }
            true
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
    /// Before the first read, passes over the blocks before this byte. Returns how many bytes that is.
    pub fn skip_to(&mut self, offset: u64) -> u64 {
        self.blocks.as_mut().map_or(0, |blocks| blocks.seek(offset))
    }

    /// The next block. After an error the reader must not be used.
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
            let (batch, locked) = (&mut record.batch, Flags::NONTRANSMITTABLE);
            let same_data = (batch.vbq, record.extent) == (owner.vbq, extent);
            if same_data {
                self.files.console.say(message::batch_damaged(&batch.mailbox, batch.number, cause));
            }
            let flags = batch.flags | locked.when(same_data);
            mem::replace(&mut batch.flags, flags) != flags
        };
        Ok(!self.update(&mut self.state.lock(), [owner.arrival].into_iter(), lock)?.is_empty())
    }
}
