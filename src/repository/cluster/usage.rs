//! What each remote has stored, which triggers count in `senders`, and what its uploads have reserved in their holds.

use super::{Cluster, Error, Result, Ticket, database::Sql};
use crate::repository::Usage;
use std::collections::HashMap;
use tokio_postgres::Row;

/// An upload reserves an eighth more than it has, so that it seldom needs to ask. It takes no more than this ahead.
const MOST_AHEAD: u64 = 64 << 20;
/// Nor more than one in this many of the bytes that are left of the quota.
const SHARE_AHEAD: u64 = 16;

fn usage(row: &Row) -> Result<Usage> {
    let number = |column| row.try_get::<_, i64>(column).map(|number| u64::try_from(number).unwrap_or(0));
    Ok(Usage { stored: number(0)?, batches: number(1)?, arriving: number(2)? })
}

/// It is one statement, so a batch that is being committed is counted either as stored or as arriving.
async fn usage_beside(sql: &Sql, sender: &str, ticket: Option<i64>) -> Result<Usage> {
    let query = "SELECT coalesce(sum(bytes), 0)::int8, coalesce(sum(batches), 0)::int8,
            (SELECT coalesce(sum(reserved), 0)::int8 FROM holds WHERE sender = $1 AND ticket IS DISTINCT FROM $2)
        FROM senders WHERE sender = $1";
    usage(&sql.row(query, &[&sender, &ticket]).await?)
}

/// Adds up the rows of connections that have ended.
pub async fn fold(sql: &Sql) -> Result<()> {
    let fold = "WITH ended AS (
            DELETE FROM senders WHERE writer <> 0 AND writer NOT IN (SELECT pid FROM pg_stat_activity) RETURNING *
        ) INSERT INTO senders AS s SELECT sender, 0, sum(batches), sum(bytes) FROM ended GROUP BY sender
        ON CONFLICT (sender, writer) DO UPDATE SET batches = s.batches + EXCLUDED.batches, bytes = s.bytes + EXCLUDED.bytes";
    sql.run(fold, &[]).await.map(drop)
}

impl Cluster {
    pub async fn usage(&self, sender: &str) -> Result<Usage> {
        self.settle_dropped().await?;
        let sender = &sender.to_ascii_lowercase();
        self.database.read(|sql| async move { usage_beside(&sql, sender, None).await }).await
    }

    pub async fn usages(&self) -> Result<HashMap<String, Usage>> {
        let query = "SELECT sum(bytes)::int8, sum(batches)::int8,
                (SELECT coalesce(sum(reserved), 0)::int8 FROM holds h WHERE h.sender = s.sender), sender
            FROM senders s GROUP BY sender HAVING sum(batches) > 0";
        let rows = self.database.read(|sql| async move { sql.rows(query, &[]).await }).await?;
        rows.iter().map(|row| Ok((row.try_get::<_, &str>(3)?.to_ascii_uppercase(), usage(row)?))).collect()
    }

    /// Returns what the ticket has reserved now: at least `length`, or nothing. A sender's uploads take turns at this.
    pub(super) async fn reserve(&self, ticket: &Ticket, sender: &str, length: u64, quota: u64) -> Result<u64> {
        let (sender, ticket) = (&sender.to_ascii_lowercase(), ticket.id);
        let reserve = self.database.tentative(|sql| async move {
            sql.take_turn("senders", sender.as_bytes()).await?;
            let left = quota.checked_sub(usage_beside(&sql, sender, Some(ticket)).await?.bytes() + length);
            let reserved = left.map_or(0, |left| length + (length / 8).min(left / SHARE_AHEAD).min(MOST_AHEAD));
            let update = "UPDATE holds SET sender = $2, reserved = $3 WHERE ticket = $1";
            match sql.run(update, &[&ticket, sender, &reserved.cast_signed()]).await? {
                0 => Err(Error::Fenced),
                _ => Ok(reserved),
            }
        });
        reserve.await
    }
}
