//! Deleting what is no longer needed. An object is deleted only by its name in `garbage`, never because no record
//! names it: after the database has been restored from a backup, such an object is a batch that was acknowledged.

use super::{Cluster, Error, Result, STEP, database::Sql, rows};
use crate::message;
use jiff::Timestamp;
use std::time::Duration;

pub const NOW: Duration = Duration::ZERO;
/// For an object that a request may still be writing.
pub const AFTER_WRITES: Duration = Duration::from_mins(5);
/// For a copy that is being made. It is reprieved in time, or not used.
pub const AFTER_COPYING: Duration = Duration::from_hours(25);
/// How many objects wait in memory to be listed. More are left for `verify` to name.
const MOST_DISOWNED: usize = 100_000;

/// Lists these objects, each with its size, to be deleted after a time.
pub async fn add(sql: &Sql, objects: Vec<(String, u64)>, after: Duration) -> Result<()> {
    let add = "INSERT INTO garbage SELECT *, now() + make_interval(secs => $3) FROM unnest($1::text[], $2::int8[])
               ON CONFLICT (object) DO UPDATE SET due = EXCLUDED.due, listed = now(), taken = false";
    let (names, sizes): (Vec<_>, Vec<_>) = objects.into_iter().map(|(name, size)| (name, size.cast_signed())).unzip();
    if !names.is_empty() {
        sql.run(add, &[&names, &sizes, &after.as_secs_f64()]).await?;
    }
    Ok(())
}

/// Takes an object off the list, unless a node may be deleting it.
pub async fn reprieve(sql: &Sql, object: &str) -> Result<bool> {
    let reprieve = "DELETE FROM garbage WHERE object = $1 AND NOT taken AND due > now() + interval '1 hour'";
    Ok(sql.run(reprieve, &[&object]).await? == 1)
}

impl Cluster {
    /// For the objects of uploads whose commit has failed. Their first records may have been settled before they were
    /// written, or lost in a failover, and then nothing else names them.
    pub(super) async fn disown(&self, objects: Vec<(String, u64)>, failure: Error) -> Error {
        {
            let mut disowned = self.disowned.lock();
            disowned.extend(objects);
            disowned.truncate(MOST_DISOWNED);
        }
        if matches!(failure, Error::Fenced) {
            self.list_disowned().await;
        }
        failure
    }

    /// What cannot be listed now is kept for the next time.
    pub(super) async fn list_disowned(&self) {
        let objects = std::mem::take(&mut *self.disowned.lock());
        for step in objects.chunks(STEP) {
            let list = |sql| async move { add(&sql, step.to_vec(), AFTER_WRITES).await };
            if Box::pin(self.database.insist(list)).await.is_err() {
                return self.disowned.lock().extend(objects.iter().cloned());
            }
        }
    }

    /// Deletes the objects that are due, and returns their bytes. One that cannot be deleted holds up no other.
    pub async fn compact(&self) -> Result<u64> {
        // What was listed before the clock went back waits as long as it was meant to, from now.
        let correct = "UPDATE garbage SET due = now() + (due - listed), listed = now() WHERE object = ANY (ARRAY(
            SELECT object FROM garbage WHERE due > now() AND listed > clock_timestamp() LIMIT $1 FOR UPDATE SKIP LOCKED))";
        let any = "SELECT FROM garbage WHERE due <= now() LIMIT 1";
        // Each is put off while this node sees to it. What a record names is never deleted, whatever the list says.
        let take = "UPDATE garbage SET due = now() + interval '1 minute', listed = now(), taken = true WHERE object = ANY (ARRAY(
                SELECT object FROM garbage WHERE due <= now() ORDER BY due LIMIT $1 FOR UPDATE SKIP LOCKED))
            RETURNING object";
        let done = "DELETE FROM garbage WHERE object = ANY ($1) AND taken RETURNING bytes";
        while self.database.tentative(|sql| async move { sql.run(correct, &[&(STEP as i64)]).await }).await?
            == STEP as u64
        {
            self.go_on()?;
        }
        let (mut freed, mut refusal) = (0, None);
        while !self.database.read(|sql| async move { sql.rows(any, &[]).await }).await?.is_empty() {
            self.go_on()?;
            // It is durable, so that the standby has the erase or the move before the data goes.
            let due = self.database.durable(|sql| async move { sql.rows(take, &[&(STEP as i64)]).await }).await?;
            let mut names: Vec<String> = due.iter().map(|row| row.try_get(0)).collect::<Result<_, _>>()?;
            for (kept, cause) in self.objects.delete(self.unnamed(&names, false).await?).await? {
                names.retain(|name| *name != kept);
                refusal = Some(cause);
            }
            if names.is_empty() {
                break;
            }
            let names = &names;
            let gone = self.database.tentative(|sql| async move { sql.rows(done, &[names]).await }).await?;
            freed += gone.iter().flat_map(|row| row.try_get(0)).map(i64::cast_unsigned).sum::<u64>();
        }
        refusal.map_or(Ok(freed), Err)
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
            if self.database.outage.check().is_ok() {
                let cleaned = self.clean().await;
                if let Some(error) = cleaned.as_ref().err().filter(|_| !told) {
                    self.config.console.say(message::space_not_freed(error));
                }
                told = cleaned.is_err();
            }
        }
    }

    /// Each part is done whether or not another fails. A store that is full needs it most.
    pub async fn clean(&self) -> Result<()> {
        let (mut cleaned, now) = (self.tidy_tables().await, self.watch.lock().even_time());
        if let Some(now) = now {
            cleaned = cleaned.and(self.forget_receipts(now).await);
        }
        if self.objects.outage.check_reading().is_ok() {
            cleaned = cleaned.and(self.abort_abandoned().await).and(self.compact().await.map(drop));
        }
        cleaned
    }

    /// Forgets the receipts that are far from the database's time, both as it was just read and as it is.
    pub async fn forget_receipts(&self, read: Timestamp) -> Result<()> {
        const AT_ONCE: i64 = 50_000;
        let forget = "DELETE FROM receipts WHERE ticket = ANY (ARRAY(SELECT ticket FROM receipts
            WHERE made NOT BETWEEN least($1, now()) - interval '5 minutes' AND greatest($1, now()) + interval '5 minutes'
            LIMIT $2 FOR UPDATE SKIP LOCKED))";
        while self.database.tentative(|sql| async move { sql.run(forget, &[&read, &AT_ONCE]).await }).await?
            == AT_ONCE as u64
        {
            self.go_on()?;
        }
        Ok(())
    }

    /// Forgets the messages to nodes that are gone, and adds up the usage rows of connections that have ended.
    async fn tidy_tables(&self) -> Result<()> {
        let fold = "WITH ended AS (
                DELETE FROM usage WHERE writer <> 0 AND writer NOT IN (SELECT pid FROM pg_stat_activity) RETURNING *
            ) INSERT INTO usage AS u SELECT volume, 0, sum(batches), sum(bytes) FROM ended GROUP BY volume
            ON CONFLICT (volume, writer) DO UPDATE SET batches = u.batches + EXCLUDED.batches, bytes = u.bytes + EXCLUDED.bytes";
        let tidy = self.database.tentative(|sql| async move {
            sql.take_turn("usage", b"").await?;
            sql.run("DELETE FROM messages WHERE NOT EXISTS (SELECT FROM nodes n WHERE n.id = recipient)", &[]).await?;
            super::usage::fold(&sql).await?;
            sql.run(fold, &[]).await.map(drop)
        });
        tidy.await
    }
}
