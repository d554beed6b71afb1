//! What nodes see and hear of each other, and their locks.

use super::{Cluster, Result, Ticket};
use crate::repository::{Peer, Word};
use std::time::Duration;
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

    pub fn announce(&self, report: String) {
        self.report.send_if_modified(|old| std::mem::replace(old, report.clone()) != report);
    }

    pub async fn peers(&self) -> Result<Vec<Peer>> {
        let node = self.lease.borrow().node;
        let others = "SELECT id, name, joined, extract(epoch FROM now() - renewed)::float8, report
                      FROM nodes WHERE role = 'Server' AND id <> $1 ORDER BY name, id";
        let rows = self.database.read(|sql| async move { sql.rows(others, &[&node]).await }).await?;
        let peer = |row: &tokio_postgres::Row| {
            Ok(Peer {
                id: row.try_get::<_, i64>(0)?.cast_unsigned(),
                name: row.try_get(1)?,
                joined: row.try_get(2)?,
                silent: Duration::try_from_secs_f64(row.try_get(3)?).unwrap_or_default(),
                report: row.try_get(4)?,
            })
        };
        rows.iter().map(peer).collect()
    }

    /// PostgreSQL refuses a notification of 8,000 bytes.
    pub async fn tell(&self, texts: Vec<String>) -> Result<()> {
        let (id, name) = (self.lease.borrow().node.cast_unsigned(), &self.config.name);
        // It also drops one that equals another in its transaction, so each has its place in front.
        let word = |(place, text)| format!("{place} {}", super::rows::json(&Word { id, name: name.clone(), text }));
        let words = &Vec::from_iter(texts.into_iter().enumerate().map(word));
        let notify = "SELECT pg_notify($1, word) FROM unnest($2::text[]) word";
        self.database.tentative(|sql| async move { sql.run(notify, &[&self.identity, words]).await.map(drop) }).await
    }

    pub(super) fn hear(&self, notification: &str) {
        if let Some(Ok(word)) = notification.split_once(' ').map(|(_, word)| serde_json::from_str::<Word>(word))
            && word.id != self.lease.borrow().node.cast_unsigned()
        {
            let _ = self.words.send(word);
        }
    }

    pub fn heard(&self) -> broadcast::Receiver<Word> {
        self.words.subscribe()
    }
}
