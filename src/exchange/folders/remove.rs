//! Deleting in the folder view. Where a name can mean several batches, it means the one whose loss costs nothing.

use super::{
    Folders, Place,
    sent::{Key, Sent},
};
use crate::{
    access::Right,
    batch::{Batch, FlagFilter, Flags, MailboxId},
    exchange::Refusal,
    message::{self, Failure},
    repository::{Activity, Function},
};

/// What a delete comes to.
enum Removal {
    /// With no batches, it succeeds and changes nothing.
    Delete(Vec<Key>),
    /// A waiting batch that the remote has neither sent nor fetched.
    DeleteUnread(Key),
    /// It succeeds, and the log says why the batch stays.
    Keep(Key, String),
    /// The same for a delete that made way for a file of this name, where it is less sure, so the console says it too.
    KeepAloud(Key, String),
    NoSuchFile,
}

impl Folders {
    /// Flags one file `D`.
    pub async fn remove(&self, from: &Place, path: &str) -> Result<(), Refusal> {
        let (mailbox, name) = &match self.place(from, path) {
            Ok(Place::File(mailbox, name)) => (mailbox, name),
            Ok(_) => return Err(Refusal::FOLDERS_STAY),
            Err(refusal) => return if self.remove_renamed(from, path).await? { Ok(()) } else { Err(refusal) },
        };
        if self.drop_held(mailbox, name).await? {
            return Ok(());
        }
        let sent = self.sent(mailbox, name).await?.map(|memory| memory.sent);
        let record = || Activity { mailbox: Some(mailbox.clone()), ..self.visit.detail(Function::Del) };
        let log_kept = |key: &Key, why: &str| {
            let record = Activity { number: Some(key.number), ..record().doing(Function::Statflg) };
            self.visit.log(record.saying(format_args!("not flagged D: {why}")));
        };
        let keys = match self.removal(mailbox, name, sent.clone()).await? {
            Removal::Delete(keys) => keys,
            Removal::DeleteUnread(key) => {
                self.delete(mailbox, name, &key).await?;
                self.outbox.note_unread_delete(mailbox, name, key, self.visit.exchange.clock.now());
                return Ok(());
            }
            Removal::Keep(key, why) => {
                log_kept(&key, &why);
                return Ok(());
            }
            Removal::KeepAloud(key, other) => {
                log_kept(&key, &format!("the delete of {name} makes way for another {other}"));
                self.visit.exchange.console.say(message::delete_undone(&key.mailbox, key.number, &self.name, &other));
                // To its sender a backup is gone.
                return match sent.filter(|_| other != *name) {
                    Some(backup) => self.forget(&backup).await,
                    None => Ok(()),
                };
            }
            Removal::NoSuchFile if self.remove_renamed(from, path).await? => return Ok(()),
            Removal::NoSuchFile => {
                // Only a remote that may delete there learns whether the file exists.
                self.visit.authorize(Right::Del, mailbox).map_err(|refusal| self.visit.refused(record(), refusal))?;
                self.visit.log(record().failed(Failure::NOT_FOUND));
                return Err(Refusal::NoBatches);
            }
        };
        for key in &keys {
            self.delete(mailbox, name, key).await?;
        }
        self.visit.exchange.sessions.forget(&self.name, |sent| keys.contains(&sent.batches[0]));
        match sent.filter(|sent| keys.contains(&sent.batches[0])) {
            Some(sent) => self.forget(&sent).await,
            None => Ok(()),
        }
    }

    async fn removal(&self, mailbox: &MailboxId, name: &str, sent: Option<Sent>) -> Result<Removal, Refusal> {
        let lately = |batch: &Batch| self.was_fetched_lately(batch);
        let is_there = |batch: &Batch| !batch.flags.has(Flags::DELETED);
        let (mut fetched, mut waiting) = (None, None);
        let sort = |batch: Batch| {
            if self.has_taken(&batch) {
                let both = fetched.take().into_iter().chain([batch]);
                fetched = both.max_by_key(|batch| (lately(batch), is_there(batch), batch.sent));
            } else if waiting.is_none() && self.is_offered(&batch) {
                waiting = Some(batch);
            }
            true
        };
        self.each_named(mailbox, name, FlagFilter::new("I", ""), sort).await?;
        let at_stake = sent.as_ref().map(|sent| sent.batches[0].clone()).or(waiting.as_ref().map(Key::from));
        // Clients clear up after a failed upload, and the batch that it left is flagged `I` already.
        if let (true, Some(key)) = (self.take_unfinished(mailbox, name), &at_stake) {
            return Ok(Removal::Keep(key.clone(), format!("the delete of {name} was for an upload that failed")));
        }
        if let Some((key, upload)) = at_stake.clone().zip(self.awaiting_name(mailbox, name, sent.as_ref())) {
            return Ok(Removal::Keep(key, format!("the delete of {name} makes way for {upload}")));
        }
        // A client that missed the answer to its rename repeats it, and takes the refusal to mean that the name is in use.
        let has_tried_rename = self.outbox.take_failed_rename(mailbox, name, self.visit.exchange.clock.now());
        if let Some(key) = at_stake.filter(|_| has_tried_rename) {
            return Ok(Removal::KeepAloud(key, name.into()));
        }
        if let Some(sent) = &sent
            && let Some(original) = self.backup_of(sent).await?
        {
            return Ok(Removal::KeepAloud(sent.batches[0].clone(), original));
        }
        let may_delete = self.may(Right::Del, mailbox);
        let if_granted = |batch: &Batch| Removal::Delete(Vec::from_iter(may_delete.then(|| batch.into())));
        Ok(match (fetched, sent, waiting) {
            (Some(batch), sent, waiting)
                if is_there(&batch) && (lately(&batch) || sent.is_none() && waiting.is_none()) =>
            {
                if_granted(&batch)
            }
            // A job that deletes whatever it has fetched does not mean to withdraw its own upload.
            (_, Some(sent), _) if self.outbox.has_read_back(&sent) => {
                Removal::Keep(sent.batches[0].clone(), format!("its sender deleted {name} after reading it back"))
            }
            (_, Some(sent), _) => Removal::Delete(sent.batches),
            // The client may not have had the answer to its first delete.
            (Some(batch), ..) if lately(&batch) => Removal::Delete(Vec::new()),
            (.., Some(batch)) if batch.flags.has(Flags::MULTXMIT) && batch.fetched_by.contains(&self.name) => {
                if_granted(&batch)
            }
            (.., Some(batch)) if batch.origin == self.name.as_str() => Removal::Delete(vec![Key::from(&batch)]),
            (.., Some(batch)) => Removal::DeleteUnread(Key::from(&batch)),
            _ => Removal::NoSuchFile,
        })
    }
}
