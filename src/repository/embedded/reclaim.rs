//! Removing files that no record names any longer, and views of the journal that put that off.

use super::{
    Error, Result,
    entry::{Entry, Record},
    files::At,
    frames::{Place, Position},
    index::Totals,
    journal::{Damage, Journal},
    segment::{self, Owner},
    store::Store,
};
use crate::{batch::Arrival, message};
use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

#[derive(Default)]
pub struct Reclaim {
    snapshots: usize,
    /// Files to remove once no snapshot is left.
    doomed: BTreeSet<PathBuf>,
}

/// What a stretch of the journal adds up to, found without the index.
#[derive(Default)]
pub struct Contents {
    pub batches: BTreeMap<Arrival, Place>,
    pub notes: BTreeMap<String, Place>,
    pub damage: Vec<Damage>,
    /// The journal lacks records, or once did, whether or not any damage shows.
    pub lacking: bool,
    end: Position,
}

impl Contents {
    pub fn read(journal: &Journal, first_file: u32, end: Position) -> Result<Self> {
        let mut contents = Self { end: Position::first_in(first_file), ..Self::default() };
        contents.read_on(journal, end).map(|()| contents)
    }

    pub fn is_whole(&self) -> bool {
        self.damage.is_empty() && !self.lacking
    }

    pub fn take_in(&mut self, entry: Entry, place: Place) {
        match entry {
            Entry::Batch(record) => drop(self.batches.insert(record.batch.arrival, place)),
            Entry::Removed(arrival) => drop(self.batches.remove(&arrival)),
            Entry::Note(note) if note.value.is_some() => drop(self.notes.insert(note.key, place)),
            Entry::Note(note) => drop(self.notes.remove(&note.key)),
            _ => {}
        }
    }

    pub fn read_on(&mut self, journal: &Journal, end: Position) -> Result<()> {
        let damage = journal.replay(self.end..end, |entry, place| {
            self.take_in(entry, place);
            Ok(())
        })?;
        self.damage.extend(damage);
        self.end = end;
        Ok(())
    }
}

/// The repository at one moment. Every file that it names stays until this is dropped.
pub struct Snapshot<'a> {
    pub totals: Totals,
    pub contents: Contents,
    _keeping: Keeping<'a>,
}

struct Keeping<'a>(&'a Store);

impl Drop for Keeping<'_> {
    fn drop(&mut self) {
        self.0.reclaim.lock().snapshots -= 1;
        self.0.discard_files([]);
    }
}

/// Why no record names a batch's own segment.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Orphan {
    /// The batch was erased or moved, or a move of it broke off.
    Spent,
    /// Its records may have been lost.
    Unknown,
}

fn is_journal(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "jnl")
}

impl Store {
    pub fn snapshot(&self) -> Result<Snapshot<'_>> {
        self.reclaim.lock().snapshots += 1;
        let keeping = Keeping(self);
        let (totals, contents) = self.contents()?;
        Ok(Snapshot { totals, contents, _keeping: keeping })
    }

    /// Reads the whole journal. The caller must keep its files from being removed.
    pub fn contents(&self) -> Result<(Totals, Contents)> {
        let state = self.state.lock();
        let (totals, end) = (state.totals.clone(), self.journal.end());
        drop(state);
        let mut contents = Contents::read(&self.journal, totals.first_file(), end)?;
        contents.lacking = totals.records_lost;
        // A file that has lost its end shows no damage, but the index has seen what was there.
        for found in self.index.summaries() {
            let (arrival, summary) = found?;
            let latest = contents.batches.get(&arrival).map(|place| place.start);
            contents.lacking |= summary.place.start < end && latest < Some(summary.place.start);
        }
        Ok((totals, contents))
    }

    /// The end of the last transaction that has reached the index.
    pub fn applied_end(&self) -> Position {
        let _state = self.state.lock();
        self.journal.end()
    }

    pub fn record_at(&self, place: Place) -> Result<Record> {
        match self.journal.read(place)? {
            Entry::Batch(record) => Ok(*record),
            _ => Err(Error::Index("it points at the wrong record".into())),
        }
    }

    /// Removes these files, now or after the last snapshot, and returns the bytes freed now.
    /// The records that made them needless must be durable.
    pub fn discard_files(&self, paths: impl IntoIterator<Item = PathBuf>) -> u64 {
        let mut reclaim = self.reclaim.lock();
        reclaim.doomed.extend(paths.into_iter().chain(self.segments.take_leftovers()));
        // After a failed sync nobody knows which records the disk holds.
        let may_remove = reclaim.snapshots == 0 || self.go_on().is_err();
        if reclaim.doomed.is_empty() || !may_remove || self.files.writable().is_err() {
            return 0;
        }
        let (mut freed, mut folders, mut journal_stuck) = (0, BTreeMap::new(), false);
        reclaim.doomed.retain(|path| {
            // Journal files go oldest first, each durably. One that outlived a later one would
            // bring back the batches that the later one removed.
            let in_journal = is_journal(path);
            if in_journal && journal_stuck {
                return true;
            }
            let removed = self.files.size(path).and_then(|size| {
                let Some(size) = size else { return Ok(()) };
                if in_journal {
                    self.files.remove(path)?;
                    self.journal.close_reader(path);
                } else {
                    self.files.disk.remove(path).at(path)?;
                    folders.insert(path.parent().map(Path::to_owned), path.clone());
                }
                freed += size;
                Ok(())
            });
            journal_stuck |= in_journal && removed.is_err();
            removed.inspect_err(|error| self.files.console.say(message::space_not_freed(error))).is_err()
        });
        // If a power cut brings one back, the next start clears it away.
        let _ = folders.values().try_for_each(|path| self.files.sync_name(path));
        freed
    }

    pub fn is_doomed(&self, path: &Path) -> bool {
        self.reclaim.lock().doomed.contains(path)
    }

    pub fn has_snapshots(&self) -> bool {
        self.reclaim.lock().snapshots > 0
    }

    /// How many files of batch data are waiting to be removed.
    pub fn doomed_segments(&self) -> usize {
        self.reclaim.lock().doomed.iter().filter(|path| !is_journal(path)).count()
    }

    /// Keeps a file after all, and tells whether it was to go.
    pub fn reprieve(&self, path: &Path) -> bool {
        self.reclaim.lock().doomed.remove(path)
    }

    /// The segments of single batches that no record names. The caller holds `upkeep`.
    pub fn orphans(&self) -> Result<Vec<(PathBuf, Orphan)>> {
        let mut orphans = Vec::new();
        for vbq in segment::vbqs() {
            for (owner, path) in self.segments.owned_in(vbq)? {
                if let Some(orphan) = self.orphaned(owner, &path)?
                    && !self.is_doomed(&path)
                    && self.files.size(&path)?.is_some()
                {
                    orphans.push((path, orphan));
                }
            }
        }
        Ok(orphans)
    }

    fn orphaned(&self, owner: Owner, path: &Path) -> Result<Option<Orphan>> {
        let state = self.state.lock();
        let spent = match self.index.summary(owner.arrival)? {
            Some(summary) => {
                let named = self.segments.path(Owner { vbq: summary.vbq, ..owner }, summary.extent);
                if named == path {
                    return Ok(None);
                }
                self.files.size(&named)?.is_some()
            }
            None if state.busy.contains_key(&owner.arrival) => return Ok(None),
            None => owner.arrival < state.totals.next_arrival,
        };
        Ok(Some(if spent && !state.totals.records_lost { Orphan::Spent } else { Orphan::Unknown }))
    }
}
