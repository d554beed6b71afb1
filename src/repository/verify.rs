//! Reads every checksum, and compares the index with the journal. Transfers go on meanwhile.

use super::{
    Error, Progress, Repository, Result,
    entry::{Phase, Record},
    files::{HEADER, Kind},
    progress::Meter,
    reclaim::Snapshot,
    segment::{self, BLOCK},
    store::{Store, owner},
};
use serde::{Deserialize, Serialize};
use std::path::PathBuf;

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
    pub async fn verify(&self, progress: Progress) -> Result<Verification> {
        self.run(|store| {
            let (mut found, mut snapshot) = (Verification::default(), store.snapshot()?);
            snapshot.contents.damage.iter().for_each(|damage| found.problem(damage.error()));
            if snapshot.contents.lacking && snapshot.contents.damage.is_empty() {
                found.problem(Error::NeedsRepair);
            }
            store.verify_batches(&mut snapshot, progress, &mut found)?;
            for path in store.shared_with_bad_headers()? {
                found.problem(Error::Damaged { path, offset: 0 });
            }
            let upkeep = store.upkeep.lock();
            for (path, _) in store.orphans()? {
                found.problem(format!("{} belongs to no batch", path.display()));
            }
            drop(upkeep);
            let mut after = 0;
            while let Some(page) = store.log_file(after)?.map(|file| file.page()) {
                (after, found.log_records) = (page.number, found.log_records + page.records.len() as u64);
                page.damage.into_iter().for_each(|damage| found.problem(damage));
            }
            Ok(found)
        })
        .await
    }
}

pub fn name(record: &Record) -> String {
    format!("batch {} #{}", record.batch.mailbox, record.batch.number)
}

impl Store {
    fn verify_batches(&self, snapshot: &mut Snapshot, progress: Progress, found: &mut Verification) -> Result<()> {
        let (mut meter, mut unindexed) = (Meter::over_batches(progress, &snapshot.totals), Vec::new());
        for (arrival, place) in &snapshot.contents.batches {
            self.go_on()?;
            let record = self.record_at(*place)?;
            if record.phase == Phase::Collecting {
                continue;
            }
            if self.index.summary(*arrival)?.is_none_or(|summary| summary.place.start < place.start) {
                unindexed.push((*arrival, name(&record)));
            }
            found.batches += 1;
            let data = self.blocks(&record).check(record.batch.checksum, |bytes| meter.add(bytes));
            match data.and_then(|()| self.own_with_bad_header(&record)) {
                Ok(None) => found.bytes += record.batch.bytes,
                Ok(Some(path)) => found.problem(format!("{}: {}", name(&record), Error::Damaged { path, offset: 0 })),
                Err(error) => found.problem(format!("{}: {error}", name(&record))),
            }
        }
        meter.finish();
        // A batch that was erased meanwhile is rightly missing from the index.
        snapshot.contents.read_on(&self.journal, self.applied_end())?;
        for (_, name) in unindexed.iter().filter(|(arrival, _)| snapshot.contents.batches.contains_key(arrival)) {
            found.problem(format!("{name}: the index is out of date; run `restante reindex`"));
        }
        Ok(())
    }

    pub fn own_with_bad_header(&self, record: &Record) -> Result<Option<PathBuf>> {
        let path = self.segments.path(owner(&record.batch), record.extent);
        let own_segment = record.extent.length >= BLOCK as u64;
        Ok((own_segment && !self.files.open(&path, Kind::Segment)?.1).then_some(path))
    }

    pub fn shared_with_bad_headers(&self) -> Result<Vec<PathBuf>> {
        let mut bad = Vec::new();
        for vbq in segment::vbqs() {
            for path in self.segments.shared_in(vbq)?.into_iter().map(|number| self.segments.shared_path(vbq, number)) {
                // A crash can leave a new file without its header, and then without data too.
                if self.files.size(&path)? > Some(HEADER as u64) && !self.files.open(&path, Kind::Segment)?.1 {
                    bad.push(path);
                }
            }
        }
        Ok(bad)
    }
}
