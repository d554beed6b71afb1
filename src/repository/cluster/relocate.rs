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
    repository::{Changed, KeyId, KeyUse, Progress, Unconverted, Volume, distinct, entry::Phase, progress::Meter},
};
use futures_util::{StreamExt, TryStreamExt, stream};
use std::collections::HashMap;

const AT_ONCE: usize = 8;

impl Record {
    fn key(&self) -> Option<KeyId> {
        self.extent.cipher.map(|cipher| cipher.key)
    }
}

impl Cluster {
    /// Copies a batch into `vbq`, under the current key. A damaged one is flagged `N`.
    async fn relocate(&self, old: Record, vbq: VbqId) -> Result<Changed> {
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

    /// Fails unless this node has every key that a batch needs.
    pub(super) async fn require_keys(&self) -> Result<()> {
        let query = "WITH RECURSIVE hop AS (
                SELECT min(key_id) AS id FROM batches
                UNION ALL SELECT (SELECT min(key_id) FROM batches WHERE key_id > hop.id) FROM hop WHERE id IS NOT NULL
            ) SELECT id FROM hop WHERE id IS NOT NULL";
        let found = self.database.read(|sql| async move { sql.rows(query, &[]).await }).await?;
        let needed = found.iter().flat_map(|row| row.try_get(0)).map(|id: i64| KeyId(id.cast_unsigned()));
        self.config.keys.require("the cluster".as_ref(), needed)
    }

    pub async fn keys(&self) -> Result<Vec<KeyUse>> {
        let query = "SELECT max(arrival), key_id, count(object), sum(bytes)::int8
            FROM (SELECT * FROM batches WHERE arrival > $1 ORDER BY arrival LIMIT 100000) b GROUP BY key_id ORDER BY 1";
        let (mut stored, mut after) = (HashMap::<_, (u64, u64)>::new(), -1_i64);
        loop {
            let found = self.database.read(|sql| async move { sql.rows(query, &[&after]).await }).await?;
            if found.is_empty() {
                return Ok(self.config.keys.uses(&stored));
            }
            for row in found {
                let key = row.try_get::<_, Option<i64>>(1)?.map(|id| KeyId(id.cast_unsigned()));
                let (batches, bytes) = stored.entry(key).or_default();
                *batches += row.try_get::<_, i64>(2)?.cast_unsigned();
                *bytes += row.try_get::<_, i64>(3)?.cast_unsigned();
                after = row.try_get(0)?;
            }
        }
    }

    /// Each node reads the key file at its start. So it may change only while no other runs, and one caller at a time.
    async fn change_keys<T>(&self, change: impl Future<Output = Result<T>>) -> Result<T> {
        let obstacle = match (self.peers().await?.first(), self.lock("repository/keys", 1).await?) {
            (None, Some(_turn)) => return change.await,
            (Some(peer), _) => {
                format!("node {} is running; stop the other nodes, and give them the new file", peer.name)
            }
            (None, None) => "another command is changing it".into(),
        };
        Err(Error::Keys(format!("the key file cannot change now: {obstacle}")))
    }

    pub async fn add_key(&self) -> Result<KeyId> {
        self.change_keys(async { self.config.keys.add(self.config.clock.now()) }).await
    }

    pub async fn retire_key(&self, id: KeyId) -> Result<()> {
        self.settle_dropped().await?;
        self.change_keys(async {
            let users = self.keys().await?.into_iter().find(|row| row.id == Some(id.to_string()));
            self.config.keys.check_retirement(id, users.map_or(0, |row| row.batches))?;
            self.config.keys.remove(id)
        })
        .await
    }

    pub async fn apply_key(&self, progress: Progress) -> Result<Unconverted> {
        self.config.keys.file()?;
        self.settle_dropped().await?;
        let key = self.config.keys.current().map(|key| key.id);
        let (mut meter, mut from) = (Meter::new(progress, self.status().await.batch_bytes()), Some(Arrival(0)));
        while let Some(mut records) = self.next_records(&mut from).await? {
            let bytes = records.iter().map(|record| record.extent.length).sum();
            records.retain(|record| record.extent.length > 0 && record.key() != key);
            let one = |record: Record| async move {
                let vbq = record.batch.vbq;
                match self.relocate(record, vbq).await {
                    Ok(_) | Err(Error::Damaged { .. }) => Ok(()),
                    Err(error) => Err(error),
                }
            };
            stream::iter(records).map(one).buffer_unordered(AT_ONCE).try_collect::<()>().await?;
            self.compact().await?;
            meter.add(bytes);
        }
        meter.finish();
        let listed =
            self.database.read(|sql| async move { sql.row("SELECT count(*) FROM garbage", &[]).await }).await?;
        Ok(Unconverted {
            batches: self.keys().await?.iter().filter(|row| !row.current).map(|row| row.batches).sum(),
            files: listed.try_get::<_, i64>(0)?.cast_unsigned(),
            set_aside: self.objects.store.list(Some(&super::verify::DAMAGED.into())).count().await as u64,
        })
    }
}
