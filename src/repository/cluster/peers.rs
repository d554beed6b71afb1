//! What nodes see and hear of each other, and their locks.

use super::{Cluster, Result, Ticket};
use crate::repository::{Peer, Word};
use parking_lot::Mutex;
use std::{collections::HashSet, time::Duration};
use tokio::sync::broadcast;
use tokio_util::sync::CancellationToken;

/// PostgreSQL refuses a notification of 8,000 bytes.
const PIECE: usize = 7000;
const FIRST_LISTEN: Duration = Duration::from_secs(5);

/// Each begins with its place and their number. That also keeps PostgreSQL from dropping one that equals another.
fn in_pieces(mut text: &str) -> Vec<String> {
    let mut pieces = Vec::new();
    while let Some((piece, rest)) = (!text.is_empty()).then(|| text.split_at(text.floor_char_boundary(PIECE))) {
        pieces.push(piece);
        text = rest;
    }
    pieces.iter().enumerate().map(|(place, piece)| format!("{place} {} {piece}", pieces.len())).collect()
}

#[derive(Default)]
pub struct Hearing {
    pub has_begun: CancellationToken,
    pieces: Mutex<Vec<String>>,
}

impl Hearing {
    /// The whole text, with its last piece. One that lacks a piece is dropped.
    fn take(&self, notification: &str) -> Option<String> {
        let (mut fields, mut pieces) = (notification.splitn(3, ' '), self.pieces.lock());
        let (place, count) = (fields.next()?.parse::<usize>().ok()?, fields.next()?.parse::<usize>().ok()?);
        if place != pieces.len() {
            pieces.clear();
        }
        if place == pieces.len() {
            pieces.push(fields.next()?.into());
        }
        (pieces.len() == count).then(|| std::mem::take(&mut *pieces).concat())
    }
}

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

    /// The pieces of one transaction reach a listener together and in order.
    pub async fn tell(&self, text: String) -> Result<()> {
        // A process that has just joined would miss the answers.
        let _ = tokio::time::timeout(FIRST_LISTEN, self.hearing.has_begun.cancelled()).await;
        let word = super::rows::json(&Word { id: self.id(), name: self.config.name.clone(), text });
        let pieces = &in_pieces(&word);
        let notify = "SELECT pg_notify($1, piece) FROM unnest($2::text[]) piece";
        self.database.tentative(|sql| async move { sql.run(notify, &[&self.identity, pieces]).await.map(drop) }).await
    }

    fn id(&self) -> u64 {
        self.lease.borrow().node.cast_unsigned()
    }

    pub(super) fn hear(&self, notification: &str) {
        if let Some(Ok(word)) = self.hearing.take(notification).map(|whole| serde_json::from_str::<Word>(&whole))
            && word.id != self.id()
        {
            let _ = self.words.send(word);
        }
    }

    pub fn heard(&self) -> broadcast::Receiver<Word> {
        self.words.subscribe()
    }
}

#[cfg(test)]
#[test]
fn a_long_text_is_heard_whole_or_not_at_all() {
    let (text, hearing) = ("€ ".repeat(5000), Hearing::default());
    let pieces = in_pieces(&text);
    assert!(pieces.len() == 3 && pieces.iter().all(|piece| piece.len() < 8000));
    let heard = [0, 2, 0, 1, 0, 1, 2, 1, 2].map(|place| hearing.take(&pieces[place]));
    assert_eq!(Vec::from_iter(heard.into_iter().flatten()), [text]);
}
