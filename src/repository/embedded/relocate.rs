//! Moving batches' data, to another VBQ, out of a segment that is mostly dead, or under another key.
//!
//! The copy is synced and read back before a record names it, and the old data goes only when that
//! record is durable. No batch is held meanwhile: one that a transfer takes stays where it is.

use super::{
    Changed, Embedded, Error, Result, distinct,
    entry::{Entry, Extent, Phase, Record, Volume},
    files::DAMAGED,
    segment::{BLOCK, Owner},
    store::{STEP, State, Store, owner},
    writer::Copier,
};
use crate::batch::{Arrival, VbqId};
use std::path::PathBuf;

#[derive(Default)]
pub struct Relocated {
    pub changed: Changed,
    /// Why the first damaged batch could not be read. Each is flagged `N` and stays where it is.
    pub damage: Option<Error>,
}

impl Embedded {
    pub async fn move_to(&self, batches: Vec<Arrival>, vbq: VbqId) -> Result<Changed> {
        self.run(move |store| {
            let target = |state: &State| store.require_allocated(state, Volume::Vbq(vbq));
            target(&store.state.lock())?;
            let mut outcome = Relocated::default();
            for step in distinct(batches).chunks(STEP) {
                let _upkeep = store.upkeep.lock();
                store.files.has_room()?;
                store.relocate(step, vbq, |record| record.batch.vbq != vbq, target, &mut outcome)?;
            }
            outcome.damage.map_or(Ok(outcome.changed), Err)
        })
        .await
    }
}

impl Store {
    /// Copies the `wanted` batches into `vbq`, and commits if `allowed`. The caller holds `upkeep`.
    pub fn relocate(
        &self,
        arrivals: &[Arrival],
        vbq: VbqId,
        wanted: impl Fn(&Record) -> bool,
        allowed: impl Fn(&State) -> Result<()>,
        outcome: &mut Relocated,
    ) -> Result<()> {
        let mut needless = Vec::new();
        let result = (|| {
            let (mut copier, mut copies) = (Copier::new(&self.segments), Vec::new());
            for arrival in arrivals {
                self.go_on()?;
                let Some(record) = self.record(*arrival)?.filter(&wanted) else { continue };
                if record.phase == Phase::Collecting || self.state.lock().pins(&record.batch) {
                    outcome.changed.in_use.push(record.batch);
                    continue;
                }
                let to = Owner { vbq, arrival: *arrival };
                match self.copy(&mut copier, &record, to, &mut needless) {
                    Ok(extent) => copies.push((to, extent, record.batch.checksum)),
                    Err(error @ Error::Damaged { .. }) => {
                        self.hold_back(owner(&record.batch), record.extent, &error.to_string())?;
                        outcome.damage.get_or_insert(error);
                    }
                    Err(error) => return Err(error),
                }
            }
            copier.sync()?;
            for (to, extent, checksum) in &copies {
                self.segments.reader(*to, *extent).check(*checksum, drop)?;
            }
            self.switch_to(&copies, allowed, &mut needless, &mut outcome.changed)
        })();
        self.discard_files(needless);
        result
    }

    /// A copy in a segment of its own is `needless` until a record names it.
    fn copy(&self, copier: &mut Copier, record: &Record, to: Owner, needless: &mut Vec<PathBuf>) -> Result<Extent> {
        // Only an unencrypted segment can have the name of an earlier one.
        if record.extent.length >= BLOCK as u64 && copier.key().is_none() {
            let plain = Extent { cipher: None, ..record.extent };
            let path = self.segments.path(to, plain);
            // A batch that comes back may find its old segment, still kept for a backup that is reading it.
            let kept = self.reprieve(&path);
            if !kept && self.files.size(&path)?.is_some() {
                self.files.move_aside(&path, DAMAGED)?;
            }
            needless.push(path.clone());
            if kept && self.segments.reader(to, plain).check(record.batch.checksum, drop).is_ok() {
                return Ok(plain);
            }
            self.files.remove(&path)?;
        }
        let extent = copier.copy(self.blocks(record), record.batch.checksum, to, drop)?;
        needless.extend((extent.shared.is_none() && extent.cipher.is_some()).then(|| self.segments.path(to, extent)));
        Ok(extent)
    }

    /// Makes the records name the copies, durably, and puts the originals in the copies' place in `needless`.
    fn switch_to(
        &self,
        copies: &[(Owner, Extent, u32)],
        allowed: impl Fn(&State) -> Result<()>,
        needless: &mut Vec<PathBuf>,
        changed: &mut Changed,
    ) -> Result<()> {
        let (mut state, mut entries, mut moved) = (self.state.lock(), Vec::new(), Vec::new());
        allowed(&state)?;
        for (to, extent, _) in copies {
            let Some(mut record) = self.record(to.arrival)? else { continue };
            if state.pins(&record.batch) {
                changed.in_use.push(record.batch);
                continue;
            }
            if record.extent.shared.is_none() {
                moved.push((self.segments.path(owner(&record.batch), record.extent), self.segments.path(*to, *extent)));
            }
            (record.batch.vbq, record.extent) = (to.vbq, *extent);
            changed.done.push(record.batch.clone());
            entries.push(Entry::Batch(record.into()));
        }
        self.write(&mut state, &entries)?;
        drop(state);
        needless.retain(|path| moved.iter().all(|(_, copy)| copy != path));
        self.journal.sync()?;
        needless.extend(moved.into_iter().map(|(original, _)| original));
        Ok(())
    }
}
