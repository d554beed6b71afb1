//! Deletes that only make way for an upload. On a file system a client must remove `pay.csv` before it can rename its
//! upload to that name. Here an upload overwrites nothing, so such a delete must not cost the earlier batch.
//!
//! A delete cannot always be told from a real one when it comes: the temporary name may be any, and some clients delete
//! before they upload. So it takes effect at once, with a note in the same transaction, and the rename undoes it.

use super::{
    Folders, recent,
    sent::{Key, Sent},
};
use crate::{
    access::Right,
    batch::{Batch, Flags, MailboxId, Name},
    clock::age,
    exchange::{Exchange, Refusal, Visit},
    message::{self, Failure},
    repository::{self, Activity, Function, Note},
};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

/// A delete can have made way for an upload that began before it, or at most this long after.
const UPLOAD_FOLLOWS: SignedDuration = SignedDuration::from_hours(1);
/// How long a rule waits to see whether a delete is undone.
const RENAME_FOLLOWS: SignedDuration = SignedDuration::from_mins(1);
/// The most batches of one name that one rename brings back.
const MOST: usize = 10_000;

#[derive(Clone, Serialize, Deserialize)]
struct Deletion {
    time: Timestamp,
    remote: Name,
    deleted: Key,
}

impl Exchange {
    /// Whether a partner has deleted this batch so lately that a rename may be about to undo it.
    pub async fn may_be_restored(&self, batch: &Batch) -> repository::Result<bool> {
        if !batch.flags.has(Flags::DELETED) {
            return Ok(false);
        }
        let key = format!("{}{}", recent::deletions(&batch.mailbox, batch.name()), batch.arrival.0);
        let deletion: Option<Deletion> = self.repository.json_note(&key).await?;
        Ok(deletion.is_some_and(|deletion| age(deletion.time, self.clock.now()) < RENAME_FOLLOWS))
    }
}

impl Folders {
    /// The upload under a temporary name that this session has yet to rename to `name`, if it is later than `sent`.
    pub(super) fn awaiting_name(&self, mailbox: &MailboxId, name: &str, sent: Option<&Sent>) -> Option<String> {
        let names = &self.remote.temp_names;
        // `pay.csv.4f2a.partial` is meant for `pay.csv` too.
        let is_meant = |own: &Sent| {
            names.is_temporary(&own.name)
                && (own.name.starts_with(&format!("{name}.")) || names.final_name(&own.name) == name)
                && sent.is_none_or(|sent| sent.batches[0].arrival < own.batches[0].arrival)
        };
        self.outbox.find(|own| own.mailbox == *mailbox && is_meant(own)).map(|own| own.name)
    }

    /// The name that `sent` has given up to a later upload, if it is now a backup such as `pay.bak` or `pay.csv~`.
    pub(super) async fn backup_of(&self, sent: &Sent) -> Result<Option<String>, Refusal> {
        let Some(name) = self.former_name(sent) else { return Ok(None) };
        let stem = name.rsplit_once('.').map(|(stem, _)| stem).filter(|stem| !stem.is_empty()).unwrap_or(&name);
        if sent.name == name || !sent.name.contains(stem) {
            return Ok(None);
        }
        let is_taken = self.awaiting_name(&sent.mailbox, &name, Some(sent)).is_some()
            || self.sent(&sent.mailbox, &name).await?.is_some();
        Ok(is_taken.then_some(name))
    }

    /// Tells the operator of a deleted batch that has reached nobody.
    fn warn_if_unused(&self, batch: &Batch) {
        let (console, Batch { mailbox, number, flags, .. }) = (&self.visit.exchange.console, batch);
        let is_for_many = flags.has(Flags::MULTXMIT);
        if flags.has(Flags::TRANSMITTED) || is_for_many && batch.fetched_by.contains(&self.name) {
            return;
        }
        let is_used = flags.has(Flags::EXTRACTED)
            || !batch.delivered_to.is_empty()
            || is_for_many && !batch.fetched_by.is_empty();
        if batch.origin != self.name.as_str() {
            console.say(message::deleted_unread(mailbox, number, batch.name(), &self.name));
        } else if !is_used {
            console.say(message::upload_withdrawn(mailbox, number, batch.name(), &self.name));
        }
    }

    /// Flags one batch of the file `name` as deleted.
    pub(super) async fn delete(&self, mailbox: &MailboxId, name: &str, batch: &Key) -> Result<(), Refusal> {
        let (visit, exchange) = (&self.visit, &self.visit.exchange);
        let record = Activity { mailbox: Some(batch.mailbox.clone()), ..visit.detail(Function::Del) };
        let deletion = Deletion { time: exchange.clock.now(), remote: self.name.clone(), deleted: batch.clone() };
        let note = recent::note(format!("{}{}", recent::deletions(mailbox, name), batch.arrival.0), &deletion);
        let flag = |batch: &mut Batch| {
            let was_there = !batch.flags.has_any(Flags::DELETED | Flags::HELD);
            batch.flags = batch.flags | Flags::DELETED;
            was_there
        };
        let delete = async {
            visit.authorize_request(Right::Del, &batch.mailbox).await?;
            Ok(exchange.repository.amend(vec![batch.arrival], flag, move |_| vec![note.clone()]).await?)
        };
        let deleted = delete.await.map_err(|refusal| visit.refused(record.clone(), refusal))?;
        let Some(deleted) = deleted.into_iter().flatten().next() else {
            visit.log(record.failed(Failure::NOT_FOUND));
            return Err(Refusal::NoBatches);
        };
        visit.log(record.of(Function::Del, &deleted));
        self.warn_if_unused(&deleted);
        Ok(())
    }

    /// An upload straight to its name begins. Mirroring clients delete a namesake just before, though it was waiting for
    /// them and they have never read it. A remote that replaces its own upload so means it, and that stays deleted.
    pub(super) async fn restore_unread(&self, mailbox: &MailboxId, name: &str) -> Result<(), Refusal> {
        for batch in self.take_unread_deletes(mailbox, name) {
            let key = format!("{}{}", recent::deletions(mailbox, name), batch.arrival.0);
            self.visit.restore(key, &batch, &self.name, name).await?;
        }
        Ok(())
    }
}

impl Visit {
    /// Undoes the remote's deletes of this name, because an upload that began at `began` is about to get it.
    /// It comes before the rename, so a crash between the two loses nothing.
    pub(super) async fn restore_namesakes(
        &self,
        remote: &Name,
        mailbox: &MailboxId,
        name: &str,
        began: Timestamp,
    ) -> repository::Result<()> {
        for (key, note) in self.exchange.repository.notes(recent::deletions(mailbox, name), MOST).await? {
            if let Ok(deletion) = serde_json::from_str::<Deletion>(&note)
                && deletion.remote == *remote
                && began.duration_since(deletion.time) <= UPLOAD_FOLLOWS
            {
                self.restore(key, &deletion.deleted, remote, name).await?;
            }
        }
        Ok(())
    }

    async fn restore(&self, key: String, batch: &Key, remote: &Name, name: &str) -> repository::Result<()> {
        let (exchange, forget) = (&self.exchange, Note { key, value: None });
        let unflag = |batch: &mut Batch| {
            let was_deleted = batch.flags.has(Flags::DELETED);
            batch.flags = batch.flags.without(Flags::DELETED);
            was_deleted
        };
        let notes = vec![forget.clone()];
        let restored = exchange.repository.amend(vec![batch.arrival], unflag, move |_| notes.clone()).await?;
        let Some(restored) = restored.into_iter().flatten().next() else {
            // An operator has restored or erased it meanwhile.
            return exchange.repository.keep_note(forget).await;
        };
        let text = format!("OFF=D: its delete made way for another {name}");
        self.log(self.detail(Function::Statflg).of(Function::Statflg, &restored).saying(text));
        if !restored.flags.has(Flags::TRANSMITTED) {
            exchange.console.say(message::delete_undone(&restored.mailbox, restored.number, remote, name));
        }
        Ok(())
    }
}
