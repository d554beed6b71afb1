//! Giving space back: shared segments, the journal and the index.
//!
//! Each is rewritten only when at least half of it is dead, so a byte is copied about once for each
//! byte freed. Transfers wait for one short step at a time.

use super::{
    Embedded, Error, Result,
    entry::{Checkpoint, Entry, Note, Phase, Record},
    files::HEADER,
    index::Totals,
    reclaim::Contents,
    relocate::Relocated,
    reserve::Priority,
    segment,
    store::{STEP, Store},
};
use crate::{
    batch::{Arrival, VbqId},
    message,
};
use std::collections::HashMap;

/// The least gain for which a segment, or the journal, is rewritten on request.
const SEGMENT_SLACK: u64 = 64 << 10;
const JOURNAL_SLACK: u64 = 128 << 10;

/// A shared segment that is mostly dead.
struct Sparse {
    vbq: VbqId,
    number: u32,
    live: u64,
}

impl Embedded {
    pub async fn compact(&self) -> Result<u64> {
        self.run(|store| {
            if store.state.lock().totals.records_lost {
                store.files.console.say(message::space_not_freed(Error::NeedsRepair));
                return Ok(0);
            }
            let freed = store.discard_files([]) + store.compact_segments()?;
            match store.compact_records(JOURNAL_SLACK) {
                Err(error) if error.is_lack_of_space() || matches!(error, Error::NeedsRepair) => {
                    store.files.console.say(message::space_not_freed(error));
                    Ok(freed)
                }
                more => Ok(freed + more?),
            }
        })
        .await
    }
}

/// Whether a shared segment of this size is worth giving up.
pub fn is_sparse(size: u64, live: u64) -> bool {
    live == 0 || size.saturating_sub(live + HEADER as u64) >= live.max(SEGMENT_SLACK)
}

/// All that the journal says beside batches and notes.
fn standing_entries(totals: &Totals, first_file: u32) -> [Entry; 4] {
    [
        Entry::Volumes(totals.volumes.clone()),
        Entry::Opened { boot_id: totals.boot_id.clone() },
        Entry::DoubtBefore(totals.doubt_before),
        Entry::Checkpoint(Checkpoint { first_file, ..totals.checkpoint() }),
    ]
}

impl Store {
    fn sparse_segments(&self) -> Result<Vec<Sparse>> {
        let (volumes, mut sparse) = (self.state.lock().totals.volumes.clone(), Vec::new());
        for vbq in segment::vbqs().filter(|vbq| !volumes.withholds(*vbq)) {
            for number in self.segments.shared_in(vbq)? {
                let path = self.segments.shared_path(vbq, number);
                let Some(size) = self.files.size(&path)?.filter(|_| !self.is_doomed(&path)) else { continue };
                let live = self.index.live_in(vbq, number)?;
                if is_sparse(size, live) {
                    sparse.push(Sparse { vbq, number, live });
                }
            }
        }
        // The emptiest first: on a full disk they make room for the rest.
        sparse.sort_by_key(|segment| segment.live);
        Ok(sparse)
    }

    pub fn compact_segments(&self) -> Result<u64> {
        let _upkeep = self.upkeep.lock();
        let (mut freed, mut cramped) = (0, self.files.has_room().is_err());
        if !cramped {
            (freed, cramped) = self.vacate_sparse(drop)?;
        }
        if cramped {
            self.hollow_segments()?;
            freed += self.vacate_sparse(|cause| self.files.console.say(message::space_not_freed(cause)))?.0;
        }
        Ok(freed)
    }

    /// Returns the bytes freed, and whether a segment had to stay for lack of space. `tell` gets the first such cause.
    fn vacate_sparse(&self, tell: impl FnOnce(Error)) -> Result<(u64, bool)> {
        let (sparse, mut tenants) = (self.sparse_segments()?, HashMap::new());
        for Sparse { vbq, number, live } in &sparse {
            self.segments.retire(*vbq, *number);
            tenants.extend((*live > 0).then(|| ((*vbq, Some(*number)), Vec::new())));
        }
        if !tenants.is_empty() {
            for found in self.index.summaries() {
                let (arrival, summary) = found?;
                tenants.entry((summary.vbq, summary.extent.shared)).and_modify(|all| all.push(arrival));
            }
        }
        let (mut freed, mut lack) = (0, None);
        for segment in sparse {
            if self.state.lock().totals.records_lost {
                break;
            }
            let tenants = tenants.remove(&(segment.vbq, Some(segment.number))).unwrap_or_default();
            match self.vacate(segment.vbq, segment.number, &tenants) {
                Err(error) if error.is_lack_of_space() => lack = lack.or(Some(error)),
                vacated => freed += vacated?,
            }
        }
        Ok((freed, lack.map(tell).is_some()))
    }

    /// Copies these batches out of a retired segment, and removes it if that leaves none. The caller holds `upkeep`.
    pub fn vacate(&self, vbq: VbqId, number: u32, tenants: &[Arrival]) -> Result<u64> {
        self.go_on()?;
        let live = self.index.live_in(vbq, number)?;
        let is_tenant = |record: &Record| (record.batch.vbq, record.extent.shared) == (vbq, Some(number));
        if !tenants.is_empty() {
            self.files.has_room_to_copy(live)?;
        }
        for step in tenants.chunks(STEP) {
            self.relocate(step, vbq, is_tenant, |_| Ok(()), &mut Relocated::default())?;
        }
        // In this order: an upload lets go of the segment only after its record is in the index.
        if !self.segments.retire(vbq, number) || self.index.live_in(vbq, number)? > 0 {
            return Ok(0);
        }
        self.journal.sync()?;
        Ok(self.discard_files([self.segments.shared_path(vbq, number)]).saturating_sub(live))
    }

    pub fn journal_is_sparse(&self, slack: u64) -> bool {
        let live = self.state.lock().totals.live_bytes;
        self.journal.size().saturating_sub(live) >= live.max(slack)
    }

    /// Compacts the journal if that gains `slack` bytes, and the index if it has bloated.
    pub fn compact_records(&self, slack: u64) -> Result<u64> {
        let _upkeep = self.upkeep.lock();
        self.go_on()?;
        self.journal.trim();
        // First, since on a full disk the index gives up its space.
        let tended = self.tend_index();
        let (live, mut freed) = (self.state.lock().totals.live_bytes, 0);
        if self.journal_is_sparse(slack) {
            self.files.has_room_to_copy(live)?;
            freed = self.compact_journal()?;
        }
        Ok(freed + tended?)
    }

    /// The caller holds `upkeep`. Damage is evidence, so a journal that has any is left for a repair.
    pub fn compact_journal(&self) -> Result<u64> {
        let (_, contents) = self.contents()?;
        if !contents.is_whole() {
            return Err(Error::NeedsRepair);
        }
        self.rewrite_journal(contents)
    }

    /// Writes every live record again in a new file, then drops the older files.
    ///
    /// A record written again says what the journal said already, so a crash before the last
    /// checkpoint changes nothing; and once that is durable, no older file is needed.
    pub fn rewrite_journal(&self, mut contents: Contents) -> Result<u64> {
        let mut state = self.state.lock();
        self.write_unwritten(Priority::Low, &mut state)?;
        let start = self.journal.turn_over()?;
        // Written at both ends, so that damage to one does not take the counters.
        let opening = standing_entries(&state.totals, state.totals.first_file());
        self.write(&mut state, &opening)?;
        drop(state);
        let known_damage = contents.damage.len();
        contents.read_on(&self.journal, start)?;
        if contents.damage.len() > known_damage {
            return Err(Error::NeedsRepair);
        }
        self.in_steps(contents.batches.into_iter().map(Ok), |(arrival, place)| match self.index.summary(arrival)? {
            Some(summary) if summary.place.start >= start => Ok(None),
            Some(summary) if summary.place == place => self.journal.read(place).map(Some),
            // Only an upload can have been removed meanwhile.
            None if self.record_at(place)?.phase == Phase::Collecting => Ok(None),
            _ => Err(Error::Index("it disagrees with the journal".into())),
        })?;
        self.in_steps(self.index.notes(""), |(key, _)| {
            Ok(self.index.note(&key)?.map(|value| Entry::Note(Note { key, value: Some(value) })))
        })?;
        let mut state = self.state.lock();
        let closing = standing_entries(&state.totals, start.file);
        self.write(&mut state, &closing)?;
        drop(state);
        self.journal.sync()?;
        // An index that is behind by a removed file would have to be rebuilt after a kill.
        if self.index.flush().is_err() {
            self.replace_failed_index(&mut self.state.lock())?;
        }
        let freed = self.discard_files(self.journal.begin_at(start.file)?);
        Ok(freed.saturating_sub(self.journal.size()))
    }

    /// Journals an entry for each item, made under the lock, a few at a time.
    fn in_steps<T>(
        &self,
        mut items: impl Iterator<Item = Result<T>>,
        entry: impl Fn(T) -> Result<Option<Entry>>,
    ) -> Result<()> {
        loop {
            self.go_on()?;
            let step = items.by_ref().take(STEP).collect::<Result<Vec<T>>>()?;
            if step.is_empty() {
                return Ok(());
            }
            let mut state = self.state.lock();
            let entries = step.into_iter().filter_map(|item| entry(item).transpose()).collect::<Result<Vec<_>>>()?;
            self.write_as(Priority::Low, &mut state, &entries)?;
            parking_lot::MutexGuard::unlock_fair(state);
        }
    }
}
