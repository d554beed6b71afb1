//! Changing what whole batches are called, together with the notes that depend on it.

use super::{
    Embedded, Result,
    entry::{Entry, Note, Phase},
};
use crate::batch::{Arrival, Batch};

impl Embedded {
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

    pub async fn swap_note(&self, key: String, expected: Option<String>, notes: Vec<Note>) -> Result<bool> {
        self.run(move |store| {
            let mut state = store.state.lock();
            if store.index.note(&key)? != expected {
                return Ok(false);
            }
            store.write(&mut state, &Vec::from_iter(notes.into_iter().map(Entry::Note)))?;
            drop(state);
            store.journal.sync().map(|()| true)
        })
        .await
    }
}
