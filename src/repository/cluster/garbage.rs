//! Deleting what is no longer needed. An object is deleted only by its name in `garbage`, never because no record
//! names it: after the database has been restored from a backup, such an object is a batch that was acknowledged.

use super::{Cluster, Result, STEP, database::Sql, rows};
use crate::message;
use std::time::Duration;

pub const NOW: Duration = Duration::ZERO;
/// For an object that a request may still be writing.
pub const AFTER_WRITES: Duration = Duration::from_mins(5);
/// For a copy that is being made. It is reprieved in time, or not used.
pub const AFTER_COPYING: Duration = Duration::from_hours(25);

/// Lists these objects, each with its size, to be deleted after a time.
pub async fn add(sql: &Sql, objects: Vec<(String, u64)>, after: Duration) -> Result<()> {
    let add = "INSERT INTO garbage SELECT *, now() + make_interval(secs => $3) FROM unnest($1::text[], $2::int8[])
               ON CONFLICT (object) DO UPDATE SET due = EXCLUDED.due";
    let (names, sizes): (Vec<_>, Vec<_>) = objects.into_iter().map(|(name, size)| (name, size.cast_signed())).unzip();
    if !names.is_empty() {
        sql.run(add, &[&names, &sizes, &after.as_secs_f64()]).await?;
    }
    Ok(())
}

/// Takes an object off the list, unless it is so nearly due that a node may be deleting it.
pub async fn reprieve(sql: &Sql, object: &str) -> Result<bool> {
    Ok(sql.run("DELETE FROM garbage WHERE object = $1 AND due > now() + interval '1 hour'", &[&object]).await? == 1)
}

impl Cluster {
    /// Deletes the objects that are due, and returns their bytes.
    pub async fn compact(&self) -> Result<u64> {
        // Each is put off while this node sees to it. What a record names is never deleted, whatever the list says.
        let take = "UPDATE garbage SET due = now() + interval '1 minute' WHERE object = ANY (ARRAY(
                SELECT object FROM garbage WHERE due <= now() ORDER BY due LIMIT $1 FOR UPDATE SKIP LOCKED))
            RETURNING object, bytes";
        let mut freed = 0;
        loop {
            self.go_on()?;
            let due = self.database.read(|sql| async move { sql.rows(take, &[&(STEP as i64)]).await }).await?;
            if due.is_empty() {
                return Ok(freed);
            }
            let names: &Vec<String> = &due.iter().map(|row| row.try_get(0)).collect::<Result<_, _>>()?;
            self.objects.delete(&self.unnamed(names, false).await?).await?;
            let done = "DELETE FROM garbage WHERE object = ANY ($1) AND due < now() + interval '2 minutes'";
            self.database.read(|sql| async move { sql.run(done, &[names]).await }).await?;
            freed += due.iter().flat_map(|row| row.try_get(1)).map(i64::cast_unsigned).sum::<u64>();
        }
    }

    /// Those of these objects that no record names, and with `nor_listed`, that are not garbage either.
    pub(super) async fn unnamed(&self, objects: &[String], nor_listed: bool) -> Result<Vec<String>> {
        let query = "SELECT name FROM unnest($1::text[], $2::int8[]) AS t (name, owner)
            WHERE (SELECT object FROM batches WHERE arrival = owner) IS DISTINCT FROM name
            AND NOT ($3 AND (SELECT due FROM garbage WHERE object = name) IS NOT NULL)";
        let owners = &Vec::from_iter(objects.iter().map(|object| rows::owner(object)));
        let found = self.database.read(|sql| async move { sql.rows(query, &[&objects, owners, &nor_listed]).await });
        Ok(found.await?.iter().map(|row| row.try_get(0)).collect::<Result<_, _>>()?)
    }

    pub(super) async fn keep_clean(self) {
        let mut told = false;
        loop {
            tokio::time::sleep(Duration::from_secs(30)).await;
            if self.health().is_ok() {
                let cleaned = self.tidy_tables().await.and(self.compact().await);
                if let Some(error) = cleaned.as_ref().err().filter(|_| !told) {
                    self.config.console.say(message::space_not_freed(error));
                }
                told = cleaned.is_err();
            }
        }
    }

    /// Forgets old receipts, and adds up the usage rows of connections that have ended.
    pub async fn tidy_tables(&self) -> Result<()> {
        let fold = "WITH ended AS (
                DELETE FROM usage WHERE writer <> 0 AND writer NOT IN (SELECT pid FROM pg_stat_activity) RETURNING *
            ) INSERT INTO usage AS u SELECT volume, 0, sum(batches), sum(bytes) FROM ended GROUP BY volume
            ON CONFLICT (volume, writer) DO UPDATE SET batches = u.batches + EXCLUDED.batches, bytes = u.bytes + EXCLUDED.bytes";
        let tidy = self.database.tentative(|sql| async move {
            sql.take_turn("usage", b"").await?;
            sql.run("DELETE FROM receipts WHERE made < now() - interval '5 minutes'", &[]).await?;
            sql.run(fold, &[]).await.map(drop)
        });
        tidy.await
    }
}
