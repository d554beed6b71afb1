//! What open sessions have uploaded. Clients look at a file after sending it, often over another connection.

use super::{Entry, Folders, selection};
use crate::{
    batch::{Arrival, Batch, BatchNumber, BidPattern, FlagFilter, Flags, MailboxId, Name, Selection},
    exchange::{Exchange, Refusal},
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

/// One session's uploads, oldest first, each with the time until which the remote's other sessions list it.
#[derive(Debug, Default)]
pub struct Outbox(Mutex<VecDeque<(Sent, Timestamp)>>);

/// The outboxes of each remote's open sessions. A name is in at most one of them.
#[derive(Default)]
pub struct Sessions(Mutex<HashMap<Name, Vec<Weak<Outbox>>>>);

impl Sessions {
    pub(super) fn open(&self, remote: &Name) -> Arc<Outbox> {
        let (outbox, mut all) = (Arc::<Outbox>::default(), self.0.lock());
        let own = all.entry(remote.clone()).or_default();
        own.retain(|outbox| outbox.strong_count() > 0);
        own.push(Arc::downgrade(&outbox));
        outbox
    }

    fn of(&self, remote: &Name) -> Vec<Arc<Outbox>> {
        self.0.lock().get(remote).into_iter().flatten().filter_map(Weak::upgrade).collect()
    }

    pub(super) fn forget(&self, remote: &Name, which: impl Fn(&Sent) -> bool) {
        self.of(remote).iter().for_each(|outbox| outbox.0.lock().retain(|(sent, _)| !which(sent)));
    }

    pub(super) fn remember(&self, outbox: &Outbox, sent: Sent, held: bool, now: Timestamp) {
        self.forget(&sent.remote, |earlier| earlier.is_at(&sent.mailbox, &sent.name));
        let mut outbox = outbox.0.lock();
        if outbox.len() == REMEMBERED {
            outbox.pop_front();
        }
        outbox.push_back((sent, if held { now } else { now.checked_add(SHARED_FOR).unwrap_or(now) }));
    }
}

impl Folders {
    /// The sessions of ANONYMOUS are strangers to one another.
    fn outboxes(&self) -> Vec<Arc<Outbox>> {
        if self.name.is_anonymous() { vec![self.outbox.clone()] } else { self.visit.exchange.sessions.of(&self.name) }
    }

    /// The file of this name that one of the remote's open sessions has sent.
    pub(super) fn sent(&self, mailbox: &MailboxId, name: &str) -> Option<Sent> {
        let outboxes = self.outboxes();
        outboxes.iter().find_map(|outbox| {
            outbox.0.lock().iter().map(|(sent, _)| sent).rfind(|sent| sent.is_at(mailbox, name)).cloned()
        })
    }

    /// Whether this session's listing shows the upload.
    pub(super) fn lists(&self, sent: &Sent) -> bool {
        self.sent_to(&sent.mailbox).iter().any(|listed| listed.name == sent.name)
    }

    /// The uploads that this session's listing of a mailbox shows.
    pub(super) fn sent_to(&self, mailbox: &MailboxId) -> Vec<Sent> {
        let (now, mut found) = (self.visit.exchange.clock.now(), Vec::new());
        for outbox in self.outboxes() {
            let is_own = Arc::ptr_eq(&outbox, &self.outbox);
            let shown = |(sent, until): &&(Sent, Timestamp)| sent.mailbox == *mailbox && (is_own || now < *until);
            found.extend(outbox.0.lock().iter().filter(shown).map(|(sent, _)| sent.clone()));
        }
        found
    }

    pub(super) async fn has_fetched(&self, sent: &Sent) -> Result<bool, Refusal> {
        let batch = sent.batches[0].find(&self.visit.exchange).await?;
        Ok(batch.is_none_or(|batch| batch.flags.has(Flags::DELETED) || batch.sent_to.as_ref() == Some(&self.name)))
    }
}
