//! What a remote has just fetched. It has left the listing, but clients still ask for its size and time, and move it to
//! `name.done` or `done/name`. Such a rename changes only what that remote sees: the batch keeps its name.

use super::{Entry, Folders, Place, recent, sent::Key};
use crate::{
    access::Right,
    batch::{Batch, FlagFilter, Flags, MailboxId},
    clock::age,
    exchange::Refusal,
    repository::{Function, Note},
};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use std::collections::HashSet;

/// For this long after a download, deleting or renaming its name means that batch and not a later one of the same name.
const FOLLOWS: SignedDuration = SignedDuration::from_hours(1);
/// How long a session that began after the download can look at it. It may be a poller that asks for the next file.
const SHOWN_TO_LATER_SESSIONS: SignedDuration = SignedDuration::from_mins(1);

/// How long FTP's MLSD still shows it, and how many such files at most.
const IN_MLSD: SignedDuration = SignedDuration::from_secs(10);
const MOST_IN_MLSD: usize = 10_000;
/// The most renames that the listing of a made folder looks at.
const MOST_MOVED: usize = 10_000;

#[derive(Serialize, Deserialize)]
struct Downloaded {
    time: Timestamp,
    batch: Key,
    /// As the client asked for it.
    name: String,
}

#[derive(Serialize, Deserialize)]
struct Renamed {
    time: Timestamp,
    batch: Key,
    /// From the root.
    path: String,
}

impl Folders {
    pub(super) fn has_taken(&self, batch: &Batch) -> bool {
        batch.flags.has(Flags::TRANSMITTED) && batch.sent_to.as_ref() == Some(&self.name)
    }

    fn is_within(&self, time: Timestamp, limit: SignedDuration) -> bool {
        age(time, self.visit.exchange.clock.now()) < limit
    }

    pub(super) fn was_fetched_lately(&self, batch: &Batch) -> bool {
        batch.sent.is_some_and(|sent| self.is_within(sent, FOLLOWS))
    }

    /// Whether this session still sees what the remote did at that time.
    fn still_sees(&self, time: Timestamp) -> bool {
        // A batch's times are stored to the millisecond.
        let was_open = self.visit.started.as_millisecond() <= time.as_millisecond();
        self.is_within(time, if was_open { FOLLOWS } else { SHOWN_TO_LATER_SESSIONS })
    }

    async fn renaming(&self, key: String) -> Result<Option<Renamed>, Refusal> {
        Ok(self.visit.exchange.repository.json_note(&key).await?)
    }

    /// The latest batch of this name that the remote has lately fetched, and neither deleted nor renamed.
    pub(super) async fn fetched(&self, mailbox: &MailboxId, name: &str) -> Result<Option<Batch>, Refusal> {
        let mut latest: Option<Batch> = None;
        self.each_named(mailbox, name, FlagFilter::new("I", "T"), |batch| {
            if self.has_taken(&batch) && self.was_fetched_lately(&batch) {
                latest = latest.take().into_iter().chain([batch]).max_by_key(|batch| batch.sent);
            }
            true
        })
        .await?;
        let Some(batch) = latest else { return Ok(None) };
        Ok(self.keeps_name(&batch).await?.then_some(batch))
    }

    /// Whether the remote has neither deleted nor renamed a batch since it fetched it.
    async fn keeps_name(&self, batch: &Batch) -> Result<bool, Refusal> {
        if batch.flags.has(Flags::DELETED) {
            return Ok(false);
        }
        let renamed = self.renaming(recent::new_name(&self.name, batch.arrival)).await?;
        Ok(renamed.is_none_or(|renamed| Some(renamed.time) < batch.sent))
    }

    pub(super) async fn stat_fetched(&self, mailbox: &MailboxId, name: &str) -> Result<Entry, Refusal> {
        match self.fetched(mailbox, name).await? {
            Some(batch) if batch.sent.is_some_and(|sent| self.still_sees(sent)) => self.file(&batch, name.into()).await,
            _ => Err(Refusal::NoBatches),
        }
    }

    /// The note, to be kept with a batch's delivery, that `list_with_fetched` finds.
    pub(super) fn download_note(&self, batch: &Batch, name: &str) -> Note {
        let time = self.visit.exchange.clock.now();
        let key = format!("{}{}", recent::downloads(&self.name, &batch.mailbox, Some(time)), batch.arrival.0);
        recent::note(key, &Downloaded { time, batch: batch.into(), name: name.into() })
    }

    /// A listing that also has the files fetched by FTP moments ago, while a session from that time is open. For clients
    /// such as rclone, whose only way to look at a file before they delete it is to list its folder with MLSD.
    pub async fn list_with_fetched(&self, place: &Place) -> Result<Vec<Entry>, Refusal> {
        let (exchange, mut entries) = (&self.visit.exchange, self.list(place).await?);
        let Place::Mailbox(mailbox) = place else { return Ok(entries) };
        if !self.may(Right::Dir, mailbox) || self.name.is_anonymous() {
            return Ok(entries);
        }
        // Beside a waiting namesake an upload is listed with its number. rclone would miss it, and send it again.
        let names = HashSet::<_>::from_iter(entries.iter().map(|entry| entry.name.clone()));
        for sent in self.sent_to(mailbox).await? {
            let is_numbered = names.contains(&format!("{}.#{}", sent.name, sent.batches[0].number));
            if is_numbered && !names.contains(&sent.name) {
                entries.push(sent.entry());
            }
        }
        let now = exchange.clock.now();
        let oldest = self.outboxes().iter().map(|outbox| outbox.started).min();
        let [all, lately] = [None, oldest.max(now.checked_sub(IN_MLSD).ok())]
            .map(|since| recent::downloads(&self.name, mailbox, since));
        for (_, note) in exchange.repository.notes_from(all, lately, MOST_IN_MLSD).await? {
            if let Ok(Downloaded { batch, name, time }) = serde_json::from_str(&note)
                && self.is_within(time, IN_MLSD)
                && let Some(batch) = batch.find(exchange).await?
                && self.has_taken(&batch)
                && self.keeps_name(&batch).await?
                && entries.iter().all(|entry| entry.name != name)
            {
                entries.push(self.file(&batch, name).await?);
            }
        }
        Ok(entries)
    }

    /// The fetched batch that the remote has lately renamed to this path, and when.
    async fn renamed(&self, from: &Place, path: &str) -> Result<Option<(Batch, Timestamp)>, Refusal> {
        let Some(path) = from.absolute(path, &self.name.mailbox()) else { return Ok(None) };
        let renamed = self.renaming(recent::renamed_to(&self.name, &path)).await?;
        let Some(Renamed { batch, time, .. }) = renamed.filter(|renamed| self.is_within(renamed.time, FOLLOWS)) else {
            return Ok(None);
        };
        let latest = self.renaming(recent::new_name(&self.name, batch.arrival)).await?;
        if latest.is_none_or(|latest| latest.path != path) {
            return Ok(None);
        }
        let batch = batch.find(&self.visit.exchange).await?;
        Ok(batch.filter(|batch| !batch.flags.has(Flags::DELETED)).map(|batch| (batch, time)))
    }

    pub(super) async fn stat_renamed(&self, from: &Place, path: &str) -> Result<Entry, Refusal> {
        let found = self.renamed(from, path).await?.filter(|(_, time)| self.still_sees(*time));
        let (batch, _) = found.ok_or(Refusal::NoBatches)?;
        self.file(&batch, path.rsplit('/').next().unwrap_or(path).into()).await
    }

    /// The fetched files that the remote has moved to a folder of its making.
    pub(super) async fn moved_to(&self, folder: &str) -> Result<Vec<Entry>, Refusal> {
        let (keys, mut entries) = (recent::renamed_to(&self.name, &format!("{folder}/")), Vec::new());
        // The sessions of ANONYMOUS are strangers to one another.
        if self.name.is_anonymous() {
            return Ok(entries);
        }
        for (key, _) in self.visit.exchange.repository.notes(keys.clone(), MOST_MOVED).await? {
            let Some(name) = key.strip_prefix(&keys).filter(|name| !name.contains('/')) else { continue };
            match self.stat_renamed(&Place::Root, &format!("{folder}/{name}")).await {
                Err(Refusal::NoBatches) => {}
                found => entries.push(found?),
            }
        }
        Ok(entries)
    }

    /// Deletes a fetched file by its new name, and tells whether there was one.
    pub(super) async fn remove_renamed(&self, from: &Place, path: &str) -> Result<bool, Refusal> {
        let Some((batch, _)) = self.renamed(from, path).await? else { return Ok(false) };
        // A batch for many is still listed under its own name, and others have yet to fetch it.
        if self.has_taken(&batch) && self.may(Right::Del, &batch.mailbox) {
            let path = from.absolute(path, &self.name.mailbox()).unwrap_or_default();
            self.delete(&self.name.mailbox(), &path, &Key::from(&batch)).await?;
        } else {
            let key = recent::new_name(&self.name, batch.arrival);
            let gone = Renamed { time: self.visit.exchange.clock.now(), batch: Key::from(&batch), path: String::new() };
            self.visit.exchange.repository.keep_note(recent::note(key, &gone)).await?;
        }
        Ok(true)
    }

    /// The batch that the remote has fetched and now calls by this path.
    pub(super) async fn fetched_at(&self, from: &Place, path: &str) -> Result<Option<Batch>, Refusal> {
        if let Ok(Place::File(mailbox, name)) = self.place(from, path) {
            if let Some(batch) = self.fetched(&mailbox, &name).await? {
                return Ok(Some(batch));
            }
            let is_had = |batch: &Batch| batch.flags.has(Flags::MULTXMIT) && batch.fetched_by.contains(&self.name);
            if let Some(batch) = self.waiting(&mailbox, &name).await? {
                return Ok(Some(batch).filter(is_had));
            }
        }
        Ok(self.renamed(from, path).await?.map(|(batch, _)| batch))
    }

    /// It needs no grant, and `to` may be any path, since nothing is put there.
    pub(super) async fn rename_fetched(&self, batch: &Batch, from: &Place, to: &str) -> Result<(), Refusal> {
        let path = from.absolute(to, &self.name.mailbox()).ok_or(Refusal::NotInFolders("That is not a file's name"))?;
        let renamed = Renamed { time: self.visit.exchange.clock.now(), batch: batch.into(), path };
        // What the client deleted to make way: a file that it had moved there earlier, or a batch of that name.
        self.visit.restore_namesakes(&self.name, &self.name.mailbox(), &renamed.path, renamed.time).await?;
        if let Ok(Place::File(mailbox, name)) = self.place(from, to) {
            self.visit.restore_namesakes(&self.name, &mailbox, &name, renamed.time).await?;
        }
        let keys = [recent::new_name(&self.name, batch.arrival), recent::renamed_to(&self.name, &renamed.path)];
        // A batch has one such name at a time, so its notes do not pile up.
        let mut notes = Vec::new();
        if let Some(earlier) = self.renaming(keys[0].clone()).await? {
            let key = recent::renamed_to(&self.name, &earlier.path);
            let is_own = self.renaming(key.clone()).await?.is_some_and(|other| other.batch == renamed.batch);
            notes.extend((is_own && earlier.path != renamed.path).then_some(Note { key, value: None }));
        }
        notes.extend(keys.map(|key| recent::note(key, &renamed)));
        self.visit.exchange.repository.keep_notes(notes).await?;
        let text = format!("put aside as {} after its download; the batch keeps its name", renamed.path);
        self.visit.log(self.visit.detail(Function::Rename).of(Function::Rename, batch).saying(text));
        Ok(())
    }
}
