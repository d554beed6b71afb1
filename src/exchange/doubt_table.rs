//! The stored doubts: one note for each file, whose key is `doubt`, its first batch's arrival and its remote.
//!
//! A doubt counts only for those of its batches that are still there, flagged `N` and not `D`. So whatever changes a
//! batch ends its doubt at once, and the note can be pruned afterwards.

use super::{Doubt, Exchange};
use crate::{
    batch::{Arrival, Batch, Flags},
    repository::{Note, Result},
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::collections::HashMap;

const KEYS: &str = "doubt ";
/// How many notes are read at a time.
const PAGE: usize = 100;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DoubtRow {
    #[serde(flatten)]
    pub doubt: Doubt,
    pub since: Timestamp,
    /// When the run began.
    pub started: Timestamp,
    pub batches: Vec<Arrival>,
}

impl DoubtRow {
    /// None without a batch.
    pub(super) fn note(&self) -> Option<Note> {
        let key = format!("{KEYS}{:020} {}", self.batches.first()?.0, self.doubt.remote);
        Some(Note { key, value: Some(serde_json::json!(self).to_string()) })
    }
}

/// A doubt as it was read, and those of its batches that it still holds.
#[derive(Debug, Clone)]
pub struct OpenDoubt {
    pub row: DoubtRow,
    pub batches: Vec<Batch>,
    pub(super) stored: Note,
}

impl OpenDoubt {
    /// Its place in the order of all doubts.
    pub fn place(&self) -> &str {
        self.stored.key.strip_prefix(KEYS).unwrap_or_default()
    }

    /// The notes that leave the doubt with only these batches, or with none forget it.
    pub(super) fn narrowed(&self, kept: impl Fn(&Batch) -> bool) -> Vec<Note> {
        let batches = self.batches.iter().filter(|batch| kept(batch)).map(|batch| batch.arrival).collect();
        let forget = Note { key: self.stored.key.clone(), value: None };
        [forget].into_iter().chain(DoubtRow { batches, ..self.row.clone() }.note()).collect()
    }
}

/// The batches' numbers, for a message. A file may hold thousands, of which only the first are named.
pub fn numbers<'a>(batches: impl IntoIterator<Item = &'a Batch>) -> String {
    let mut batches = batches.into_iter();
    let named = Vec::from_iter(batches.by_ref().take(10).map(|batch| format!("#{}", batch.number))).join(",");
    match batches.count() {
        0 => named,
        more => format!("{named},+{more}"),
    }
}

pub(super) fn is_held(batch: &Batch) -> bool {
    batch.flags.has(Flags::NONTRANSMITTABLE) && !batch.flags.has(Flags::DELETED)
}

impl Exchange {
    /// The next page of the notes that are `wanted`, also those that hold no batch any longer.
    async fn next_doubts(
        &self,
        from: &mut String,
        wanted: impl Fn(&DoubtRow) -> bool,
    ) -> Result<Option<Vec<OpenDoubt>>> {
        let Some(page) = self.repository.next_notes(KEYS, from, PAGE).await? else { return Ok(None) };
        let read = |(key, value): (String, String)| {
            let row = serde_json::from_str(&value).ok().filter(&wanted)?;
            Some(OpenDoubt { row, batches: Vec::new(), stored: Note { key, value: Some(value) } })
        };
        let mut page = Vec::from_iter(page.into_iter().filter_map(read));
        let arrivals = Vec::from_iter(page.iter().flat_map(|open| open.row.batches.iter().copied()));
        if !arrivals.is_empty() {
            let held = self.repository.batches(arrivals).await?.into_iter().filter(is_held);
            let held = HashMap::<_, _>::from_iter(held.map(|batch| (batch.arrival, batch)));
            for open in &mut page {
                open.batches.extend(open.row.batches.iter().filter_map(|arrival| held.get(arrival)).cloned());
            }
        }
        Ok(Some(page))
    }

    /// At most `limit` of the doubts that are `wanted`, those of the oldest batches first. `after` is the place of one.
    pub async fn doubts(
        &self,
        wanted: impl Fn(&DoubtRow) -> bool,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<OpenDoubt>> {
        let (mut from, mut found) = (after.map_or(KEYS.into(), |after| format!("{KEYS}{after}\0")), Vec::new());
        while found.len() < limit
            && let Some(page) = self.next_doubts(&mut from, &wanted).await?
        {
            found.extend(page.into_iter().filter(|open| !open.batches.is_empty()));
        }
        found.truncate(limit);
        Ok(found)
    }

    /// How many batches are in doubt.
    pub async fn count_in_doubt(&self) -> Result<usize> {
        let (mut from, mut count) = (KEYS.into(), 0);
        while let Some(page) = self.next_doubts(&mut from, |_| true).await? {
            count += page.iter().map(|open| open.batches.len()).sum::<usize>();
        }
        Ok(count)
    }

    /// Takes out of the notes the batches whose doubt has ended, so that a later `N` does not bring it back.
    pub async fn prune_doubts(&self, wanted: impl Fn(&DoubtRow) -> bool) -> Result<()> {
        let mut from = KEYS.into();
        while let Some(page) = self.next_doubts(&mut from, &wanted).await? {
            for open in page.into_iter().filter(|open| open.batches.len() < open.row.batches.len()) {
                let notes = open.narrowed(|_| true);
                let swapped = self.repository.swap_note(open.stored.key, open.stored.value, notes).await;
                crate::repository::unless_full(swapped.map(drop))?;
            }
        }
        Ok(())
    }
}
