//! The index: lookups derived from the journal, kept in sled. It is never the record.
//!
//! Each update is atomic and carries the [`Totals`], with the journal position that it reaches and a
//! digest of every key. An index that does not open, or does not match its digest, is thrown away.

use super::{
    Error, Result,
    entry::{Checkpoint, Entry, Extent, KeyId, Phase, Record, Volumes},
    files::Files,
    frames::Place,
    pack,
    progress::{Meter, Progress},
    search::Clues,
    tree::{Changes, Tree},
    usage::Tally,
};
use crate::batch::{Arrival, BatchNumber, FlagFilter, Flags, MailboxId, VbqId};
use serde::{Deserialize, Serialize};
use sled::IVec;
use smallvec::{SmallVec, smallvec};
use std::{collections::BTreeMap, path::Path, sync::Arc};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// Changing the keys or values means changing this key, which makes older indexes rebuild.
const TOTALS: &[u8] = b"#6";
const BY_ARRIVAL: u8 = b'a';
const BY_NUMBER: u8 = b'n';
const NOTE: u8 = b'k';
const SEGMENT: u8 = b's';
const UNSETTLED: u8 = b'u';
/// About what a note takes in the journal beside its key and value.
const NOTE_OVERHEAD: usize = 32;

/// What the whole journal adds up to.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Totals {
    /// The last entry applied, and its checksum, by which another journal is told from this one.
    pub last: Option<(Place, u32)>,
    digest: u64,
    pub next_arrival: Arrival,
    pub last_number: u32,
    pub rollovers: u32,
    pub batches: u32,
    pub vbq_bytes: [u64; VbqId::MAX as usize],
    pub volumes: Volumes,
    pub in_use: bool,
    pub boot_id: Option<String>,
    pub doubt_before: Arrival,
    /// The first journal file that is needed, or 0 if the journal has never been compacted.
    first_file: u32,
    /// The size of the journal's entries that still count.
    pub live_bytes: u64,
    /// Records were lost, so data that no record names may be a batch. Only a repair ends this.
    pub records_lost: bool,
    /// How many batches need each key. A release that knows no keys cannot read totals that have
    /// any, so it turns to the journal, and refuses that.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub keys: BTreeMap<KeyId, u32>,
}

impl Totals {
    pub fn first_file(&self) -> u32 {
        self.first_file.max(1)
    }

    /// Makes do with a journal that begins later than its readable checkpoints say.
    pub fn begin_at(&mut self, file: u32) {
        self.first_file = self.first_file.max(file);
    }

    /// For a job that reads every batch.
    pub fn meter(&self, progress: Progress) -> Meter {
        Meter::new(progress, self.vbq_bytes.iter().sum())
    }

    pub fn checkpoint(&self) -> Checkpoint {
        let Self { next_arrival, last_number, rollovers, .. } = *self;
        Checkpoint { first_file: self.first_file(), next_arrival, last_number, rollovers }
    }

    /// Moves the counters on, if this is the first that is heard of a batch.
    pub fn arrive(&mut self, arrival: Arrival, number: BatchNumber) {
        if arrival >= self.next_arrival {
            self.next_arrival = Arrival(arrival.0 + 1);
            self.rollovers += u32::from(number.get() <= self.last_number);
            self.last_number = number.get();
        }
    }

    /// Takes in all that an entry says beside which batches and notes there are.
    pub fn hear(&mut self, entry: &Entry) {
        match entry {
            Entry::Batch(record) => self.arrive(record.batch.arrival, record.batch.number),
            Entry::Removed(_) | Entry::Note(_) => {}
            Entry::Volumes(volumes) => self.volumes = volumes.clone(),
            Entry::Opened { boot_id } => (self.in_use, self.boot_id) = (true, boot_id.clone()),
            Entry::Closed => self.in_use = false,
            Entry::DoubtBefore(arrival) => self.doubt_before = *arrival,
            Entry::Checkpoint(Checkpoint { first_file, next_arrival, last_number, rollovers }) => {
                self.records_lost &= *first_file <= self.first_file();
                (self.first_file, self.next_arrival) = (*first_file, *next_arrival);
                (self.last_number, self.rollovers) = (*last_number, *rollovers);
            }
        }
    }

    pub fn count_in(&mut self, batch: &Summary) {
        self.batches += 1;
        self.vbq_bytes[usize::from(batch.vbq.get() - 1)] += batch.extent.length;
        self.live_bytes += u64::from(batch.place.length);
        if let Some(key) = batch.extent.key() {
            *self.keys.entry(key).or_default() += 1;
        }
    }

    fn count_out(&mut self, batch: &Summary) {
        self.batches -= 1;
        self.vbq_bytes[usize::from(batch.vbq.get() - 1)] -= batch.extent.length;
        self.live_bytes -= u64::from(batch.place.length);
        if let Some(key) = batch.extent.key()
            && let Some(users @ 2..) = self.keys.remove(&key)
        {
            self.keys.insert(key, users - 1);
        }
    }
}

pub fn fingerprint(entry: &Entry) -> u32 {
    crc32fast::hash(&pack(entry))
}

/// Where a batch's record lies, and all that its other keys are made from.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    pub place: Place,
    pub flags: Flags,
    pub number: BatchNumber,
    pub mailbox: MailboxId,
    names: [u32; 2],
    pub vbq: VbqId,
    pub extent: Extent,
    pub settled: bool,
    pub clues: Clues,
    pub sender: Option<Box<str>>,
}

/// A run of batches in arrival order. Runs of waiting batches keep a mailbox quick however many
/// transmitted ones lie behind it. Names are hashed, so a run by name may hold strangers.
pub struct Run(SmallVec<[u8; 32]>);

impl Run {
    pub fn all() -> Self {
        Self(smallvec![BY_ARRIVAL])
    }

    pub fn unsettled() -> Self {
        Self(smallvec![UNSETTLED])
    }

    pub fn of(mailbox: &MailboxId, name: Option<&str>, waiting: bool) -> Self {
        Self::hashed(mailbox, name.map(name_hash), waiting)
    }

    fn hashed(mailbox: &MailboxId, name: Option<u32>, waiting: bool) -> Self {
        let mut key = Self(smallvec![b'0' + u8::from(waiting) + 2 * u8::from(name.is_some())]);
        key.0.extend_from_slice(mailbox.as_str().as_bytes());
        key.0.push(0);
        if let Some(name) = name {
            key.0.extend_from_slice(&name.to_be_bytes());
        }
        key
    }

    pub fn key(&self, arrival: Arrival) -> IVec {
        let mut key = self.0.clone();
        key.extend_from_slice(&arrival.0.to_be_bytes());
        key[..].into()
    }
}

fn name_hash(name: &str) -> u32 {
    crc32fast::hash(name.as_bytes())
}

fn number_key(number: BatchNumber) -> [u8; 5] {
    let [a, b, c, d] = number.get().to_be_bytes();
    [BY_NUMBER, a, b, c, d]
}

pub fn note_key(key: &str) -> IVec {
    [&[NOTE], key.as_bytes()].concat().into()
}

pub fn note_size(key: &[u8], value: &[u8]) -> u64 {
    (key.len() + value.len() + NOTE_OVERHEAD) as u64
}

fn segment_key(vbq: VbqId, segment: u32) -> IVec {
    [&[SEGMENT, vbq.get()][..], &segment.to_be_bytes()].concat().into()
}

fn number_at_end(bytes: &[u8]) -> u64 {
    bytes.last_chunk().copied().map_or(0, u64::from_be_bytes)
}

fn arrival_at_end(bytes: &[u8]) -> Arrival {
    Arrival(number_at_end(bytes))
}

pub fn pair_digest(key: &[u8], value: &[u8]) -> u64 {
    xxh3_64_with_seed(value, xxh3_64(key))
}

impl Summary {
    pub fn of(Record { batch, extent, phase }: &Record, place: Place) -> Self {
        Self {
            place,
            flags: batch.flags,
            number: batch.number,
            mailbox: batch.mailbox.clone(),
            names: [name_hash(batch.id.as_str()), name_hash(batch.name())],
            vbq: batch.vbq,
            extent: *extent,
            settled: *phase == Phase::Settled,
            clues: batch.into(),
            sender: crate::repository::usage::sender(batch).map(Box::from),
        }
    }

    /// Hands over each pair that leads to it, in a run or from its number.
    pub fn leads(&self, arrival: Arrival, mut each: impl FnMut(&[u8], &[u8])) {
        let arrival = arrival.0.to_be_bytes();
        let mut join = |Run(mut key)| {
            key.extend_from_slice(&arrival);
            each(&key, &[]);
        };
        if !self.settled {
            join(Run::unsettled());
        }
        let names = [None, Some(self.names[0]), Some(self.names[1])];
        for name in &names[..2 + usize::from(names[1] != names[2])] {
            join(Run::hashed(&self.mailbox, *name, false));
            if FlagFilter::WAITING.admits(self.flags) {
                join(Run::hashed(&self.mailbox, *name, true));
            }
        }
        each(&number_key(self.number), &arrival);
    }
}

pub struct Index(pub Tree);

/// The tree's totals, if every key agrees with them.
fn checked_totals(tree: &Tree) -> Option<Totals> {
    let totals: Totals = rmp_serde::from_slice(&tree.get(TOTALS).ok()??).ok()?;
    let digest = tree.range(IVec::default()..=(&[0xFF]).into()).try_fold(0u64, |sum, pair| {
        pair.map(|(key, value)| if key == TOTALS { sum } else { sum.wrapping_add(pair_digest(&key, &value)) })
    });
    (digest.ok()? == totals.digest).then_some(totals)
}

impl Index {
    /// The index in `folder` with its totals, if there is a sound one.
    pub fn load(folder: &Path, files: &Arc<Files>) -> Option<(Self, Totals)> {
        Tree::load(folder, files, checked_totals).map(|(tree, totals)| (Self(tree), totals))
    }

    /// Fails if the index has failed, and must be made again.
    pub fn check(&self) -> Result<()> {
        self.0.shelf().check()
    }

    pub fn flush(&self) -> Result<()> {
        self.0.flush()
    }

    pub fn summary(&self, arrival: Arrival) -> Result<Option<Summary>> {
        self.0.get(&Run::all().key(arrival))?.map(|bytes| unpack(&bytes)).transpose()
    }

    pub fn summaries(&self) -> impl Iterator<Item = Result<(Arrival, Summary)>> + use<> {
        self.summaries_from(Arrival(0))
    }

    pub fn summaries_from(&self, from: Arrival) -> impl Iterator<Item = Result<(Arrival, Summary)>> + use<> {
        let pairs = self.0.range(Run::all().key(from)..=Run::all().key(Arrival(u64::MAX)));
        pairs.map(|pair| pair.and_then(|(key, value)| Ok((arrival_at_end(&key), unpack(&value)?))))
    }

    pub fn arrival_of(&self, number: BatchNumber) -> Result<Option<Arrival>> {
        Ok(self.0.get(&number_key(number))?.map(|bytes| arrival_at_end(&bytes)))
    }

    /// How much of a shared segment belongs to batches.
    pub fn live_in(&self, vbq: VbqId, segment: u32) -> Result<u64> {
        Ok(self.0.get(&segment_key(vbq, segment))?.map_or(0, |bytes| number_at_end(&bytes)))
    }

    pub fn note(&self, key: &str) -> Result<Option<String>> {
        Ok(self.0.get(&note_key(key))?.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()))
    }

    pub fn notes(&self, prefix: &str) -> impl Iterator<Item = Result<(String, String)>> + use<> {
        self.notes_from(prefix, prefix)
    }

    /// `from` must start with `prefix`.
    pub fn notes_from(&self, prefix: &str, from: &str) -> impl Iterator<Item = Result<(String, String)>> + use<> {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        // No UTF-8 text holds the byte FF.
        let pairs = self.0.range(note_key(from)..=[&note_key(prefix)[..], &[0xFF]].concat().into());
        pairs.map(move |pair| pair.map(|(key, value)| (text(&key[1..]), text(&value))))
    }

    pub fn mailboxes(&self, prefix: &str, waiting: bool, limit: usize) -> Result<Vec<MailboxId>> {
        let key = |name: &str, then: &[u8]| IVec::from([&[b'0' + u8::from(waiting)], name.as_bytes(), then].concat());
        let (mut found, mut from) = (Vec::new(), key(prefix, &[]));
        while found.len() < limit
            && let Some((first, _)) = self.0.range(from..=key(prefix, &[0xFF])).next().transpose()?
        {
            let name = String::from_utf8_lossy(first[1..].split(|byte| *byte == 0).next().unwrap_or_default());
            from = key(&name, &[1]);
            found.extend(name.parse::<MailboxId>());
        }
        Ok(found)
    }

    pub fn walk(&self, run: &Run, from: Arrival) -> impl Iterator<Item = Result<Arrival>> + use<> {
        self.0.range(run.key(from)..=run.key(Arrival(u64::MAX))).map(|pair| Ok(arrival_at_end(&pair?.0)))
    }

    /// Applies entries in journal order. After a failure neither the index nor `totals` is of any use.
    pub fn apply<'a>(&self, totals: &mut Totals, entries: impl Iterator<Item = (&'a Entry, Place)>) -> Result<()> {
        let mut update = Update { index: self, totals: totals.clone(), changes: Changes::new() };
        let mut last = None;
        for (entry, place) in entries {
            update.entry(entry, place)?;
            last = Some((entry, place));
        }
        let Some((entry, place)) = last else { return Ok(()) };
        update.totals.last = Some((place, fingerprint(entry)));
        *totals = update.finish()?;
        Ok(())
    }

    /// Ends a rebuild. `digest` is that of the pairs so far, and `segments` says how much of each is live.
    pub fn complete(
        &self,
        totals: Totals,
        digest: u64,
        segments: BTreeMap<(VbqId, u32), u64>,
        senders: BTreeMap<Box<str>, Tally>,
    ) -> Result<Totals> {
        let mut update = Update { index: self, totals: Totals { digest, ..totals }, changes: Changes::new() };
        for ((vbq, segment), live) in segments {
            update.insert(segment_key(vbq, segment), (&live.to_be_bytes()).into());
        }
        for (sender, value) in senders.iter().filter_map(|(sender, tally)| Some((sender, tally.value()?))) {
            update.insert(Tally::key(sender), value);
        }
        let totals = update.finish()?;
        self.0.hand_over().map(|()| totals)
    }
}

fn unpack(bytes: &[u8]) -> Result<Summary> {
    rmp_serde::from_slice(bytes).map_err(|error| Error::Index(error.to_string()))
}

struct Update<'a> {
    index: &'a Index,
    totals: Totals,
    changes: Changes,
}

impl Update<'_> {
    fn finish(mut self) -> Result<Totals> {
        self.changes.insert(TOTALS.into(), Some(pack(&self.totals).into()));
        self.index.0.apply(self.changes).map(|()| self.totals)
    }

    fn entry(&mut self, entry: &Entry, place: Place) -> Result<()> {
        self.totals.hear(entry);
        match entry {
            Entry::Batch(record) => self.replace(record.batch.arrival, Some(Summary::of(record, place)))?,
            Entry::Removed(arrival) => self.replace(*arrival, None)?,
            Entry::Note(note) => {
                let key = note_key(&note.key);
                if let Some(old) = self.get(&key)? {
                    self.totals.live_bytes -= note_size(&key, &old);
                    self.remove(key.clone(), &old);
                }
                if let Some(value) = &note.value {
                    self.totals.live_bytes += note_size(&key, value.as_bytes());
                    self.insert(key, value.as_str().into());
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn replace(&mut self, arrival: Arrival, new: Option<Summary>) -> Result<()> {
        let key = Run::all().key(arrival);
        let old = self.get(&key)?.inspect(|old| self.remove(key.clone(), old));
        let old = old.map(|bytes| unpack(&bytes)).transpose()?;
        if let Some(old) = &old {
            self.totals.count_out(old);
        }
        if let Some(new) = &new {
            self.totals.count_in(new);
            self.insert(key, pack(new).into());
        }
        let data = |summary: &Option<Summary>| summary.as_ref().map(|summary| (summary.vbq, summary.extent));
        if data(&old) != data(&new) {
            self.count_live(data(&old), u64::saturating_sub)?;
            self.count_live(data(&new), u64::saturating_add)?;
        }
        if old.as_ref().map(|old| (&old.sender, old.extent.length))
            != new.as_ref().map(|new| (&new.sender, new.extent.length))
        {
            self.count_sent(old.as_ref(), u64::saturating_sub)?;
            self.count_sent(new.as_ref(), u64::saturating_add)?;
        }
        let [old, new] = [old, new].map(|summary| {
            let mut leads = Vec::<(IVec, IVec)>::with_capacity(8);
            summary.inspect(|summary| summary.leads(arrival, |key, value| leads.push((key.into(), value.into()))));
            leads
        });
        for (key, value) in old.iter().filter(|pair| !new.contains(pair)) {
            self.remove(key.clone(), value);
        }
        for (key, value) in new.into_iter().filter(|pair| !old.contains(pair)) {
            self.insert(key, value);
        }
        Ok(())
    }

    fn count_live(&mut self, data: Option<(VbqId, Extent)>, count: fn(u64, u64) -> u64) -> Result<()> {
        let Some((vbq, extent @ Extent { shared: Some(segment), .. })) = data else { return Ok(()) };
        let key = segment_key(vbq, segment);
        let old = self.get(&key)?.inspect(|old| self.remove(key.clone(), old));
        let live = count(old.map_or(0, |old| number_at_end(&old)), extent.footprint());
        if live > 0 {
            self.insert(key, (&live.to_be_bytes()).into());
        }
        Ok(())
    }

    fn count_sent(&mut self, batch: Option<&Summary>, count: fn(u64, u64) -> u64) -> Result<()> {
        let Some(batch @ Summary { sender: Some(sender), .. }) = batch else { return Ok(()) };
        let key = Tally::key(sender);
        let old = self.get(&key)?.inspect(|old| self.remove(key.clone(), old));
        if let Some(value) = Tally::read(old.as_ref()).counting(batch, count).value() {
            self.insert(key, value);
        }
        Ok(())
    }

    fn get(&self, key: &[u8]) -> Result<Option<IVec>> {
        match self.changes.get(key) {
            Some(changed) => Ok(changed.clone()),
            None => self.index.0.get(key),
        }
    }

    fn insert(&mut self, key: IVec, value: IVec) {
        self.totals.digest = self.totals.digest.wrapping_add(pair_digest(&key, &value));
        self.changes.insert(key, Some(value));
    }

    fn remove(&mut self, key: IVec, old: &[u8]) {
        self.totals.digest = self.totals.digest.wrapping_sub(pair_digest(&key, old));
        self.changes.insert(key, None);
    }
}
