//! What a session has done, besides uploading, that changes the meaning of its later requests. It ends with the session.

use super::{
    Folders,
    sent::{Key, Outbox, Sent},
};
use crate::{
    batch::{Arrival, Batch, MailboxId},
    clock::age,
};
use jiff::{SignedDuration, Timestamp};
use std::collections::{HashSet, VecDeque};

/// How many of each kind of step a session remembers.
const FEW: usize = 100;
/// A client that deletes a file to upload its namesake does so at once.
const UPLOAD_FOLLOWS: SignedDuration = SignedDuration::from_mins(1);

#[derive(Debug, Default)]
pub struct History {
    has_downloaded: bool,
    /// The folders that it has made for fetched files.
    folders: VecDeque<String>,
    /// Its uploads that have begun and are not committed.
    unfinished: VecDeque<Sent>,
    /// Its own uploads that it has read.
    read_back: HashSet<Arrival>,
    /// Its deletes of files that were waiting for it, with their mailboxes and names.
    unread_deletes: VecDeque<(MailboxId, String, Key, Timestamp)>,
    /// The mailboxes and names onto which it has tried to rename a file that was not there.
    failed_renames: VecDeque<(MailboxId, String, Timestamp)>,
    /// The uploads that it has renamed, each with the name that it had.
    former_names: VecDeque<(Arrival, String)>,
}

impl Outbox {
    /// The latest such upload of this very session.
    pub fn find(&self, is_meant: impl Fn(&Sent) -> bool) -> Option<Sent> {
        self.uploads.lock().iter().map(|(sent, _)| sent).rfind(|sent| is_meant(sent)).cloned()
    }

    pub fn note_unfinished(&self, upload: &Sent) {
        let unfinished = &mut self.history.lock().unfinished;
        unfinished.truncate(FEW - 1);
        unfinished.push_front(upload.clone());
    }

    pub fn has_unfinished(&self, mailbox: &MailboxId, name: &str) -> bool {
        self.history.lock().unfinished.iter().any(|upload| upload.is_at(mailbox, name))
    }

    /// Forgets such uploads of this name, and tells whether there were any.
    fn take_unfinished(&self, mailbox: &MailboxId, name: &str) -> bool {
        let unfinished = &mut self.history.lock().unfinished;
        let before = unfinished.len();
        unfinished.retain(|upload| !upload.is_at(mailbox, name));
        unfinished.len() < before
    }

    /// An upload has been committed or renamed, so it is a new file to this session.
    pub fn note_filed(&self, sent: &Sent) {
        self.take_unfinished(&sent.mailbox, &sent.name);
        self.history.lock().read_back.remove(&sent.batches[0].arrival);
    }

    pub fn note_download(&self) {
        self.history.lock().has_downloaded = true;
    }

    pub fn note_read_back(&self, batch: &Batch) {
        let remembered = HashSet::<_>::from_iter(self.uploads.lock().iter().map(|(sent, _)| sent.batches[0].arrival));
        let read_back = &mut self.history.lock().read_back;
        read_back.retain(|arrival| remembered.contains(arrival));
        read_back.insert(batch.arrival);
    }

    pub fn has_read_back(&self, sent: &Sent) -> bool {
        self.history.lock().read_back.contains(&sent.batches[0].arrival)
    }

    /// Tells whether the session may make it.
    pub fn make_folder(&self, path: &str) -> bool {
        let mut history = self.history.lock();
        if history.has_downloaded {
            history.folders.truncate(FEW - 1);
            history.folders.push_front(path.into());
        }
        history.has_downloaded
    }

    pub fn has_made(&self, path: &str) -> bool {
        self.history.lock().folders.iter().any(|folder| folder == path)
    }

    pub fn note_unread_delete(&self, mailbox: &MailboxId, name: &str, batch: Key, now: Timestamp) {
        let deletes = &mut self.history.lock().unread_deletes;
        deletes.truncate(FEW - 1);
        deletes.push_front((mailbox.clone(), name.into(), batch, now));
    }

    pub fn note_failed_rename(&self, mailbox: MailboxId, name: String, now: Timestamp) {
        let renames = &mut self.history.lock().failed_renames;
        renames.truncate(FEW - 1);
        renames.push_front((mailbox, name, now));
    }

    /// Forgets such renames onto this name, and tells whether one was just now.
    pub fn take_failed_rename(&self, mailbox: &MailboxId, name: &str, now: Timestamp) -> bool {
        let renames = &mut self.history.lock().failed_renames;
        renames.retain(|(.., time)| age(*time, now) < UPLOAD_FOLLOWS);
        let before = renames.len();
        renames.retain(|(place, file, _)| place != mailbox || file != name);
        renames.len() < before
    }

    pub fn note_former_name(&self, sent: &Sent) {
        let names = &mut self.history.lock().former_names;
        names.truncate(FEW - 1);
        names.push_front((sent.batches[0].arrival, sent.name.clone()));
    }
}

impl Folders {
    /// Whether the remote's latest upload of this name has failed, and not been deleted since.
    pub(super) fn take_unfinished(&self, mailbox: &MailboxId, name: &str) -> bool {
        self.outboxes().iter().filter(|outbox| outbox.take_unfinished(mailbox, name)).count() > 0
    }

    /// The name that an upload had before one of the remote's sessions renamed it.
    pub(super) fn former_name(&self, sent: &Sent) -> Option<String> {
        self.outboxes().iter().find_map(|outbox| {
            let names = &outbox.history.lock().former_names;
            names.iter().find(|(arrival, _)| *arrival == sent.batches[0].arrival).map(|(_, name)| name.clone())
        })
    }

    /// The unread files of this name that the remote's sessions have just deleted.
    pub(super) fn take_unread_deletes(&self, mailbox: &MailboxId, name: &str) -> Vec<Key> {
        let (now, mut found) = (self.visit.exchange.clock.now(), Vec::new());
        for outbox in self.outboxes() {
            outbox.history.lock().unread_deletes.retain(|(place, file, batch, time)| {
                let is_meant = place == mailbox && file == name && age(*time, now) < UPLOAD_FOLLOWS;
                found.extend(is_meant.then(|| batch.clone()));
                !is_meant
            });
        }
        found
    }
}
