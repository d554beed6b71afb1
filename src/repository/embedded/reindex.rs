//! Keeping the index usable. One that fails is made again in memory, and goes back to the disk when there is room.

use super::{
    Error, Result,
    entry::Entry,
    files::{Files, UPLOADS_LEAVE},
    index::{Index, Totals},
    journal::{Damage, Journal},
    rebuild::PART,
    recovery::set_aside,
    store::{State, Store},
    tree::Tree,
};
use crate::message;
use std::{path::Path, sync::Arc};

/// An index is bloated beyond this much plus this many times the live records. A new one takes well under half that.
const SLACK: u64 = 384 << 10;
const FACTOR: u64 = 8;

/// An index with its totals, and what could not be read of the journal.
pub type Made = (Index, (Totals, Vec<Damage>));

/// Makes the index anew in `folder`, or in memory if that fails.
pub fn make(folder: &Path, files: &Arc<Files>, journal: &Journal, first_file: u32) -> Result<Made> {
    let cause = match Tree::create(folder, files).map(Index) {
        Ok(index) => match index.rebuild(journal, first_file, PART) {
            Err(error) if index.check().is_err() => error,
            rebuilt => return rebuilt.map(|found| (index, found)),
        },
        Err(error) => error,
    };
    make_in_memory(folder, files, journal, first_file).inspect(|_| files.console.say(message::index_in_memory(cause)))
}

fn make_in_memory(folder: &Path, files: &Arc<Files>, journal: &Journal, first_file: u32) -> Result<Made> {
    let index = Index(Tree::in_memory(folder, files));
    index.rebuild(journal, first_file, PART).map(|found| (index, found))
}

impl Store {
    /// The caller holds no lock. If the index stays failed, whatever uses it next gives the cause.
    pub fn mend_index(&self) {
        if self.index.check().is_err() {
            let _ = self.replace_failed_index(&mut self.state.lock());
        }
    }

    pub fn replace_failed_index(&self, state: &mut State) -> Result<()> {
        let Err(cause) = self.index.check() else { return Ok(()) };
        let first_file = state.totals.first_file();
        let (index, (mut totals, damage)) = make_in_memory(&self.config.index, &self.files, &self.journal, first_file)?;
        totals.begin_at(first_file);
        totals.next_arrival = totals.next_arrival.max(state.totals.next_arrival);
        totals.records_lost = state.totals.records_lost;
        if set_aside(&self.files, damage, &totals) {
            (totals.records_lost, totals.doubt_before) = (true, totals.next_arrival);
            state.unwritten.push(Entry::DoubtBefore(totals.doubt_before));
            self.files.console.say(message::sends_in_doubt());
        }
        self.index.0.replace_with(&index.0);
        state.totals = totals;
        self.files.console.say(message::index_in_memory(cause));
        Ok(())
    }

    /// Whether the index is in memory, and the disk has room for it again.
    pub fn index_can_return(&self) -> bool {
        self.index.0.shelf().is_in_memory()
            && self.files.has_room_for_index().is_ok()
            && self.files.has_free(UPLOADS_LEAVE + FACTOR / 2 * self.state.lock().totals.live_bytes).is_ok()
    }

    /// Writes the index anew if it has bloated or is in memory, and returns the bytes freed. The caller holds `upkeep`.
    pub fn tend_index(&self) -> Result<u64> {
        let tended = self.rewrite_index();
        self.mend_index();
        match tended {
            Err(Error::Io { .. } | Error::OverLimit { .. } | Error::Full) if self.index.0.shelf().is_in_memory() => {
                Ok(0)
            }
            tended => tended,
        }
    }

    fn rewrite_index(&self) -> Result<u64> {
        let (tree, live) = (&self.index.0, self.state.lock().totals.live_bytes);
        let size = tree.size()?;
        if self.index_can_return() {
            tree.rewrite(|| self.go_on())?;
            if !tree.shelf().is_in_memory() {
                self.files.console.say(message::index_on_disk());
            }
        } else if size > SLACK + FACTOR * live {
            self.files.has_room_to_copy(FACTOR / 2 * live)?;
            tree.rewrite(|| self.go_on())?;
            return Ok(size.saturating_sub(tree.size()?));
        }
        Ok(0)
    }
}
