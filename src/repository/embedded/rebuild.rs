//! Making the index anew from the whole journal, in bulk.
//!
//! A first reading finds the latest entry of each batch and note, and decodes no record. Those entries are then
//! read in parts, on several threads. Their keys are sorted and packed, so each leaf is written once.
//! The totals go in last: an index that was left unfinished has none, and is made again.

use super::{
    Error, Result,
    entry::{Entry, identify},
    frames::{Place, Position},
    index::{Index, Run, Summary, Totals, fingerprint, note_key, note_size, pair_digest},
    journal::{Damage, Journal},
    leaves::Packer,
    reclaim::Contents,
    sorting::{Pile, Sorted, merge},
    store::no_thread,
    usage::Tally,
};
use crate::batch::Arrival;
use parking_lot::Mutex;
use std::{collections::BTreeMap, iter, mem, sync::mpsc, thread};

/// The entries that one thread takes at a time.
pub const PART: usize = 8192;
/// More would only wait for the one that writes to sled.
const THREADS: usize = 4;

/// Leaves, and what their pairs add to the index's digest.
#[derive(Default)]
struct Packed {
    leaves: Packer,
    digest: u64,
}

impl Packed {
    fn push(&mut self, key: &[u8], value: &[u8]) {
        self.digest = self.digest.wrapping_add(pair_digest(key, value));
        self.leaves.push(key, value);
    }
}

/// What some batches or notes with neighbouring keys come to.
#[derive(Default)]
struct Part {
    /// The summaries or notes themselves. No other part has a key among theirs.
    own: Packed,
    /// The keys that lead to the summaries, which lie among those of all other parts.
    leads: Sorted,
    summaries: Vec<(Arrival, Summary)>,
    note_bytes: u64,
}

impl Index {
    /// Fills an empty index, `size` entries at a time. Returns its totals, and what could not be read.
    pub fn rebuild(&self, journal: &Journal, first_file: u32, size: usize) -> Result<(Totals, Vec<Damage>)> {
        let mut totals = Totals::default();
        let Contents { batches, notes, damage, .. } = skim(journal, first_file, &mut totals)?;
        let threads = match (batches.len() + notes.len()).div_ceil(size) {
            few @ 0..=1 => few,
            _ => thread::available_parallelism().map_or(1, usize::from).min(THREADS),
        };
        // The maps go now, so that their memory serves sled.
        let parts = Vec::from_iter(parts(batches.into_values(), size).chain(parts(notes.into_values(), size)));
        let places = Mutex::new(parts.into_iter());
        let (mut digest, mut segments, mut senders) = (0u64, BTreeMap::new(), BTreeMap::<_, Tally>::new());
        let mut store = |mut packed: Packed| {
            digest = digest.wrapping_add(packed.digest);
            packed.leaves.close_leaf();
            self.0.add_leaves(packed.leaves.full)
        };
        thread::scope(|scope| {
            let ((done, finished), mut leads) = (mpsc::sync_channel(1), Vec::new());
            for done in iter::repeat_n(done, threads) {
                let mut next = iter::from_fn(|| places.lock().next());
                let read = move || next.all(|places| done.send(Part::read(journal, places)).is_ok());
                thread::Builder::new().spawn_scoped(scope, read).map_err(no_thread)?;
            }
            for part in finished {
                let part = part?;
                for (_, summary) in &part.summaries {
                    totals.count_in(summary);
                    if let Some(sender) = &summary.sender {
                        let tally = senders.entry(sender.clone()).or_default();
                        *tally = tally.counting(summary, u64::saturating_add);
                    }
                    if let Some(segment) = summary.extent.shared {
                        *segments.entry((summary.vbq, segment)).or_default() += summary.extent.footprint();
                    }
                }
                totals.live_bytes += part.note_bytes;
                leads.push(part.leads);
                store(part.own)?;
            }
            let (done, finished) = mpsc::sync_channel(1);
            let pack = move || {
                let mut packed = Packed::default();
                merge(leads, |key, value| {
                    packed.push(key, value);
                    if packed.leaves.full.len() < size / 8 { Some(()) } else { done.send(mem::take(&mut packed)).ok() }
                })?;
                done.send(packed).ok()
            };
            thread::Builder::new().spawn_scoped(scope, pack).map_err(no_thread)?;
            finished.into_iter().try_for_each(store)
        })?;
        Ok((self.complete(totals, digest, segments, senders)?, damage))
    }
}

fn parts(mut places: impl Iterator<Item = Place>, size: usize) -> impl Iterator<Item = Vec<Place>> {
    iter::from_fn(move || Some(Vec::from_iter(places.by_ref().take(size))).filter(|part| !part.is_empty()))
}

/// Finds the entries that still count, and gives `totals` all that does not depend on which they are.
fn skim(journal: &Journal, first_file: u32, totals: &mut Totals) -> Result<Contents> {
    let (mut latest, mut last) = (Contents::default(), None);
    let damage = journal.payloads(Position::first_in(first_file)..journal.end(), |payload, place| {
        last = Some(place);
        if let Some((arrival, number)) = identify(payload) {
            totals.arrive(arrival, number);
            latest.batches.insert(arrival, place);
        } else {
            let entry = journal.decode(payload, place)?;
            totals.hear(&entry);
            latest.take_in(entry, place);
        }
        Ok(())
    })?;
    let read = |place| journal.read_many(vec![place], |entry, _| totals.last = Some((place, fingerprint(&entry))));
    latest.damage = damage;
    last.map_or(Ok(()), read).map(|()| latest)
}

impl Part {
    fn read(journal: &Journal, places: Vec<Place>) -> Result<Self> {
        let (mut part, mut notes) =
            (Self { summaries: Vec::with_capacity(places.len()), ..Self::default() }, Vec::new());
        journal.read_many(places, |entry, place| match entry {
            Entry::Batch(record) => part.summaries.push((record.batch.arrival, Summary::of(&record, place))),
            Entry::Note(note) => notes.extend(note.value.map(|value| (note_key(&note.key), value))),
            _ => {}
        })?;
        notes.sort_unstable();
        for (key, value) in notes {
            part.note_bytes += note_size(&key, value.as_bytes());
            part.own.push(&key, value.as_bytes());
        }
        part.summaries.sort_unstable_by_key(|(arrival, _)| *arrival);
        let (mut leads, mut value) = (Pile::default(), Vec::new());
        for (arrival, summary) in &part.summaries {
            value.clear();
            rmp_serde::encode::write(&mut value, summary).map_err(|error| Error::Index(error.to_string()))?;
            part.own.push(&Run::all().key(*arrival), &value);
            summary.leads(*arrival, |key, value| leads.push(key, value));
        }
        Ok(Self { leads: leads.sort(), ..part })
    }
}
