//! Reads every object, and looks for objects that belong to no batch. Transfers go on meanwhile.

use super::{
    Cluster, Error, Reader, Result, STEP,
    objects::{self, Kind, blocking},
    parts::{MOST_PARTS, SMALLEST_PART},
    rows::Record,
};
use crate::{
    batch::{Arrival, VbqId},
    repository::{Progress, Verification, entry::Phase, progress::Meter},
};
use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::ObjectStoreExt;

/// The prefix of what cannot be used and must not be lost.
pub const DAMAGED: &str = "damaged";
const AT_ONCE: usize = 8;

impl Cluster {
    /// Counts the batches and their sound bytes, and returns those whose data is bad.
    async fn check_batches(&self, progress: Progress, found: &mut Verification) -> Result<Vec<(Record, Error)>> {
        let (mut meter, mut from) = (Meter::new(progress, self.status().await.batch_bytes()), Some(Arrival(0)));
        let check = |record: Record| async move {
            match Reader::new(self, &record, None).check(None).await {
                Err(Error::Damaged { .. }) if self.is_gone(&record).await? => Ok((record, None)),
                Err(error @ (Error::Damaged { .. } | Error::NoKey(_))) => Ok((record, Some(error))),
                checked => checked.map(|()| (record, None)),
            }
        };
        let mut bad = Vec::new();
        while let Some(mut records) = self.next_records(&mut from).await? {
            records.retain(|record| record.phase != Phase::Collecting);
            let mut checks = stream::iter(records).map(check).buffered(AT_ONCE);
            while let Some((record, damage)) = checks.try_next().await? {
                found.batches += 1;
                meter.add(record.extent.length);
                match damage {
                    Some(damage) => bad.push((record, damage)),
                    None => found.bytes += record.batch.bytes,
                }
            }
        }
        meter.finish();
        Ok(bad)
    }

    /// The objects in the VBQs that neither a record nor the garbage names.
    async fn strays(&self) -> Result<Vec<String>> {
        let mut strays = Vec::new();
        for vbq in (1..=VbqId::MAX).filter_map(VbqId::new) {
            let mut listing = self.objects.store.list(Some(&vbq.to_string().to_lowercase().into())).chunks(STEP);
            while let Some(step) = listing.next().await {
                self.go_on()?;
                let names: Result<Vec<_>, _> = step.into_iter().map(|found| Ok(found?.location.to_string())).collect();
                for name in self.unnamed(&names.map_err(|error| self.objects.failed(error))?, true).await? {
                    // It may have been deleted since it was listed.
                    strays.extend(self.objects.size(&name).await?.map(|_| name));
                }
            }
        }
        Ok(strays)
    }

    pub async fn verify(&self, progress: Progress) -> Result<Verification> {
        let mut found = Verification::default();
        for (record, damage) in self.check_batches(progress, &mut found).await? {
            found.problem(format!("{}: {damage}", record.name()));
        }
        for stray in self.strays().await? {
            found.problem(format!("{} belongs to no batch", self.objects.shown(&stray).display()));
        }
        let mut after = 0;
        while let Some(page) = self.log_page(after).await? {
            (after, found.log_records) = (page.number, found.log_records + page.records.len() as u64);
            page.damage.into_iter().for_each(|damage| found.problem(damage));
        }
        Ok(found)
    }

    async fn set_aside(&self, stray: &str, aside: &str) -> Result<()> {
        let (objects, failed) = (&self.objects, |error| self.objects.failed(error));
        if let Kind::Folder(folder) = objects.kind.clone() {
            let target = aside.to_owned();
            blocking(move || folder.make_folder_for(&target)).await.map_err(failed)?;
            return objects.store.rename(&objects::path(stray), &objects::path(aside)).await.map_err(failed);
        }
        // S3 has no rename, and copies at most 5 GB in one request. So the data passes through this node.
        let Some(size) = objects.size(stray).await? else { return Ok(()) };
        if size == 0 {
            objects.put(aside, Vec::new()).await?;
        } else {
            let (mut parts, step) = (self.begin_parts(aside).await?, size.div_ceil(MOST_PARTS).max(SMALLEST_PART));
            for start in (0..size).step_by(step as usize) {
                self.go_on()?;
                let (end, mut part) = (size.min(start + step), Vec::new());
                for from in (start..end).step_by(SMALLEST_PART as usize) {
                    let wanted = SMALLEST_PART.min(end - from);
                    let piece = objects.get(stray, from..from + wanted).await?;
                    // Another repair may have moved it, and its copy must not be overwritten.
                    if piece.len() as u64 != wanted {
                        return Err(Error::Damaged { path: objects.shown(stray), offset: from });
                    }
                    part.push(piece);
                }
                parts = parts.put(part).await?;
            }
            parts.complete().await?;
        }
        if objects.size(aside).await? != Some(size) {
            return Err(Error::Damaged { path: objects.shown(aside), offset: 0 });
        }
        objects.store.delete(&objects::path(stray)).await.map_err(failed)
    }

    pub async fn repair(&self, progress: Progress) -> Result<Vec<String>> {
        let mut actions = Vec::new();
        for (record, damage) in self.check_batches(progress, &mut Verification::default()).await? {
            if matches!(damage, Error::NoKey(_)) {
                return Err(damage);
            }
            if self.hold_back(&record, &damage).await? {
                actions.push(format!("{}: flagged N, to be erased or sent again: {damage}", record.name()));
            }
        }
        for stray in self.strays().await? {
            let aside = format!("{DAMAGED}/{}", stray.replace('/', "-"));
            self.set_aside(&stray, &aside).await?;
            let [stray, aside] = [stray, aside].map(|name| self.objects.shown(&name));
            actions.push(format!("{} belonged to no batch, and was moved to {}", stray.display(), aside.display()));
        }
        Ok(actions)
    }
}
