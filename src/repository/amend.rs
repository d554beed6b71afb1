//! Changing what whole batches are called, together with the notes that depend on it.

use super::{
    Repository, Result,
    entry::{Entry, Note, Phase},
};
use crate::batch::{Arrival, Batch};

impl Repository {
    /// Changes all these batches and keeps `notes` of them, in one durable step. If one is gone, or
    /// `change` finds it unfit, nothing changes.
    pub async fn amend(
        &self,
        batches: Vec<Arrival>,
        change: impl Fn(&mut Batch) -> bool + Send + 'static,
        notes: impl FnOnce(&[Batch]) -> Vec<Note> + Send + 'static,
    ) -> Result<Option<Vec<Batch>>> {
        self.run(move |store| {
            let (mut state, mut entries, mut changed) = (store.state.lock(), Vec::new(), Vec::new());
            for arrival in batches {
                let Some(mut record) = store.record(arrival)? else { return Ok(None) };
                if record.phase == Phase::Collecting || !change(&mut record.batch) {
                    return Ok(None);
                }
                changed.push(record.batch.clone());
                entries.push(Entry::Batch(record.into()));
            }
            entries.extend(notes(&changed).into_iter().map(Entry::Note));
            store.write(&mut state, &entries)?;
            drop(state);
            store.journal.sync().map(|()| Some(changed))
        })
        .await
    }

    /// Forgets a note unless it has changed since it was read.
    pub async fn forget_note_if(&self, key: String, value: String) -> Result<()> {
        self.run(move |store| {
            let mut state = store.state.lock();
            let unchanged = store.index.note(&key)? == Some(value);
            store.write(&mut state, unchanged.then_some(Entry::Note(Note { key, value: None })).as_slice())
        })
        .await
    }
}
