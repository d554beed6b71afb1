//! What open sessions have uploaded. Clients look at a file after sending it, often over another connection.

use super::{Entry, Folders, fetch::Fetches, history::History, selection};
use crate::{
    batch::{Arrival, Batch, BatchNumber, BidPattern, FlagFilter, Flags, MailboxId, Name, Selection},
    exchange::{Exchange, Refusal},
    repository::Lock,
};
use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use std::{
    collections::{HashMap, VecDeque},
    sync::{Arc, Weak},
};

/// How many uploads a session remembers.
const REMEMBERED: usize = 10_000;
/// Long enough for a client to check its upload, and short enough not to trip a poller of the same remote for long.
const SHARED_FOR: SignedDuration = SignedDuration::from_mins(1);

/// Enough to find one batch again.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Key {
    pub arrival: Arrival,
    pub number: BatchNumber,
    pub mailbox: MailboxId,
}

impl From<&Batch> for Key {
    fn from(batch: &Batch) -> Self {
        Self { arrival: batch.arrival, number: batch.number, mailbox: batch.mailbox.clone() }
    }
}

impl Key {
    pub fn selection(&self) -> Selection {
        selection(&self.mailbox, BidPattern::Number(self.number), FlagFilter::OFF)
    }

    pub async fn find(&self, exchange: &Exchange) -> Result<Option<Batch>, Refusal> {
        let page = exchange.repository.pages(self.selection()).next().await?;
        Ok(page.into_iter().flatten().find(|batch| batch.arrival == self.arrival))
    }
}

/// An uploaded file. One that is held is stored as JSON, in a note.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Sent {
    pub remote: Name,
    /// Where its sender put it.
    pub mailbox: MailboxId,
    pub name: String,
    /// The mailbox and name that its batches have, unless a card gave them others.
    pub filed_as: (MailboxId, String),
    pub bytes: u64,
    pub time: Timestamp,
    /// At least one.
    pub batches: Vec<Key>,
    /// The mailbox's own listing shows it.
    pub is_requestable: bool,
}

impl Sent {
    pub fn entry(&self) -> Entry {
        Entry { name: self.name.clone(), size: Some(self.bytes), time: self.time }
    }

    pub fn is_at(&self, mailbox: &MailboxId, name: &str) -> bool {
        self.name == name && self.mailbox == *mailbox
    }

    /// The same file, now that it consists of these batches.
    pub fn made_of<'a>(self, batches: impl Iterator<Item = &'a Batch> + Clone) -> Self {
        let is_listed =
            |batch: &Batch| FlagFilter::SENDABLE.admits(batch.flags) && self.is_at(&batch.mailbox, batch.name());
        Self { is_requestable: batches.clone().any(is_listed), batches: batches.map(Key::from).collect(), ..self }
    }
}

/// Until when the remote's other sessions list an upload that is made now.
pub fn listed_until(held: bool, now: Timestamp) -> Timestamp {
    if held { now } else { now.checked_add(SHARED_FOR).unwrap_or(now) }
}

/// An upload, as one session knows it.
pub struct Memory {
    pub sent: Sent,
    /// That session's listing shows it.
    pub is_listed: bool,
}

#[derive(Debug, Default)]
pub struct Outbox {
    pub(super) started: Timestamp,
    /// One session's uploads, oldest first, each with its `listed_until`.
    pub(super) uploads: Mutex<VecDeque<(Sent, Timestamp)>>,
    /// On a cluster, from its first upload: its name, and the lock that shows it to be open.
    pub standing: tokio::sync::Mutex<Option<(String, Lock)>>,
    pub(super) history: Mutex<History>,
}

/// What the sessions on this node share.
#[derive(Default)]
pub struct Sessions {
    /// Those of each remote's open sessions. A name is in at most one of them.
    outboxes: Mutex<HashMap<Name, Vec<Weak<Outbox>>>>,
    pub(super) fetches: Fetches,
}

impl Sessions {
    pub(super) fn open(&self, remote: &Name, started: Timestamp) -> Arc<Outbox> {
        let (outbox, mut all) = (Arc::new(Outbox { started, ..Outbox::default() }), self.outboxes.lock());
        let own = all.entry(remote.clone()).or_default();
        own.retain(|outbox| outbox.strong_count() > 0);
        own.push(Arc::downgrade(&outbox));
        outbox
    }

    fn of(&self, remote: &Name) -> Vec<Arc<Outbox>> {
        self.outboxes.lock().get(remote).into_iter().flatten().filter_map(Weak::upgrade).collect()
    }

    pub(super) fn forget(&self, remote: &Name, which: impl Fn(&Sent) -> bool) {
        self.of(remote).iter().for_each(|outbox| outbox.uploads.lock().retain(|(sent, _)| !which(sent)));
    }

    pub(super) fn remember(&self, outbox: &Outbox, sent: Sent, listed_until: Timestamp) {
        self.forget(&sent.remote, |earlier| earlier.is_at(&sent.mailbox, &sent.name));
        self.of(&sent.remote).iter().for_each(|outbox| outbox.note_filed(&sent));
        let mut outbox = outbox.uploads.lock();
        if outbox.len() == REMEMBERED {
            outbox.pop_front();
        }
        outbox.push_back((sent, listed_until));
    }
}

impl Folders {
    /// The sessions of ANONYMOUS are strangers to one another.
    pub(super) fn outboxes(&self) -> Vec<Arc<Outbox>> {
        if self.name.is_anonymous() { vec![self.outbox.clone()] } else { self.visit.exchange.sessions.of(&self.name) }
    }

    /// What the remote's open sessions have sent to a mailbox, under this name or any.
    async fn recall(&self, mailbox: &MailboxId, name: Option<&str>) -> Result<Vec<Memory>, Refusal> {
        let exchange = &self.visit.exchange;
        if exchange.shares_uploads(&self.name) {
            let start = name.map(|name| format!("{name}/")).unwrap_or_default();
            return Ok(Box::pin(exchange.recall(&self.outbox, &self.name, mailbox, &start)).await?);
        }
        let (now, mut found) = (exchange.clock.now(), Vec::new());
        let is_meant = |(sent, _): &&(Sent, Timestamp)| sent.is_at(mailbox, name.unwrap_or(&sent.name));
        for outbox in self.outboxes().into_iter().rev() {
            let is_own = Arc::ptr_eq(&outbox, &self.outbox);
            let memory = |(sent, until): &(Sent, _)| Memory { sent: sent.clone(), is_listed: is_own || now < *until };
            let uploads = outbox.uploads.lock();
            found.extend(
                uploads.iter().rev().filter(is_meant).take(if name.is_some() { 1 } else { REMEMBERED }).map(memory),
            );
        }
        found.reverse();
        Ok(found)
    }

    /// The file of this name that one of the remote's open sessions has sent.
    pub(super) async fn sent(&self, mailbox: &MailboxId, name: &str) -> Result<Option<Memory>, Refusal> {
        Ok(self.recall(mailbox, Some(name)).await?.pop())
    }

    /// The uploads that this session's listing of a mailbox shows.
    pub(super) async fn sent_to(&self, mailbox: &MailboxId) -> Result<Vec<Sent>, Refusal> {
        let listed = self.recall(mailbox, None).await?.into_iter().filter(|memory| memory.is_listed);
        Ok(listed.map(|memory| memory.sent).collect())
    }

    /// Forgets an upload that has been deleted.
    pub(super) async fn forget(&self, sent: &Sent) -> Result<(), Refusal> {
        let exchange = &self.visit.exchange;
        exchange.sessions.forget(&self.name, |other| other.is_at(&sent.mailbox, &sent.name));
        match exchange.sharing(None, &[sent]).await?.stale {
            stale if stale.is_empty() => Ok(()),
            stale => Ok(exchange.repository.keep_notes(stale).await?),
        }
    }

    pub(super) async fn has_fetched(&self, sent: &Sent) -> Result<bool, Refusal> {
        let batch = sent.batches[0].find(&self.visit.exchange).await?;
        Ok(batch.is_none_or(|batch| batch.flags.has(Flags::DELETED) || batch.sent_to.as_ref() == Some(&self.name)))
    }
}
