//! Keys on a cluster. Each node reads its own copy of the key file at its start, so a node with an old copy is kept out.

use super::{Cluster, Error, Result, database::Sql, relocate::AT_ONCE, rows::Record};
use crate::{
    batch::Arrival,
    repository::{KeyId, KeyUse, Progress, Unconverted, progress::Meter},
};
use futures_util::{StreamExt, TryStreamExt, stream};
use std::collections::HashMap;

impl Cluster {
    /// Fails unless this node has every key that a batch needs, and the one last added. With an older file it could write
    /// under a key that has been retired.
    pub(super) async fn require_keys(&self, sql: &Sql) -> Result<()> {
        let query = "WITH RECURSIVE hop AS (
                SELECT min(key_id) AS id FROM batches
                UNION ALL SELECT (SELECT min(key_id) FROM batches WHERE key_id > hop.id) FROM hop WHERE id IS NOT NULL
            ) SELECT id FROM hop WHERE id IS NOT NULL UNION SELECT added_key FROM site WHERE added_key IS NOT NULL";
        let found = sql.rows(query, &[]).await?;
        let needed = found.iter().flat_map(|row| row.try_get(0)).map(|id: i64| KeyId(id.cast_unsigned()));
        self.config.keys.require("the cluster".as_ref(), needed)?;
        if !found.is_empty() && self.config.keys.current().is_none() {
            // It is being decrypted, and then needs no key file.
            sql.run("UPDATE site SET added_key = NULL", &[]).await?;
        }
        Ok(())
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

    /// The file may change only while no other process has read it, and for one caller at a time.
    async fn change_keys<T>(&self, change: impl Future<Output = Result<T>>) -> Result<T> {
        let (others, node) = ("SELECT name FROM nodes WHERE id <> $1 LIMIT 1", self.lease.borrow().node);
        let others = self.database.read(|sql| async move { sql.rows(others, &[&node]).await }).await?;
        let obstacle = match (others.first(), self.lock("repository/keys", 1).await?) {
            (None, Some(_turn)) => return change.await,
            (Some(other), _) => {
                format!(
                    "node {} is running; stop the other nodes, and give them the new file",
                    other.try_get::<_, &str>(0)?
                )
            }
            (None, None) => "another command is changing it".into(),
        };
        Err(Error::Keys(format!("the key file cannot change now: {obstacle}")))
    }

    async fn record_key(&self, id: KeyId) -> Result<()> {
        let record = |sql: Sql| async move { sql.run("UPDATE site SET added_key = $1", &[&id.0.cast_signed()]).await };
        self.database.durable(record).await.map(drop)
    }

    pub async fn add_key(&self) -> Result<KeyId> {
        self.change_keys(async {
            let id = self.config.keys.add(self.config.clock.now())?;
            self.record_key(id).await.map(|()| id)
        })
        .await
    }

    pub async fn retire_key(&self, id: KeyId) -> Result<()> {
        self.settle_dropped().await?;
        self.change_keys(async {
            let users = self.keys().await?.into_iter().find(|row| row.id == Some(id.to_string()));
            self.config.keys.check_retirement(id, users.map_or(0, |row| row.batches))?;
            if let Some(newest) = self.config.keys.current() {
                self.record_key(newest.id).await?;
            }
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
            records.retain(|record| record.extent.length > 0 && record.extent.cipher.map(|cipher| cipher.key) != key);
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
