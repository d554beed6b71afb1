//! Reads every checksum, and compares the index with the journal. Transfers go on meanwhile.

use super::{
    Error, Repository, Result,
    entry::{Entry, Phase, Record},
    files::{At, Kind},
    frames::Position,
    segment,
    store::{Store, owner},
};
use crate::batch::{Arrival, VbqId};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Past this many, problems are only counted.
const PROBLEMS_SHOWN: usize = 1000;

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Verification {
    pub batches: u64,
    pub bytes: u64,
    pub log_records: u64,
    pub problem_count: u64,
    pub problems: Vec<String>,
}

impl Verification {
    fn problem(&mut self, text: impl ToString) {
        self.problem_count += 1;
        if self.problems.len() < PROBLEMS_SHOWN {
            self.problems.push(text.to_string());
        }
    }
}

impl Repository {
    pub async fn verify(&self) -> Result<Verification> {
        self.run(|store| {
            let mut found = Verification::default();
            store.verify_batches(&mut found)?;
            store.verify_segment_headers(&mut found)?;
            let mut after = 0;
            while let Some(page) = store.log_page(after)? {
                (after, found.log_records) = (page.number, found.log_records + page.records.len() as u64);
                page.damage.into_iter().for_each(|damage| found.problem(damage));
            }
            Ok(found)
        })
        .await
    }
}

impl Store {
    fn verify_batches(&self, found: &mut Verification) -> Result<()> {
        let mut latest = BTreeMap::<Arrival, _>::new();
        let damage = self.journal.replay(Position::default(), |entry, place| {
            match entry {
                Entry::Batch(record) => drop(latest.insert(record.batch.arrival, place)),
                Entry::Removed(arrival) => drop(latest.remove(&arrival)),
                _ => {}
            }
            Ok(())
        })?;
        for damage in damage {
            found.problem(Error::Damaged { path: damage.path, offset: damage.range.start as u64 });
        }
        for (arrival, place) in latest {
            let Entry::Batch(record) = self.journal.read(place)? else { continue };
            // Taking the lock waits for an update that has reached the journal and not yet the index.
            drop(self.state.lock());
            let indexed = self.index.summary(arrival)?;
            let name = format!("batch {} #{}", record.batch.mailbox, record.batch.number);
            if record.phase == Phase::Collecting {
                continue;
            }
            if indexed.is_none_or(|summary| summary.place.start < place.start) {
                found.problem(format!("{name}: the index is out of date; run `restante reindex`"));
            }
            found.batches += 1;
            match self.verify_data(&record) {
                Ok(()) => found.bytes += record.batch.bytes,
                Err(error) => found.problem(format!("{name}: {error}")),
            }
        }
        Ok(())
    }

    fn verify_data(&self, Record { batch, extent, .. }: &Record) -> Result<()> {
        let (mut blocks, mut crc) = (self.segments.reader(owner(batch), *extent), crc32fast::Hasher::new());
        while let Some(block) = blocks.read()? {
            crc.update(&block);
        }
        let path = self.segments.path(owner(batch), extent.shared);
        if crc.finalize() != batch.checksum {
            return Err(Error::Damaged { path, offset: extent.offset });
        }
        let own_segment = extent.shared.is_none() && extent.length > 0;
        if own_segment && !self.files.open(&path, Kind::Segment)?.1 {
            return Err(Error::Damaged { path, offset: 0 });
        }
        Ok(())
    }

    fn verify_segment_headers(&self, found: &mut Verification) -> Result<()> {
        for vbq in (1..=VbqId::MAX).filter_map(VbqId::new) {
            let folder = segment::folder(&self.files.root, vbq);
            for name in self.files.disk.list(&folder).at(&folder)?.iter().filter(|name| name.ends_with(".seg")) {
                let path = folder.join(name);
                let (file, sound) = self.files.open(&path, Kind::Segment)?;
                if !sound && file.size().at(&path)? > super::files::HEADER as u64 {
                    found.problem(Error::Damaged { path, offset: 0 });
                }
            }
        }
        Ok(())
    }
}
