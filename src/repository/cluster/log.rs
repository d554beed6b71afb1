//! The activity log, as rows. A node gathers its records for a moment, and keeps them while the database is away.

use super::{Cluster, Error, Result, database::Sql, notes, rows};
use crate::{
    message,
    repository::{Activity, Excerpt, LogMark, LogPage, Note, Volume, volume::Turn},
};
use jiff::Timestamp;
use parking_lot::Mutex;
use std::{collections::VecDeque, time::Duration};
use tokio::sync::Notify;

/// How many IDs make a page. A mark is the ID of the record after it.
const PAGE: i64 = 16_384;
const GATHER: Duration = Duration::from_millis(20);
/// The most records that wait, and the most in one transaction.
const KEPT: usize = 100_000;
const AT_ONCE: usize = 2000;

#[derive(Default)]
pub struct Queue {
    /// Each record's time and JSON. It leaves only once it is written.
    waiting: Mutex<VecDeque<(i64, String)>>,
    writing: tokio::sync::Mutex<()>,
    wake: Notify,
}

fn id(mark: LogMark) -> i64 {
    i64::try_from(mark.0).unwrap_or(i64::MAX - PAGE)
}

fn mark(id: i64) -> LogMark {
    LogMark(id.cast_unsigned())
}

/// Deletes records from `$1` on that are older than `$2`, among the next page of them. Returns the bytes freed,
/// and the last ID looked at if older records may follow. They may behind a page that a clock dated ahead of the latest.
async fn delete(sql: &Sql, from: i64, before: i64) -> Result<(Option<i64>, u64)> {
    let delete = "WITH next AS (SELECT max(id) AS last, min(time_ms) AS earliest
                 FROM (SELECT id, time_ms FROM log WHERE id >= $1 ORDER BY id LIMIT $3) n),
        gone AS (DELETE FROM log WHERE id BETWEEN $1 AND (SELECT last FROM next) AND time_ms < $2
                 RETURNING vlf, octet_length(record) AS bytes),
        counted AS (SELECT sum(bytes) AS bytes, count_use(vlf, 0, -sum(bytes)) FROM gone GROUP BY vlf)
        SELECT CASE WHEN freed > 0 OR earliest > (SELECT time_ms FROM log ORDER BY id DESC LIMIT 1) THEN last END, freed
        FROM next, (SELECT coalesce(sum(bytes), 0)::int8 AS freed FROM counted) c";
    let row = sql.row(delete, &[&from, &before, &PAGE]).await?;
    Ok((row.try_get(0)?, row.try_get::<_, i64>(1)?.cast_unsigned()))
}

impl Cluster {
    pub fn log(&self, activity: Activity) {
        let (record, mut waiting) = (rows::json(&activity), self.log.waiting.lock());
        if waiting.len() < KEPT && !self.closing.is_cancelled() {
            waiting.push_back((activity.time.as_millisecond(), record));
            return self.log.wake.notify_one();
        }
        drop(waiting);
        self.config.console.say(message::log_failed(self.health().err().unwrap_or(Error::Closed), record));
    }

    pub(super) async fn keep_log(self) {
        loop {
            self.log.wake.notified().await;
            tokio::time::sleep(GATHER).await;
            while self.write_log().await.is_err() {
                tokio::time::sleep(Duration::from_millis(500)).await;
            }
        }
    }

    /// Writes what is waiting now. It goes on if the caller gives up, which could otherwise write a record twice.
    pub(super) async fn flush_log(&self) {
        if !self.log.waiting.lock().is_empty() {
            let cluster = self.clone();
            let _ = tokio::spawn(async move { cluster.write_log().await }).await;
        }
    }

    pub(super) fn give_up_log(&self) {
        for (_, record) in std::mem::take(&mut *self.log.waiting.lock()) {
            self.config.console.say(message::log_failed(self.health().err().unwrap_or(Error::Closed), record));
        }
    }

    async fn write_log(&self) -> Result<()> {
        let _alone = self.log.writing.lock().await;
        let mut left = self.log.waiting.lock().len();
        while left > 0 {
            let count = left.min(AT_ONCE);
            let (times, records): &(Vec<_>, Vec<_>) = &self.log.waiting.lock().iter().take(count).cloned().unzip();
            let write = self.database.durable(|sql| async move { self.insert_log(&sql, times, records).await });
            let (current, turn) = write.await?;
            let mut waiting = self.log.waiting.lock();
            let written = count.min(waiting.len());
            waiting.drain(..written);
            drop(waiting);
            turn.tell(current, &self.stuck[1], &self.config.console);
            left -= count;
        }
        Ok(())
    }

    /// Returns the current VLF, and what to tell of its rotation once this is committed.
    async fn insert_log(&self, sql: &Sql, times: &[i64], records: &[String]) -> Result<(Volume, Turn)> {
        let (volumes, current, turn) = self.rotate(sql, |volumes| Volume::Vlf(volumes.vlf)).await?;
        sql.take_turn("log", b"").await?;
        let insert = "WITH new AS (
                INSERT INTO log (vlf, time_ms, record) SELECT $1, * FROM unnest($2::int8[], $3::text[])
                RETURNING octet_length(record) AS bytes
            ) SELECT count_use($1, 0, coalesce(sum(bytes), 0)) FROM new";
        sql.run(insert, &[&volumes.vlf.to_string(), &times, &records]).await.map(|_| (current, turn))
    }

    pub async fn log_once(&self, key: String, activity: Activity, kept: Vec<Note>) -> Result<bool> {
        self.flush_log().await;
        let (key, kept, times, records) = (&key, &kept, &[activity.time.as_millisecond()], &[rows::json(&activity)]);
        let write = self.database.durable(|sql| async move {
            if notes::lock(&sql, key).await?.is_none() {
                return Ok(None);
            }
            notes::write(&sql, kept).await?;
            self.insert_log(&sql, times, records).await.map(Some)
        });
        match write.await {
            Ok(written) => {
                Ok(written.map(|(current, turn)| turn.tell(current, &self.stuck[1], &self.config.console)).is_some())
            }
            Err(away @ Error::Away { .. }) => Err(away),
            Err(error) => {
                self.log(activity);
                Err(error)
            }
        }
    }

    /// The first page that has records from this ID on, and those records.
    async fn read_log(&self, from: i64) -> Result<Vec<(i64, Option<Activity>)>> {
        self.flush_log().await;
        let query = "SELECT id, record FROM log
            WHERE id >= $1 AND id < ((SELECT min(id) FROM log WHERE id >= $1) / $2 + 1) * $2 ORDER BY id";
        let found = self.database.read(|sql| async move { sql.rows(query, &[&from, &PAGE]).await }).await?;
        found.iter().map(|row| Ok((row.try_get(0)?, serde_json::from_str(row.try_get(1)?).ok()))).collect()
    }

    pub async fn log_page(&self, after: u32) -> Result<Option<LogPage>> {
        let found = self.read_log(i64::from(after) * PAGE).await?;
        let Some(number) = found.first().map(|(id, _)| (id / PAGE + 1) as u32) else { return Ok(None) };
        let malformed = found.iter().filter(|(_, record)| record.is_none());
        let damage = malformed.map(|(id, _)| Error::Database(format!("row {id} of the log is malformed"))).collect();
        Ok(Some(LogPage { number, damage, records: found.into_iter().filter_map(|(_, record)| record).collect() }))
    }

    pub async fn log_after(&self, from: LogMark) -> Result<Option<(Vec<Activity>, LogMark)>> {
        let found = self.read_log(id(from)).await?;
        let after = found.last().map(|(id, _)| mark(id + 1));
        Ok(after.map(|after| (found.into_iter().filter_map(|(_, record)| record).collect(), after)))
    }

    pub async fn log_end(&self) -> Result<LogMark> {
        self.flush_log().await;
        let last = self.database.read(|sql| async move { sql.row("SELECT coalesce(max(id), 0) FROM log", &[]).await });
        Ok(mark(last.await?.try_get::<_, i64>(0)? + 1))
    }

    pub async fn log_mark(&self, pages: usize) -> Result<LogMark> {
        let last = (id(self.log_end().await?) - 1) / PAGE;
        Ok(mark((last + 1).saturating_sub_unsigned(pages as u64).max(0) * PAGE))
    }

    pub async fn log_before(&self, end: LogMark, hint: String) -> Result<Option<Excerpt>> {
        self.flush_log().await;
        let query = "WITH page AS (SELECT max(id) / $2 * $2 AS start FROM log WHERE id < $1),
            first AS (SELECT id, time_ms FROM log WHERE id >= (SELECT start FROM page) ORDER BY id LIMIT 1)
            SELECT id, time_ms, CASE WHEN strpos(record, $3) > 0 THEN record END FROM log
            WHERE id >= (SELECT id FROM first) AND id < $1 AND (id = (SELECT id FROM first) OR strpos(record, $3) > 0)
            ORDER BY id";
        let hint = &rows::storable(&hint);
        let found = self.database.read(|sql| async move { sql.rows(query, &[&id(end), &PAGE, hint]).await }).await?;
        let Some(first) = found.first() else { return Ok(None) };
        let start =
            (mark(first.try_get::<_, i64>(0)? / PAGE * PAGE), Timestamp::from_millisecond(first.try_get(1)?).ok());
        let record = |row: &tokio_postgres::Row| {
            Some((mark(row.try_get(0).ok()?), serde_json::from_str(row.try_get(2).ok()?).ok()?))
        };
        Ok(Some(Excerpt { records: found.iter().filter_map(record).collect(), start }))
    }

    /// Goes on from a mark until a page has nothing older than this. Returns the bytes freed.
    async fn delete_log(&self, mut from: i64, before: i64) -> Result<u64> {
        self.flush_log().await;
        let mut freed = 0;
        loop {
            self.go_on()?;
            match self.database.durable(|sql| async move { delete(&sql, from, before).await }).await? {
                (Some(last), bytes) => (from, freed) = (last + 1, freed + bytes),
                (None, _) => return Ok(freed),
            }
        }
    }

    pub async fn erase_log(&self, before: Timestamp) -> Result<u64> {
        self.delete_log(0, before.as_millisecond()).await
    }

    pub async fn cut_log(&self, from: LogMark) -> Result<()> {
        self.delete_log(id(from), i64::MAX).await.map(drop)
    }
}
