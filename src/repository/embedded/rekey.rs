//! Bringing stored batches under the current key, or under none, while transfers go on.
//!
//! Each batch is copied as in a move, so a crash leaves it whole under the old key or the new. No
//! progress is recorded: a later run sees what is left from the records and the segments themselves.

use super::{
    Embedded, Error, KeyUse, Progress, Result, Unconverted,
    entry::{Extent, KeyId, Record},
    files::DAMAGED,
    progress::Meter,
    reclaim::Orphan,
    relocate::Relocated,
    segment::{self, unclaimed},
    store::Store,
};
use crate::batch::{Arrival, VbqId};
use std::collections::HashMap;

impl Extent {
    pub fn key(&self) -> Option<KeyId> {
        self.cipher.map(|cipher| cipher.key)
    }
}

impl Embedded {
    pub async fn keys(&self) -> Result<Vec<KeyUse>> {
        self.run(Store::key_uses).await
    }

    pub async fn add_key(&self) -> Result<KeyId> {
        self.run(|store| {
            let _upkeep = store.upkeep.lock();
            store.config.keys.add(store.config.clock.now())
        })
        .await
    }

    pub async fn apply_key(&self, progress: Progress) -> Result<Unconverted> {
        self.run(|store| store.apply_key(progress)).await
    }

    pub async fn retire_key(&self, id: KeyId) -> Result<()> {
        self.run(move |store| {
            let (_upkeep, keys) = (store.upkeep.lock(), &store.config.keys);
            store.go_on()?;
            let users = store.state.lock().totals.keys.get(&id).copied();
            keys.check_retirement(id, users.unwrap_or(0).into())?;
            if store.has_snapshots() {
                let obstacle = "may be needed by the backup or verify that is running; try again when it ends";
                return Err(Error::Keys(format!("key {id} {obstacle}")));
            }
            // An outdated record that names the key could come back after damage, and stop the start.
            store.compact_journal()?;
            keys.remove(id)
        })
        .await
    }
}

type Tenants = Vec<(Arrival, Extent)>;

impl Store {
    fn current_key(&self) -> Option<KeyId> {
        self.config.keys.current().map(|key| key.id)
    }

    fn key_uses(&self) -> Result<Vec<KeyUse>> {
        let mut stored = HashMap::<_, (u64, u64)>::new();
        for found in self.index.summaries() {
            let summary = found?.1;
            if summary.extent != Extent::default() || !summary.settled {
                let (batches, bytes) = stored.entry(summary.extent.key()).or_default();
                (*batches, *bytes) = (*batches + 1, *bytes + summary.extent.length);
            }
        }
        Ok(self.config.keys.uses(&stored))
    }

    fn apply_key(&self, progress: Progress) -> Result<Unconverted> {
        self.config.keys.file()?;
        let totals = self.state.lock().totals.clone();
        if totals.records_lost {
            return Err(Error::NeedsRepair);
        }
        let (mut meter, mut shared) = (totals.meter(progress), Vec::new());
        for vbq in segment::vbqs() {
            for number in self.segments.shared_in(vbq)? {
                self.segments.retire(vbq, number);
                shared.push((vbq, number));
            }
        }
        for found in self.index.summaries() {
            let (arrival, summary) = found?;
            if summary.extent.shared.is_none() {
                self.convert_own(arrival, summary.vbq)?;
                meter.add(summary.extent.length);
            }
        }
        // The second round takes the batches that were arriving or leaving during the first.
        for _ in 0..2 {
            shared = self.convert_shared(shared, &mut meter)?;
        }
        let _upkeep = self.upkeep.lock();
        self.go_on()?;
        // Its sync makes the orphans' removal safe; and with no key in use it leaves a journal of format 1.
        self.compact_journal()?;
        let (spent, unknown): (Vec<_>, _) = self.orphans()?.into_iter().partition(|(_, why)| *why == Orphan::Spent);
        self.journal.sync()?;
        self.discard_files(spent.into_iter().map(|(path, _)| path));
        meter.finish();
        Ok(Unconverted {
            batches: self.key_uses()?.iter().filter(|row| !row.current).map(|row| row.batches).sum(),
            files: (shared.len() + unknown.len() + self.doomed_segments()) as u64,
            set_aside: self.files.list(&self.files.root.join(DAMAGED))?.len() as u64,
        })
    }

    /// One at a time, so that the disk needs room for only one more.
    fn convert_own(&self, arrival: Arrival, vbq: VbqId) -> Result<()> {
        let _upkeep = self.upkeep.lock();
        self.go_on()?;
        let key = self.current_key();
        let stale = |Record { batch, extent, .. }: &Record| {
            batch.vbq == vbq && extent.key() != key && *extent != Extent::default()
        };
        if self.record(arrival)?.is_some_and(|record| stale(&record)) {
            self.relocate(&[arrival], vbq, stale, |_| Ok(()), &mut Relocated::default())?;
        }
        Ok(())
    }

    /// Returns the segments that it could not get rid of.
    fn convert_shared(&self, segments: Vec<(VbqId, u32)>, meter: &mut Meter) -> Result<Vec<(VbqId, u32)>> {
        let (mut all, mut left) = (HashMap::<_, Tenants>::new(), Vec::new());
        for found in self.index.summaries().take_while(|_| !segments.is_empty()) {
            let (arrival, summary) = found?;
            all.entry((summary.vbq, summary.extent.shared)).or_default().push((arrival, summary.extent));
        }
        for (vbq, number) in segments {
            let (_upkeep, path) = (self.upkeep.lock(), self.segments.shared_path(vbq, number));
            self.go_on()?;
            let tenants = all.remove(&(vbq, Some(number))).unwrap_or_default();
            let is_there = || Ok::<_, Error>(self.files.size(&path)?.is_some() && !self.is_doomed(&path));
            if is_there()? && !self.is_converted(vbq, number, &tenants)? {
                if !self.state.lock().totals.volumes.withholds(vbq) {
                    self.vacate(vbq, number, &Vec::from_iter(tenants.iter().map(|(arrival, _)| *arrival)))?;
                }
                left.extend(is_there()?.then_some((vbq, number)));
            }
            meter.add(tenants.iter().map(|(_, extent)| extent.length).sum());
        }
        Ok(left)
    }

    /// Whether a shared segment holds nothing but batches under the current key. What erased ones left counts.
    fn is_converted(&self, vbq: VbqId, number: u32, tenants: &Tenants) -> Result<bool> {
        let key = self.current_key();
        if !self.segments.retire(vbq, number) || tenants.iter().any(|(_, extent)| extent.key() != key) {
            return Ok(false);
        }
        let bytes = self.files.read(&self.segments.shared_path(vbq, number))?;
        Ok(unclaimed(&bytes, tenants.iter().map(|(_, extent)| *extent).collect()).iter().all(|byte| *byte == 0))
    }
}
