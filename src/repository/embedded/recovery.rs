//! Opening a repository: bring the index up to the journal, then settle what a crash interrupted.

use super::{
    Config, Error, Result,
    entry::{Entry, Phase},
    files::{DAMAGED, Files, place_of_copy},
    frames::Position,
    index::{Index, Run, Totals, fingerprint},
    journal::{self, Damage, Journal},
    log::Log,
    reclaim::Orphan,
    reindex,
    reserve::{Priority, Reserve},
    restore,
    segment::{self, Segments},
    store::{State, Store, owner},
};
use crate::{batch::Arrival, message};
use parking_lot::Mutex;
use std::{collections::HashMap, fs, sync::Arc};

/// How many entries go to the index at a time while it catches up.
const REPLAY_STEP: usize = 256;
/// While the index is in use, this file beside it holds the boot ID. It is only a hint, which spares
/// opening an index that a power cut has made useless.
const BOOT: &str = "boot";

impl Store {
    pub fn open(config: Config) -> Result<Self> {
        let files = Arc::new(Files::new(config.disk.clone(), config.root.clone(), config.console.clone()));
        restore::refuse_unfinished(&files)?;
        refuse_lost_journal(&files)?;
        let journal = Journal::open(files.clone())?;
        let oldest = journal::numbers(&files)?.first().copied().unwrap_or(1);
        let boot_id = files.disk.boot_id();
        let power_was_cut = |totals: &Totals| totals.in_use && (boot_id.is_none() || totals.boot_id != boot_id);
        // After a power cut the index may hold entries that the journal has lost. At no other time.
        let loaded = match fs::read_to_string(config.index.join(BOOT)) {
            Ok(earlier) if Some(&earlier) != boot_id.as_ref() => None,
            _ => Index::load(&config.index, &files).filter(|(_, totals)| !power_was_cut(totals)),
        };
        // Nor can it catch up from a file that compaction has removed.
        let loaded = loaded.filter(|(_, totals)| totals.last.is_some_and(|(place, _)| place.start.file >= oldest));
        let rolled_back = !loaded.as_ref().map_or(Ok(true), |(_, totals)| belongs_to(&journal, totals))?;
        if rolled_back {
            files.console.say(message::journal_rolled_back());
        }
        let loaded = loaded.filter(|_| !rolled_back && !config.reindex);
        let caught_up = loaded.and_then(|(index, totals)| match catch_up(&journal, &index, totals) {
            Err(_) if index.check().is_err() => None,
            found => Some(found.map(|found| (index, found))),
        });
        let rebuilt = caught_up.is_none();
        let (index, (mut totals, damage)) =
            caught_up.unwrap_or_else(|| reindex::make(&config.index, &files, &journal, oldest))?;
        let damaged = set_aside(&files, damage, &totals);
        journal.keep_back(Reserve::of(&totals));
        if damaged {
            totals.begin_at(oldest);
        } else if oldest > totals.first_file() {
            return Err(Error::Damaged { path: journal::path(&files, totals.first_file()), offset: 0 });
        }
        totals.records_lost |= damaged || rolled_back;
        let (crashed, spent) = (totals.in_use, journal.begin_at(totals.first_file())?);
        if rebuilt && totals.last.is_some() {
            files.console.say(message::index_rebuilt(totals.batches));
        }

        let mut entries = vec![Entry::Opened { boot_id: boot_id.clone() }];
        if damaged || rolled_back || power_was_cut(&totals) {
            files.console.say(message::sends_in_doubt());
            entries.push(Entry::DoubtBefore(totals.next_arrival));
        }
        let has_keys = config.keys.require(&config.root, totals.keys.keys().copied());
        let store = Self {
            log: Mutex::new(Log::open(files.clone())?),
            segments: Segments::new(files.clone(), config.keys.clone()),
            state: Mutex::new(State {
                totals,
                busy: HashMap::new(),
                unwritten: Vec::new(),
                reservations: Default::default(),
            }),
            reported: Mutex::default(),
            upkeep: Mutex::default(),
            backing_up: Mutex::default(),
            reclaim: Mutex::default(),
            latency: Mutex::default(),
            vbq_stuck: false.into(),
            vlf_stuck: false.into(),
            closing: false.into(),
            config,
            files,
            journal,
            index,
        };
        // No data has been read yet. But doubts must be recorded, since the next start will not see their cause.
        if has_keys.is_err() && entries.len() > 1 {
            store.commit_urgently(&entries)?;
            store.put_index_away();
        }
        has_keys?;
        store.settle(entries)?;
        let _ = boot_id.map(|id| fs::write(store.config.index.join(BOOT), id));
        store.discard_files(spent);
        if crashed && let Err(error) = store.sweep() {
            store.files.console.say(message::space_not_freed(error));
        }
        Ok(store)
    }

    /// Clears away the segments that a crash left without a record.
    fn sweep(&self) -> Result<()> {
        for (path, orphan) in self.orphans()? {
            if orphan == Orphan::Spent {
                self.discard_files([path]);
            } else {
                let kept = self.files.move_aside(&path, DAMAGED)?;
                self.files.console.say(message::orphan_kept(path.display(), kept.display()));
            }
        }
        Ok(())
    }

    fn settle(&self, mut entries: Vec<Entry>) -> Result<()> {
        let (mut logged, mut said) = (Vec::new(), Vec::new());
        for arrival in self.index.walk(&Run::unsettled(), Arrival(0)) {
            let Some(mut record) = self.record(arrival?)? else { continue };
            if record.phase == Phase::Collecting {
                let stored = self.segments.salvage(owner(&record.batch), record.extent)?;
                (record.batch.bytes, record.batch.checksum) = (stored.extent.length, stored.checksum);
                record.extent = stored.extent;
            }
            logged.push(record.recover(self.config.clock.now(), &mut said));
            entries.push(Entry::Batch(record.into()));
        }
        if entries.len() > 1 {
            self.commit_urgently(&entries)?;
        } else {
            // Commands that only look must not use up the reserve, however many are run.
            match self.commit(&entries) {
                Err(error) if error.is_lack_of_space() => self.state.lock().unwritten = entries,
                committed => committed?,
            }
        }
        said.into_iter().for_each(|message| self.files.console.say(message));
        logged.iter().for_each(|activity| self.append_log(activity));
        Ok(())
    }

    pub fn close(&self) -> Result<()> {
        let _upkeep = self.upkeep.lock();
        self.discard_files([]);
        self.sync_log()?;
        self.mend_index();
        if !matches!(self.state.lock().unwritten[..], [Entry::Opened { .. }]) {
            match self.commit_urgently(&[Entry::Closed]) {
                // The next start takes this for a kill, which loses nothing.
                Err(error) if error.is_lack_of_space() => self.journal.sync()?,
                committed => committed?,
            }
        }
        let _ = fs::remove_file(self.config.index.join(BOOT));
        self.put_index_away();
        Ok(())
    }

    fn commit_urgently(&self, entries: &[Entry]) -> Result<()> {
        self.write_as(Priority::High, &mut self.state.lock(), entries)?;
        self.journal.sync()
    }

    /// If it cannot be written, the next start catches it up or makes it again.
    fn put_index_away(&self) {
        let _ = self.files.has_room_for_index().and_then(|()| self.index.flush());
    }
}

/// A new, empty journal beside old data would hide every batch without a word.
pub fn refuse_lost_journal(files: &Files) -> Result<()> {
    if journal::numbers(files)?.is_empty() {
        for vbq in segment::vbqs() {
            if !files.list(&segment::folder(&files.root, vbq))?.is_empty() {
                return Err(Error::NoJournal(files.root.join("vcf")));
            }
        }
    }
    Ok(())
}

fn belongs_to(journal: &Journal, totals: &Totals) -> Result<bool> {
    let Some((place, print)) = totals.last else { return Ok(false) };
    match journal.read(place) {
        Err(error) if error.is_shortage() => Err(error),
        read => Ok(read.is_ok_and(|entry| fingerprint(&entry) == print)),
    }
}

/// Applies what the index lacks. Returns its totals then, and what could not be read.
fn catch_up(journal: &Journal, index: &Index, mut totals: Totals) -> Result<(Totals, Vec<Damage>)> {
    let from = totals.last.map_or(Position::first_in(1), |(place, _)| place.end());
    let mut step = Vec::new();
    let mut apply = |step: &mut Vec<(Entry, _)>| {
        index.apply(&mut totals, step.iter().map(|(entry, place)| (entry, *place)))?;
        step.clear();
        Ok(())
    };
    let damage = journal.replay(from..journal.end(), |entry, place| {
        step.push((entry, place));
        if step.len() == REPLAY_STEP { apply(&mut step) } else { Ok(()) }
    })?;
    apply(&mut step)?;
    Ok((totals, damage))
}

/// Tells whether any of the damage matters.
pub fn set_aside(files: &Files, mut damage: Vec<Damage>, totals: &Totals) -> bool {
    damage.retain(|damage| damage.file >= totals.first_file());
    for damage in &damage {
        let kept = place_of_copy(damage.set_aside(files));
        files.console.say(message::journal_damaged(damage.path.display(), damage.range.start, kept));
    }
    !damage.is_empty()
}
