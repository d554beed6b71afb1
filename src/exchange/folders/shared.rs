//! On a cluster, what open sessions have uploaded is kept in notes, since a client's next connection may reach another node.
//!
//! A note is committed with its upload. It counts while its session holds a lock, so it ends with the session or the
//! node, and is swept up later.

use super::sent::{Memory, Outbox, Sent};
use crate::{
    batch::{MailboxId, Name},
    exchange::Exchange,
    repository::{Note, Result},
    site,
};
use jiff::Timestamp;
use std::collections::{BTreeSet, HashSet};

const KEYS: &str = "cluster/sent/";
/// The most notes that are read at once.
const MOST: usize = 20_000;
const LATE_TRIES: usize = 3;

/// A note's key is these, a slash, and its session. No name holds a slash.
fn path(remote: &Name, mailbox: &MailboxId, name: &str) -> String {
    format!("{KEYS}{remote}/{mailbox}/{name}")
}

fn lock_name(session: &str) -> String {
    format!("session/{session}")
}

fn lock_of(key: &str) -> String {
    lock_name(key.rsplit('/').next().unwrap_or_default())
}

/// What an upload, a rename or a deletion must write.
#[derive(Clone, Default)]
pub(super) struct Sharing {
    pub stale: Vec<Note>,
    session: Option<String>,
}

impl Sharing {
    pub fn notes(&self, sent: &Sent, listed_until: Timestamp) -> Vec<Note> {
        let note = |session| Note {
            key: format!("{}/{session}", path(&sent.remote, &sent.mailbox, &sent.name)),
            value: Some(serde_json::json!((sent, listed_until)).to_string()),
        };
        self.stale.iter().cloned().chain(self.session.as_ref().map(note)).collect()
    }
}

impl Exchange {
    /// The sessions of ANONYMOUS are strangers to one another.
    pub(super) fn shares_uploads(&self, remote: &Name) -> bool {
        self.repository.node_name().is_some() && !remote.is_anonymous()
    }

    async fn open_sessions(&self, notes: &[(String, String)]) -> Result<HashSet<String>> {
        let locks = Vec::from_iter(BTreeSet::from_iter(notes.iter().map(|(key, _)| lock_of(key))));
        Ok(HashSet::from_iter(if locks.is_empty() { locks } else { self.repository.held_locks(locks).await? }))
    }

    /// The files whose name and a slash begin with `start`, oldest first.
    pub(super) async fn recall(
        &self,
        own: &Outbox,
        remote: &Name,
        mailbox: &MailboxId,
        start: &str,
    ) -> Result<Vec<Memory>> {
        let notes = self.repository.notes(path(remote, mailbox, start), MOST).await?;
        let (open, now) = (self.open_sessions(&notes).await?, self.clock.now());
        let own = own.standing.lock().await.as_ref().map(|(session, _)| lock_name(session));
        let memory = |(key, note): &(String, String)| {
            let (is_own, (sent, until)) =
                (own == Some(lock_of(key)), serde_json::from_str::<(_, Timestamp)>(note).ok()?);
            (is_own || open.contains(&lock_of(key))).then_some(Memory { sent, is_listed: is_own || now < until })
        };
        let mut found = Vec::from_iter(notes.iter().filter_map(memory));
        found.sort_by_key(|memory| memory.sent.time);
        Ok(found)
    }

    /// Prepares to forget the files at these places and, given its outbox, to remember a session's new one.
    pub(super) async fn sharing(&self, outbox: Option<&Outbox>, places: &[&Sent]) -> Result<Sharing> {
        let mut sharing = Sharing::default();
        for Sent { remote, mailbox, name, .. } in places {
            if !self.shares_uploads(remote) {
                return Ok(sharing);
            }
            let notes = self.repository.notes(path(remote, mailbox, name) + "/", MOST).await?;
            sharing.stale.extend(notes.into_iter().map(|(key, _)| Note { key, value: None }));
        }
        if let Some(outbox) = outbox {
            let mut standing = outbox.standing.lock().await;
            if standing.as_ref().is_none_or(|(_, lock)| !lock.is_held()) {
                let session = standing.as_ref().map_or_else(|| site::random_text(16), |(session, _)| session.clone());
                let lock = self.repository.lock(&lock_name(&session), usize::MAX).await?;
                *standing = lock.map(|lock| (session, lock));
            }
            sharing.session = standing.as_ref().map(|(session, _)| session.clone());
        }
        Ok(sharing)
    }

    /// For an upload that was committed just as the database came back. A client that cannot find it would send it again.
    pub(super) async fn share_late(&self, outbox: &Outbox, sent: &Sent, listed_until: Timestamp) {
        for _ in 0..LATE_TRIES {
            if let Ok(sharing) = self.sharing(Some(outbox), &[sent]).await
                && self.repository.keep_notes(sharing.notes(sent, listed_until)).await.is_ok()
            {
                return;
            }
            self.repository.changed_elsewhere().await;
        }
    }

    /// Removes the notes of sessions that have ended.
    pub async fn sweep_uploads(&self) -> Result<()> {
        let mut from = String::from(KEYS);
        while let Some(notes) = self.repository.next_notes(KEYS, &mut from, MOST).await? {
            let open = self.open_sessions(&notes).await?;
            let ended = notes.into_iter().filter(|(key, _)| !open.contains(&lock_of(key)));
            let ended = Vec::from_iter(ended.map(|(key, _)| Note { key, value: None }));
            if !ended.is_empty() {
                self.repository.keep_notes(ended).await?;
            }
        }
        Ok(())
    }
}
