//! What nodes see and hear of each other, and their locks.
//!
//! A message is a row for each recipient, which deletes it as it reads it. A notification says nothing but that it is
//! time to look, since any role of the database can send one, and listen.

use super::{Cluster, Result, Ticket, connection::Connection};
use crate::repository::{Peer, Word};
use std::{collections::HashSet, time::Duration};
use tokio::sync::broadcast;

impl Cluster {
    pub async fn lock(&self, name: &str, most: usize) -> Result<Option<Ticket>> {
        self.settle_dropped().await?;
        let (ticket, most) = (self.ticket()?, i64::try_from(most).unwrap_or(i64::MAX));
        let (id, node, name) = (ticket.id, ticket.node, &super::rows::storable(name));
        let take = "INSERT INTO locks SELECT $1, $2, $3 WHERE (SELECT count(*) FROM locks WHERE name = $3) < $4";
        let taken = self.database.durable(|sql| async move {
            sql.take_turn("locks", name.as_bytes()).await?;
            sql.run(take, &[&id, &node, name, &most]).await
        });
        if taken.await? == 0 {
            ticket.spent();
            return Ok(None);
        }
        Ok(Some(ticket))
    }

    pub async fn held_locks(&self, names: Vec<String>) -> Result<Vec<String>> {
        self.settle_dropped().await?;
        let (held, names) = ("SELECT DISTINCT name FROM locks WHERE name = ANY ($1)", &names);
        let rows = self.database.read(|sql| async move { sql.rows(held, &[names]).await }).await?;
        rows.iter().map(|row| Ok(row.try_get(0)?)).collect()
    }

    pub async fn locks(&self, prefix: &str) -> Result<HashSet<String>> {
        self.settle_dropped().await?;
        let (held, prefix) = ("SELECT name FROM locks WHERE name >= $1 AND starts_with(name, $1)", &prefix);
        let rows = self.database.read(|sql| async move { sql.rows(held, &[prefix]).await }).await?;
        rows.iter().map(|row| Ok(row.try_get(0)?)).collect()
    }

    pub fn announce(&self, report: String) {
        self.report.send_if_modified(|old| std::mem::replace(old, report.clone()) != report);
    }

    pub async fn peers(&self) -> Result<Vec<Peer>> {
        let node = self.lease.borrow().node;
        let others = "SELECT id, name, extract(epoch FROM now() - renewed)::float8, report
                      FROM nodes WHERE role = 'Server' AND id <> $1 ORDER BY name, id";
        let rows = self.database.read(|sql| async move { sql.rows(others, &[&node]).await }).await?;
        let peer = |row: &tokio_postgres::Row| {
            Ok(Peer {
                id: row.try_get::<_, i64>(0)?.cast_unsigned(),
                name: row.try_get(1)?,
                silent: Duration::try_from_secs_f64(row.try_get(2)?).unwrap_or_default(),
                report: row.try_get(3)?,
            })
        };
        rows.iter().map(peer).collect()
    }

    /// A node of format 1 would never read it.
    pub async fn tell(&self, text: String) -> Result<()> {
        let node = self.lease.borrow().node;
        let word = &super::rows::json(&Word { id: node.cast_unsigned(), name: self.config.name.clone(), text });
        let send = "WITH sent AS (
                INSERT INTO messages (recipient, body) SELECT id, $2 FROM nodes WHERE id <> $1 AND format > 1 RETURNING 1
            ) SELECT pg_notify($3, '') WHERE EXISTS (SELECT FROM sent)";
        let send = self.database.tentative(|sql| async move { sql.run(send, &[&node, word, &self.identity]).await });
        send.await.map(drop)
    }

    pub(super) async fn read_messages(&self, sql: &Connection) -> Result<()> {
        let take =
            "WITH read AS (DELETE FROM messages WHERE recipient = $1 RETURNING *) SELECT body FROM read ORDER BY id";
        let node = self.lease.borrow().node;
        for row in sql.in_session(sql.rows(take, &[&node])).await? {
            if let Ok(word) = serde_json::from_str(row.try_get(0)?) {
                let _ = self.words.send(word);
            }
        }
        Ok(())
    }

    pub fn heard(&self) -> broadcast::Receiver<Word> {
        self.words.subscribe()
    }
}
