//! The index: lookups derived from the journal, kept in sled. It is never the record.
//!
//! Each update is atomic and carries the [`Totals`], with the journal position that it reaches and a
//! digest of every key. An index that does not open, or does not match its digest, is thrown away.

use super::{
    Error, Result,
    entry::{Entry, Phase, Record, Volumes},
    files::At,
    frames::Place,
    pack,
};
use crate::batch::{Arrival, BatchNumber, FlagFilter, Flags, MailboxId, VbqId};
use serde::{Deserialize, Serialize};
use std::{collections::HashMap, io::ErrorKind, path::Path, time::Duration};

/// Changing the keys or values means changing this key, which makes older indexes rebuild.
const TOTALS: &[u8] = b"#1";
const BY_ARRIVAL: u8 = b'a';
const BY_NUMBER: u8 = b'n';
const NOTE: u8 = b'k';
const UNSETTLED: u8 = b'u';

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
}

pub fn fingerprint(entry: &Entry) -> u32 {
    crc32fast::hash(&pack(entry))
}

/// Where a batch's record lies, and all that its other keys are made from.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    pub place: Place,
    pub flags: Flags,
    number: BatchNumber,
    mailbox: MailboxId,
    names: [u32; 2],
    vbq: VbqId,
    stored: u64,
    settled: bool,
}

/// A run of batches in arrival order. Runs of waiting batches keep a mailbox quick however many
/// transmitted ones lie behind it. Names are hashed, so a run by name may hold strangers.
pub struct Run(Vec<u8>);

impl Run {
    pub fn all() -> Self {
        Self(vec![BY_ARRIVAL])
    }

    pub fn unsettled() -> Self {
        Self(vec![UNSETTLED])
    }

    pub fn of(mailbox: &MailboxId, name: Option<&str>, waiting: bool) -> Self {
        Self::hashed(mailbox, name.map(name_hash), waiting)
    }

    fn hashed(mailbox: &MailboxId, name: Option<u32>, waiting: bool) -> Self {
        let mut key = vec![b'0' + u8::from(waiting) + 2 * u8::from(name.is_some())];
        key.extend(mailbox.as_str().bytes().chain([0]));
        key.extend(name.into_iter().flat_map(u32::to_be_bytes));
        Self(key)
    }

    fn key(&self, arrival: Arrival) -> Vec<u8> {
        [&self.0[..], &arrival.0.to_be_bytes()].concat()
    }
}

fn name_hash(name: &str) -> u32 {
    crc32fast::hash(name.as_bytes())
}

fn number_key(number: BatchNumber) -> Vec<u8> {
    [&[BY_NUMBER][..], &number.get().to_be_bytes()].concat()
}

fn note_key(key: &str) -> Vec<u8> {
    [&[NOTE], key.as_bytes()].concat()
}

fn arrival_at_end(bytes: &[u8]) -> Arrival {
    Arrival(bytes.last_chunk().copied().map_or(0, u64::from_be_bytes))
}

fn pair_digest(key: &[u8], value: &[u8]) -> u64 {
    let mut crc = crc32fast::Hasher::new();
    crc.update(key);
    crc.update(value);
    // Spread out, so that two changes are unlikely to cancel in the sum.
    (u64::from(crc.finalize()) + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29)
}

impl Summary {
    fn of(Record { batch, extent, phase }: &Record, place: Place) -> Self {
        Self {
            place,
            flags: batch.flags,
            number: batch.number,
            mailbox: batch.mailbox.clone(),
            names: [name_hash(batch.id.as_str()), name_hash(batch.name())],
            vbq: batch.vbq,
            stored: extent.length,
            settled: *phase == Phase::Settled,
        }
    }

    fn pairs(&self, arrival: Arrival) -> Vec<(Vec<u8>, Vec<u8>)> {
        let mut runs = Vec::from_iter((!self.settled).then(Run::unsettled));
        let mut names = vec![None, Some(self.names[0]), Some(self.names[1])];
        names.dedup();
        for name in names {
            runs.push(Run::hashed(&self.mailbox, name, false));
            runs.extend(FlagFilter::WAITING.admits(self.flags).then(|| Run::hashed(&self.mailbox, name, true)));
        }
        let mut pairs = Vec::from_iter(runs.iter().map(|run| (run.key(arrival), Vec::new())));
        pairs.push((Run::all().key(arrival), pack(self)));
        pairs.push((number_key(self.number), arrival.0.to_be_bytes().into()));
        pairs
    }
}

pub struct Index(sled::Db);

impl Index {
    /// The index in `folder` with its totals, if there is a sound one.
    pub fn load(folder: &Path) -> Option<(Self, Totals)> {
        // sled is known to panic on some damaged files.
        let load = || {
            let index = Self::open(folder).ok()?;
            let totals = rmp_serde::from_slice(&index.0.get(TOTALS).ok()??).ok()?;
            index.agrees_with(&totals).then_some((index, totals))
        };
        std::panic::catch_unwind(load).ok().flatten()
    }

    /// An empty index, in place of whatever `folder` held.
    pub fn create(folder: &Path) -> Result<Self> {
        match std::fs::remove_dir_all(folder) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error).at(folder),
            _ => Self::open(folder),
        }
    }

    fn open(folder: &Path) -> Result<Self> {
        let config = sled::Config::new().path(folder).cache_capacity(16 << 20);
        // sled's lock outlives its last handle for a moment.
        for _ in 0..200 {
            match config.open() {
                Err(sled::Error::Io(error)) if error.to_string().contains("could not acquire lock") => {
                    std::thread::sleep(Duration::from_millis(10));
                }
                opened => return Ok(Self(opened?)),
            }
        }
        Ok(Self(config.open()?))
    }

    /// Reads every key. The index must not change meanwhile.
    fn agrees_with(&self, totals: &Totals) -> bool {
        let digest = self.0.iter().try_fold(0u64, |sum, pair| {
            pair.map(|(key, value)| if key == TOTALS { sum } else { sum.wrapping_add(pair_digest(&key, &value)) })
        });
        digest == Ok(totals.digest)
    }

    pub fn flush(&self) -> Result<()> {
        Ok(self.0.flush().map(drop)?)
    }

    pub fn summary(&self, arrival: Arrival) -> Result<Option<Summary>> {
        self.0.get(Run::all().key(arrival))?.map(|bytes| unpack(&bytes)).transpose()
    }

    pub fn arrival_of(&self, number: BatchNumber) -> Result<Option<Arrival>> {
        Ok(self.0.get(number_key(number))?.map(|bytes| arrival_at_end(&bytes)))
    }

    pub fn note(&self, key: &str) -> Result<Option<String>> {
        Ok(self.0.get(note_key(key))?.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()))
    }

    pub fn notes(&self, prefix: &str) -> impl Iterator<Item = Result<(String, String)>> + use<> {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        self.0
            .scan_prefix(note_key(prefix))
            .map(move |pair| Ok(pair.map(|(key, value)| (text(&key[1..]), text(&value)))?))
    }

    pub fn walk(&self, run: &Run, from: Arrival) -> impl Iterator<Item = Result<Arrival>> + use<> {
        self.0.range(run.key(from)..=run.key(Arrival(u64::MAX))).keys().map(|key| Ok(arrival_at_end(&key?)))
    }

    /// Applies entries in journal order. On failure neither the index nor `totals` has changed.
    pub fn apply<'a>(&self, totals: &mut Totals, entries: impl Iterator<Item = (&'a Entry, Place)>) -> Result<()> {
        let mut update = Update { index: self, totals: totals.clone(), changes: HashMap::new() };
        let mut last = None;
        for (entry, place) in entries {
            update.entry(entry, place)?;
            last = Some((entry, place));
        }
        let Some((entry, place)) = last else { return Ok(()) };
        update.totals.last = Some((place, fingerprint(entry)));
        let mut batch = sled::Batch::default();
        for (key, value) in update.changes {
            match value {
                Some(value) => batch.insert(key, value),
                None => batch.remove(key),
            }
        }
        batch.insert(TOTALS, pack(&update.totals));
        self.0.apply_batch(batch)?;
        *totals = update.totals;
        Ok(())
    }
}

fn unpack(bytes: &[u8]) -> Result<Summary> {
    rmp_serde::from_slice(bytes).map_err(|error| Error::Index(error.to_string()))
}

struct Update<'a> {
    index: &'a Index,
    totals: Totals,
    changes: HashMap<Vec<u8>, Option<Vec<u8>>>,
}

impl Update<'_> {
    fn entry(&mut self, entry: &Entry, place: Place) -> Result<()> {
        match entry {
            Entry::Batch(record) => {
                let (arrival, number) = (record.batch.arrival, record.batch.number.get());
                if arrival >= self.totals.next_arrival {
                    self.totals.next_arrival = Arrival(arrival.0 + 1);
                    self.totals.rollovers += u32::from(number <= self.totals.last_number);
                    self.totals.last_number = number;
                }
                self.replace(arrival, Some(Summary::of(record, place)))?;
            }
            Entry::Removed(arrival) => self.replace(*arrival, None)?,
            Entry::Note(note) => {
                let key = note_key(&note.key);
                if let Some(old) = self.get(&key)? {
                    self.remove(key.clone(), &old);
                }
                if let Some(value) = &note.value {
                    self.insert(key, value.clone().into());
                }
            }
            Entry::Volumes(volumes) => self.totals.volumes = volumes.clone(),
            Entry::Opened { boot_id } => (self.totals.in_use, self.totals.boot_id) = (true, boot_id.clone()),
            Entry::Closed => self.totals.in_use = false,
            Entry::DoubtBefore(arrival) => self.totals.doubt_before = *arrival,
        }
        Ok(())
    }

    fn replace(&mut self, arrival: Arrival, new: Option<Summary>) -> Result<()> {
        let old = self.get(&Run::all().key(arrival))?.map(|bytes| unpack(&bytes)).transpose()?;
        if let Some(old) = &old {
            self.totals.batches -= 1;
            self.totals.vbq_bytes[usize::from(old.vbq.get() - 1)] -= old.stored;
        }
        if let Some(new) = &new {
            self.totals.batches += 1;
            self.totals.vbq_bytes[usize::from(new.vbq.get() - 1)] += new.stored;
        }
        let [old, new] = [old, new].map(|summary| summary.map(|summary| summary.pairs(arrival)).unwrap_or_default());
        for (key, value) in old.iter().filter(|pair| !new.contains(pair)) {
            self.remove(key.clone(), value);
        }
        for (key, value) in new.into_iter().filter(|pair| !old.contains(pair)) {
            self.insert(key, value);
        }
        Ok(())
    }

    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        match self.changes.get(key) {
            Some(changed) => Ok(changed.clone()),
            None => Ok(self.index.0.get(key)?.map(|value| value.to_vec())),
        }
    }

    fn insert(&mut self, key: Vec<u8>, value: Vec<u8>) {
        self.totals.digest = self.totals.digest.wrapping_add(pair_digest(&key, &value));
        self.changes.insert(key, Some(value));
    }

    fn remove(&mut self, key: Vec<u8>, old: &[u8]) {
        self.totals.digest = self.totals.digest.wrapping_sub(pair_digest(&key, old));
        self.changes.insert(key, None);
    }
}
