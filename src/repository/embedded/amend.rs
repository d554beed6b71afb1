//! Changing whole batches, together with the notes that depend on it.

use super::{
    Embedded, Result, distinct,
    entry::{Entry, Note, Phase, Record},
    reserve::Priority,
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

    pub async fn revise(
        &self,
        batches: Vec<Arrival>,
        expected: Option<Note>,
        change: impl Fn(&mut Batch) -> bool + Send + 'static,
        notes: impl FnOnce(&[Batch]) -> Vec<Note> + Send + 'static,
    ) -> Result<Option<Vec<Batch>>> {
        self.run(move |store| {
            let mut state = store.state.lock();
            if let Some(Note { key, value }) = expected
                && store.index.note(&key)? != value
            {
                return Ok(None);
            }
            let change = |record: &mut Record| change(&mut record.batch);
            let changed =
                store.update_noting(Priority::Normal, &mut state, distinct(batches).into_iter(), change, notes)?;
            drop(state);
            store.journal.sync().map(|()| Some(changed))
        })
        .await
    }

    pub async fn batches(&self, mut arrivals: Vec<Arrival>) -> Result<Vec<Batch>> {
        arrivals.sort();
        self.run(move |store| {
            let records = distinct(arrivals).into_iter().filter_map(|arrival| store.record(arrival).transpose());
            records.map(|record| Ok(record?.batch)).collect()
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
