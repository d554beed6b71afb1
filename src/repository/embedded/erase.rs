//! An operator's changes to batches that nobody is using: erasing them, and setting their flags.

use super::{
    Changed, Embedded, Result, digits, distinct,
    entry::{Entry, Phase},
    reserve::Priority,
    store::{STEP, State, Store, owner},
};
use crate::batch::{Arrival, Batch, Flags, MailboxPattern};

impl State {
    /// Whether a batch's data must stay where it is.
    pub fn pins(&self, batch: &Batch) -> bool {
        self.busy.contains_key(&batch.arrival) || self.totals.volumes.withholds(batch.vbq)
    }
}

impl Embedded {
    pub async fn erase(
        &self,
        batches: Vec<Arrival>,
        still_wanted: impl Fn(&Batch) -> bool + Send + 'static,
    ) -> Result<Changed> {
        self.run(move |store| {
            let mut changed = Changed::default();
            for step in distinct(batches).chunks(STEP) {
                let in_use = changed.in_use.len();
                match store.erase(step, &still_wanted, &mut changed) {
                    // The reserve is used up. What has been erased so far makes room for the rest.
                    Err(error) if error.is_lack_of_space() => {
                        changed.in_use.truncate(in_use);
                        store.compact_segments()?;
                        store.erase(step, &still_wanted, &mut changed)?;
                    }
                    erased => erased?,
                }
            }
            Ok(changed)
        })
        .await
    }

    /// As `change_flags`, but leaves alone the batches that are in use, so it cannot race a delivery.
    pub async fn change_idle_flags(
        &self,
        batches: Vec<Arrival>,
        change: impl Fn(Flags) -> Flags + Send + 'static,
    ) -> Result<Changed> {
        self.run(move |store| {
            let mut changed = Changed::default();
            for step in distinct(batches).chunks(STEP) {
                let (mut state, mut entries) = (store.state.lock(), Vec::new());
                for arrival in step {
                    let Some(mut record) = store.record(*arrival)? else { continue };
                    let flags = change(record.batch.flags);
                    let is_in_use = state.busy.get(arrival).is_some_and(|using| using.holders > using.onlookers);
                    if is_in_use || record.phase == Phase::Collecting {
                        changed.in_use.push(record.batch);
                    } else if std::mem::replace(&mut record.batch.flags, flags) != flags {
                        changed.done.push(record.batch.clone());
                        entries.push(Entry::Batch(record.into()));
                    }
                }
                store.write(&mut state, &entries)?;
            }
            store.journal.sync().map(|()| changed)
        })
        .await
    }
}

impl Store {
    fn erase(&self, arrivals: &[Arrival], wanted: impl Fn(&Batch) -> bool, changed: &mut Changed) -> Result<()> {
        let _upkeep = self.upkeep.lock();
        self.go_on()?;
        let (mut state, mut erased, mut own_segments) = (self.state.lock(), Vec::new(), Vec::new());
        for arrival in arrivals {
            let Some(record) = self.record(*arrival)?.filter(|record| wanted(&record.batch)) else { continue };
            if state.pins(&record.batch) {
                changed.in_use.push(record.batch);
                continue;
            }
            if record.extent.shared.is_none() {
                own_segments.push(self.segments.path(owner(&record.batch), record.extent));
            }
            erased.push(record.batch);
        }
        let mut entries = self.remember_digits(&erased)?;
        entries.extend(erased.iter().map(|batch| Entry::Removed(batch.arrival)));
        self.write_as(Priority::High, &mut state, &entries)?;
        drop(state);
        if !erased.is_empty() {
            self.journal.sync()?;
            self.discard_files(own_segments);
        }
        changed.done.extend(erased);
        Ok(())
    }

    fn remember_digits(&self, erased: &[Batch]) -> Result<Vec<Entry>> {
        let note = |(key, new): (String, Vec<&str>)| Ok(Entry::Note(digits::added(self.index.note(&key)?, key, &new)));
        digits::of(erased).into_iter().map(note).collect()
    }

    /// Whether an erased batch of these mailboxes had this all-digit name.
    pub fn once_held(&self, mailboxes: &MailboxPattern, name: &str) -> Result<bool> {
        let lists = match mailboxes {
            MailboxPattern::One(mailbox) => Vec::from_iter(self.index.note(&digits::key(mailbox))?),
            MailboxPattern::Prefix(prefix) => {
                self.index.notes(&digits::key(prefix)).map(|note| Ok(note?.1)).collect::<Result<_>>()?
            }
        };
        Ok(lists.iter().any(|list| digits::holds(list, name)))
    }
}
