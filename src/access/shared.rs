//! A cluster's table: a note for each remote and one for the staff, each in the text of the `access` file.
//!
//! Every change also swaps one more note, the trail, which names the latest changes. So changes are in one order, and a
//! node learns from one small read whether its copy is current, and if not, which notes to read.

use super::{Error, Order, Outcome, Table, table::Holder};
use crate::{
    message::{self, Console},
    repository::{self, Note, Repository},
    site,
};
use parking_lot::Mutex;
use std::{collections::BTreeMap, sync::Arc};

const TRAIL: &str = "cluster/access/trail";
const PARTS: &str = "cluster/access/of/";
/// A node that has missed more changes than this reads everything.
const TRAIL_LENGTH: usize = 32;
const PAGE: usize = 2000;
/// A try fails only because another change was made.
const TRIES: usize = 1000;

/// Oldest first, each change's random mark and whose entries it changed; `None` is everyone's. Marks are not counted,
/// so that a database restored to an earlier day cannot be taken for the one that a node knows.
type Trail = Vec<(String, Option<Holder>)>;

pub struct Shared {
    pub repository: Repository,
    console: Console,
    /// With the mark of the last change in it.
    copy: Mutex<(Option<String>, Arc<Table>)>,
    reading: tokio::sync::Mutex<()>,
    /// Saves this node's changes from failing against each other.
    writing: tokio::sync::Mutex<()>,
}

fn key(holder: &Holder) -> String {
    match holder {
        Holder::Staff => format!("{PARTS}staff"),
        Holder::Remote(name) => format!("{PARTS}remote/{name}"),
    }
}

fn parse_trail(note: Option<&str>) -> Trail {
    note.and_then(|note| serde_json::from_str(note).ok()).unwrap_or_default()
}

fn extended(mut trail: Trail, holder: Option<Holder>) -> Note {
    trail.drain(..trail.len().saturating_sub(TRAIL_LENGTH - 1));
    trail.push((site::random_text(16), holder));
    Note { key: TRAIL.into(), value: Some(serde_json::json!(trail).to_string()) }
}

impl Shared {
    /// Its copy is empty until `catch_up`.
    pub fn new(repository: Repository, console: Console) -> Self {
        let (copy, reading, writing) = Default::default();
        Self { repository, console, copy, reading, writing }
    }

    pub fn table(&self) -> Arc<Table> {
        self.copy.lock().1.clone()
    }

    /// The trail, unless the copy is at its end.
    async fn news(&self) -> repository::Result<Option<Trail>> {
        let trail = parse_trail(self.repository.note(TRAIL.into()).await?.as_deref());
        Ok(Some(trail).filter(|trail| trail.last().map(|(mark, _)| mark) != self.copy.lock().0.as_ref()))
    }

    /// Afterwards the copy has every change that was made before.
    pub async fn catch_up(&self) -> repository::Result<()> {
        if self.news().await?.is_none() {
            return Ok(());
        }
        let _alone = self.reading.lock().await;
        let Some(trail) = self.news().await? else { return Ok(()) };
        let (known, table) = self.copy.lock().clone();
        let place = trail.iter().position(|(mark, _)| Some(mark) == known.as_ref());
        let missed: Option<Vec<_>> =
            place.and_then(|place| trail[place + 1..].iter().map(|(_, holder)| holder.as_ref()).collect());
        let mut table = if missed.is_some() { Table::clone(&table) } else { Table::default() };
        let mut notes = if missed.is_some() { BTreeMap::new() } else { self.all_notes().await? };
        for holder in missed.into_iter().flatten() {
            table.forget(holder);
            notes.extend(self.repository.note(key(holder)).await?.map(|text| (key(holder), text)));
        }
        for (key, text) in notes {
            match text.parse() {
                Ok(part) => table.absorb(part),
                Err(cause) => self.console.say(message::access_note_unreadable(key, cause)),
            }
        }
        *self.copy.lock() = (trail.last().map(|(mark, _)| mark.clone()), table.into());
        Ok(())
    }

    async fn all_notes(&self) -> repository::Result<BTreeMap<String, String>> {
        let (mut notes, mut from) = (BTreeMap::new(), String::from(PARTS));
        while let Some(page) = self.repository.next_notes(PARTS, &mut from, PAGE).await? {
            notes.extend(page);
        }
        Ok(notes)
    }

    /// All of it as it is now. Unlike the copy, it leaves out nothing that is unreadable.
    pub async fn read_whole(&self) -> Result<Table, Error> {
        let mut table = Table::default();
        for (key, text) in self.all_notes().await? {
            table.absorb(text.parse().map_err(|cause| Error::Malformed(key.into(), cause))?);
        }
        Ok(table)
    }

    pub async fn carry_out(&self, order: &Order) -> Result<Outcome, Error> {
        let (holder, _alone) = (order.holder(), self.writing.lock().await);
        for _ in 0..TRIES {
            let before = self.repository.note(TRAIL.into()).await?;
            let part = self.repository.note(key(&holder)).await?.unwrap_or_default();
            let outcome = order.apply(part.parse().map_err(|cause| Error::Malformed(key(&holder).into(), cause))?);
            if outcome.changed == 0 {
                return Ok(outcome);
            }
            let part = Note { key: key(&holder), value: Some(outcome.table.to_string()) };
            let trail = extended(parse_trail(before.as_deref()), Some(holder.clone()));
            if self.repository.swap_note(TRAIL.into(), before, vec![part, trail]).await? {
                // The change is made, so a failure now must not say otherwise. The next look makes up for it.
                let _ = self.catch_up().await;
                return Ok(outcome);
            }
        }
        Err(Error::Busy)
    }

    /// Puts `table` in the place of everything, in one step, unless another change comes first; which it tells.
    /// Without `replace`, any earlier change at all comes first.
    pub async fn fill(&self, table: &Table, replace: bool) -> repository::Result<bool> {
        let before = self.repository.note(TRAIL.into()).await?;
        if before.is_some() && !replace {
            return Ok(false);
        }
        let mut values = BTreeMap::from_iter(self.all_notes().await?.into_keys().map(|key| (key, None)));
        values.extend(table.parts().map(|(holder, part)| (key(&holder), Some(part.to_string()))));
        let notes = values.into_iter().map(|(key, value)| Note { key, value }).chain([extended(Vec::new(), None)]);
        self.repository.swap_note(TRAIL.into(), before, notes.collect()).await
    }
}
