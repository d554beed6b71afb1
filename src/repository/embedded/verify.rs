//! Reads every checksum, and compares the index with the journal. Transfers go on meanwhile.

use super::{
    Embedded, Error, Progress, Result, Verification,
    entry::{Phase, Record},
    files::{HEADER, Kind},
    reclaim::Snapshot,
    segment::{self, BLOCK},
    store::{Store, owner},
};
use std::path::PathBuf;

impl Embedded {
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
            store.discard_files([]);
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

impl Store {
    fn verify_batches(&self, snapshot: &mut Snapshot, progress: Progress, found: &mut Verification) -> Result<()> {
        let (mut meter, mut unindexed) = (snapshot.totals.meter(progress), Vec::new());
        for (arrival, place) in &snapshot.contents.batches {
            self.go_on()?;
            let record = self.record_at(*place)?;
            if record.phase == Phase::Collecting {
                continue;
            }
            if self.index.summary(*arrival)?.is_none_or(|summary| summary.place.start < place.start) {
                unindexed.push((*arrival, record.name()));
            }
            found.batches += 1;
            let data = self.blocks(&record).check(record.batch.checksum, |bytes| meter.add(bytes));
            match data.and_then(|()| self.own_with_bad_header(&record)) {
                Ok(None) => found.bytes += record.batch.bytes,
                Ok(Some(path)) => found.problem(format!("{}: {}", record.name(), Error::Damaged { path, offset: 0 })),
                Err(error) if error.is_shortage() => return Err(error),
                Err(error) => found.problem(format!("{}: {error}", record.name())),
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
