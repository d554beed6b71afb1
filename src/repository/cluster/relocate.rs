//! Moving batches' data to another VBQ, or under another key.
//!
//! The copy is written and read back before a record names it, and the old object is garbage only when that record is
//! durable. No batch is held meanwhile: one that a transfer takes stays where it is.

use super::{
    Cluster, Error, Reader, Result, garbage,
    rows::{self, Record},
    volumes::Shape,
};
use crate::{
    batch::{Arrival, Batch, VbqId},
    repository::{Changed, Volume, distinct, entry::Phase},
};
use futures_util::{StreamExt, stream};

pub const AT_ONCE: usize = 8;

impl Cluster {
    /// Copies a batch into `vbq`, under the current key. A damaged one is flagged `N`.
    pub(super) async fn relocate(&self, old: Record, vbq: VbqId) -> Result<Changed> {
        if old.phase == Phase::Collecting {
            return Ok(Changed { done: Vec::new(), in_use: vec![old.batch] });
        }
        let (mut copy, mut writer) = self.writer(Batch { vbq, ..old.batch.clone() })?;
        let (old, listed) = (&old, &vec![(copy.path(), old.extent.length)]);
        let list =
            |after| self.database.durable(move |sql| async move { garbage::add(&sql, listed.clone(), after).await });
        list(garbage::AFTER_COPYING).await?;
        if let Err(error) = Reader::new(self, old, None).check(Some(&mut writer)).await {
            if matches!(error, Error::Damaged { .. })
                && !self.hold_back(old, &error).await?
                && self.is_gone(old).await?
            {
                return Ok(Changed::default());
            }
            return Err(error);
        }
        copy.extent = writer.finish().await?.0;
        Reader::new(self, &copy, None).check(None).await?;
        let copy = &copy;
        let switch = self.database.durable(|sql| async move {
            let (shape, mut changed) = (Shape::read(&sql, false).await?, Changed::default());
            if vbq != old.batch.vbq {
                shape.space(&self.config.storage).require_allocated(Volume::Vbq(vbq))?;
            }
            let Some(locked) = rows::lock(&sql, &[old.batch.arrival]).await?.pop() else { return Ok(changed) };
            let is_idle = !locked.is_pinned(&shape.volumes) && locked.record.extent == old.extent;
            let mut record = locked.record;
            if !is_idle || !garbage::reprieve(&sql, &copy.path()).await? {
                changed.in_use.push(record.batch);
                return Ok(changed);
            }
            garbage::add(&sql, Vec::from_iter(old.object().map(|name| (name, old.extent.length))), garbage::NOW)
                .await?;
            (record.batch.vbq, record.extent) = (vbq, copy.extent);
            changed.done.push(record.batch.clone());
            rows::update(&sql, &[record]).await.map(|()| changed)
        });
        let changed = switch.await?;
        if changed.done.is_empty() {
            list(garbage::NOW).await?;
        }
        Ok(changed)
    }

    /// Whether the batch has been erased, or its data moved, since this record of it was read.
    pub(super) async fn is_gone(&self, read: &Record) -> Result<bool> {
        Ok(self.record(read.batch.arrival).await?.is_none_or(|now| now.extent != read.extent))
    }

    pub async fn move_to(&self, batches: Vec<Arrival>, vbq: VbqId) -> Result<Changed> {
        self.settle_dropped().await?;
        self.refresh_shape().await?.space(&self.config.storage).require_allocated(Volume::Vbq(vbq))?;
        let one = |arrival| async move {
            match self.record(arrival).await?.filter(|record| record.batch.vbq != vbq) {
                Some(record) => self.relocate(record, vbq).await,
                None => Ok(Changed::default()),
            }
        };
        let (mut moves, mut changed, mut damage) =
            (stream::iter(distinct(batches)).map(one).buffered(AT_ONCE), Changed::default(), None);
        while let Some(moved) = moves.next().await {
            match moved {
                Err(error @ Error::Damaged { .. }) => drop(damage.get_or_insert(error)),
                moved => changed.extend(moved?),
            }
        }
        damage.map_or(Ok(changed), Err)
    }
}
