//! The blocking core under [`super::Embedded`]: one lock orders every change to the control records.

use super::{
    Config, Error, Result,
    blocks::Blocks,
    entry::{Entry, Note, Phase, Record},
    files::Files,
    index::{Index, Run, Totals},
    journal::Journal,
    log::Log,
    reclaim::Reclaim,
    reserve::{Priority, Reserve},
    segment::{Owner, Segments},
};
use crate::{
    batch::{Arrival, Batch, BidPattern, FlagFilter, MailboxPattern, Selection, VbqId},
    message,
};
use parking_lot::Mutex;
use std::{
    collections::{HashMap, HashSet},
    io,
    ops::ControlFlow,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

pub struct Store {
    pub config: Config,
    pub files: Arc<Files>,
    pub journal: Journal,
    pub index: Index,
    pub segments: Segments,
    pub log: Mutex<Log>,
    pub state: Mutex<State>,
    /// Damaged control records of which the console has been told.
    pub reported: Mutex<HashSet<Arrival>>,
    /// Held by whatever erases or moves data or drops journal files. It is taken before `state`,
    /// and never by a transfer.
    pub upkeep: Mutex<()>,
    pub backing_up: Mutex<()>,
    pub reclaim: Mutex<Reclaim>,
    pub latency: Mutex<super::Latency>,
    /// The console has been told that no VBQ, or no VLF, is left to rotate to.
    pub vbq_stuck: AtomicBool,
    pub vlf_stuck: AtomicBool,
    pub closing: AtomicBool,
}

/// How many records a long job changes each time it takes the lock.
pub const STEP: usize = 256;

/// The most records, and the longest wait for the lock, of work that is done on a runtime thread.
pub const FEW: usize = 8;
const BRIEF: Duration = Duration::from_micros(500);

pub struct State {
    pub totals: Totals,
    pub busy: HashMap<Arrival, Use>,
    pub reservations: super::usage::Reservations,
    /// Entries for which there was no room. They go in with the next transaction.
    pub unwritten: Vec<Entry>,
}

/// How a batch is in use at this moment.
pub struct Use {
    pub vbq: VbqId,
    pub holders: usize,
    /// Those of them that only read, and change nothing.
    pub onlookers: usize,
    /// Its record is not yet durable, so nobody may read it.
    pub arriving: bool,
    /// One holder has the sole right to deliver it.
    pub taken: bool,
}

impl State {
    pub fn let_go(&mut self, arrival: Arrival, taken: bool) {
        let Some(using) = self.busy.get_mut(&arrival) else { return };
        using.holders -= 1;
        using.taken &= !taken;
        if using.holders == 0 {
            self.busy.remove(&arrival);
        }
    }
}

/// If it is dropped with its value, it keeps that until the journal is synced.
struct Holding<'a, T: Send + 'static>(&'a Arc<Store>, Option<T>);

impl<T: Send + 'static> Drop for Holding<'_, T> {
    fn drop(&mut self) {
        if let Some(held) = self.1.take() {
            let (store, held) = (self.0.clone(), Arc::new(Mutex::new(held)));
            let kept = held.clone();
            // A failed sync has stopped all writes, and said so.
            if std::thread::Builder::new().spawn(move || drop((store.journal.sync(), kept))).is_err() {
                let _ = self.0.journal.sync();
            }
        }
    }
}

pub fn no_thread(error: io::Error) -> Error {
    Error::Refused(format!("a thread cannot be started: {error}"))
}

pub fn owner(batch: &Batch) -> Owner {
    Owner { vbq: batch.vbq, arrival: batch.arrival }
}

impl Store {
    /// Long jobs ask this between steps, so that they do not hold up a shutdown or write after it.
    pub fn go_on(&self) -> Result<()> {
        if self.closing.load(Ordering::SeqCst) { Err(Error::Closed) } else { Ok(()) }
    }

    pub fn blocks(&self, record: &Record) -> Blocks {
        self.segments.reader(owner(&record.batch), record.extent)
    }

    /// Journals one transaction and applies it. It is durable only after `journal.sync`.
    pub fn write(&self, state: &mut State, entries: &[Entry]) -> Result<()> {
        self.write_as(Priority::Normal, state, entries)
    }

    pub fn write_as(&self, priority: Priority, state: &mut State, entries: &[Entry]) -> Result<()> {
        if entries.is_empty() {
            return Ok(());
        }
        self.write_unwritten(priority, state)?;
        let places = self.journal.append(entries, priority)?;
        if let Err(error) = self.index.apply(&mut state.totals, entries.iter().zip(places)) {
            // The transaction stands. An index that lacks it could offer a transmitted batch again, so it
            // answers nothing until it has been replaced, now or before a later use.
            self.index.0.shelf().fail(error);
            let _ = self.replace_failed_index(state);
        }
        self.journal.keep_back(Reserve::of(&state.totals));
        Ok(())
    }

    /// Fails unless the journal and the index are up to date afterwards.
    pub fn write_unwritten(&self, priority: Priority, state: &mut State) -> Result<()> {
        let unwritten = std::mem::take(&mut state.unwritten);
        if let Err(error) = self.write_as(priority, state, &unwritten) {
            state.unwritten = unwritten;
            return Err(error);
        }
        self.index.check()
    }

    /// Runs work that touches a few records and does not sync. Waking another thread costs more than
    /// such work does, so it runs right here, unless there is `more` of it or a long job has the lock.
    pub async fn briefly<T: Send + 'static>(
        self: &Arc<Self>,
        more: bool,
        work: impl FnOnce(&Arc<Self>) -> T + Send + 'static,
    ) -> T {
        if !more && self.index.check().is_ok() && self.state.try_lock_for(BRIEF).is_some() {
            return work(self);
        }
        let store = self.clone();
        super::blocking(move || {
            store.mend_index();
            work(&store)
        })
        .await
    }

    /// Whether at most one batch is on its way in or out.
    pub fn is_quiet(&self) -> bool {
        self.state.try_lock().is_some_and(|state| state.busy.len() <= 1)
    }

    /// Makes every transaction so far durable, and keeps `held` until then even if the caller gives up.
    pub async fn sync_holding<T: Send + 'static>(self: &Arc<Self>, held: T) -> Result<T> {
        let (mut holding, store) = (Holding(self, Some(held)), self.clone());
        let began = std::time::Instant::now();
        let synced = self.journal.group.join(&self.files, self.is_quiet(), move || store.journal.sync()).await;
        self.latency.lock().add(began.elapsed());
        synced.and(holding.1.take().ok_or(Error::Closed))
    }

    pub fn commit(&self, entries: &[Entry]) -> Result<()> {
        self.write(&mut self.state.lock(), entries)?;
        self.journal.sync()
    }

    /// A batch's record. A damaged one is reported and counts as absent, so it harms no other batch.
    pub fn record(&self, arrival: Arrival) -> Result<Option<Record>> {
        self.record_if(arrival, FlagFilter::OFF)
    }

    pub fn record_if(&self, arrival: Arrival, filter: FlagFilter) -> Result<Option<Record>> {
        let Some(summary) = self.index.summary(arrival)?.filter(|summary| filter.admits(summary.flags)) else {
            return Ok(None);
        };
        match self.journal.read(summary.place) {
            Ok(Entry::Batch(record)) if record.batch.arrival == arrival => Ok(Some(*record)),
            Ok(_) => Err(Error::Index("it points at the wrong record".into())),
            // Compaction has rewritten the record and removed its file since the index was asked.
            Err(_) if self.index.summary(arrival)?.is_none_or(|now| now.place != summary.place) => {
                self.record_if(arrival, filter)
            }
            Err(error @ Error::Damaged { .. }) => {
                if self.reported.lock().insert(arrival) {
                    self.files.console.say(message::damage_found(error));
                }
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    /// Rewrites the records of these batches in one transaction, not yet durably. `change` says
    /// whether it changed anything. Returns the batches that it changed.
    pub fn update(
        &self,
        state: &mut State,
        arrivals: impl Iterator<Item = Arrival>,
        change: impl FnMut(&mut Record) -> bool,
    ) -> Result<Vec<Batch>> {
        self.update_noting(Priority::Normal, state, arrivals, change, |_| Vec::new())
    }

    /// The same, and the transaction also keeps `notes` of the changed batches, even if there are none.
    pub fn update_noting(
        &self,
        priority: Priority,
        state: &mut State,
        arrivals: impl Iterator<Item = Arrival>,
        mut change: impl FnMut(&mut Record) -> bool,
        notes: impl FnOnce(&[Batch]) -> Vec<Note>,
    ) -> Result<Vec<Batch>> {
        let (mut entries, mut changed) = (Vec::new(), Vec::new());
        for arrival in arrivals {
            if let Some(mut record) = self.record(arrival)?
                && record.phase != Phase::Collecting
                && change(&mut record)
            {
                changed.push(record.batch.clone());
                entries.push(Entry::Batch(record.into()));
            }
        }
        entries.extend(notes(&changed).into_iter().map(Entry::Note));
        self.write_as(priority, state, &entries)?;
        Ok(changed)
    }

    pub fn resolve(&self, mut selection: Selection) -> Result<Selection> {
        if let BidPattern::NameOr(name, other) = selection.pattern {
            let mut held = self.once_held(&selection.mailbox, &name)?;
            let exact = BidPattern::Exact(name);
            self.each(&Selection::new(selection.mailbox.clone(), exact.clone()), Arrival(0), |_| {
                held = true;
                Ok(ControlFlow::Break(()))
            })?;
            selection.pattern = if held { exact } else { *other };
        }
        Ok(selection)
    }

    /// Visits the selected batches in arrival order, by the narrowest run of the index.
    pub fn each(
        &self,
        selection: &Selection,
        from: Arrival,
        mut visit: impl FnMut(Record) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let waiting = selection.filter.implies(FlagFilter::WAITING);
        let walk = |run| Box::new(self.index.walk(&run, from));
        let arrivals: Box<dyn Iterator<Item = Result<Arrival>>> = match (&selection.pattern, &selection.mailbox) {
            (BidPattern::Number(number), _) => {
                Box::new(self.index.arrival_of(*number)?.filter(|arrival| *arrival >= from).map(Ok).into_iter())
            }
            (BidPattern::Exact(name), MailboxPattern::One(mailbox)) => walk(Run::of(mailbox, Some(name), waiting)),
            (_, MailboxPattern::One(mailbox)) => walk(Run::of(mailbox, None, waiting)),
            (_, MailboxPattern::Prefix(_)) => walk(Run::all()),
        };
        let filter = if selection.by_number() { FlagFilter::OFF } else { selection.filter };
        for arrival in arrivals {
            if let Some(record) = self.record_if(arrival?, filter)?
                && selection.matches(&record.batch)
                && visit(record)?.is_break()
            {
                break;
            }
        }
        Ok(())
    }
}
