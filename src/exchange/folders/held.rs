//! Uploads under a temporary name. Their batches are flagged `I`, so nothing takes them, and `H`. A note,
//! committed with them, leads from the name to the batches.

use super::{
    Folders,
    sent::{Outbox, Sent},
};
use crate::{
    batch::{Arrival, Batch, BatchId, Flags, MailboxId, Name},
    exchange::{Exchange, Refusal, Visit},
    message,
    repository::{self, Function, Note},
};
use jiff::SignedDuration;
use std::collections::HashSet;

pub const HOLDING: Flags = Flags::of("IH");
const KEYS: &str = "held/";
/// The most held files that one review looks at.
const REVIEWED: usize = 10_000;

fn key(remote: &Name, mailbox: &MailboxId, name: &str) -> String {
    format!("{KEYS}{remote}/{mailbox}/{name}")
}

impl Sent {
    pub fn note(&self) -> Note {
        Note { value: Some(serde_json::json!(self).to_string()), ..self.forgotten() }
    }

    pub fn forgotten(&self) -> Note {
        Note { key: key(&self.remote, &self.mailbox, &self.name), value: None }
    }

    fn arrivals(&self) -> Vec<Arrival> {
        self.batches.iter().map(|key| key.arrival).collect()
    }
}

/// A held file whose name a later upload has taken.
pub struct Replaced {
    held: Sent,
    by_same_session: bool,
}

impl Replaced {
    /// Call it before `session` remembers the later upload, which makes it forget this one.
    pub fn new(held: Sent, session: &Outbox) -> Self {
        Self { by_same_session: session.find(|own| own.batches.contains(&held.batches[0])).is_some(), held }
    }
}

pub fn is_held(batch: &Batch) -> bool {
    batch.flags.has(HOLDING) && !batch.flags.has(Flags::DELETED)
}

/// The file that a note tells of, without the batches that an operator has since released, deleted or erased.
async fn still_held(exchange: &Exchange, note: &str) -> Result<Option<Sent>, Refusal> {
    let Ok(mut sent) = serde_json::from_str::<Sent>(note) else { return Ok(None) };
    for key in std::mem::take(&mut sent.batches) {
        if key.find(exchange).await?.as_ref().is_some_and(is_held) {
            sent.batches.push(key);
        }
    }
    Ok(Some(sent).filter(|sent| !sent.batches.is_empty()))
}

pub async fn find(
    exchange: &Exchange,
    remote: &Name,
    mailbox: &MailboxId,
    name: &str,
) -> Result<Option<Sent>, Refusal> {
    match exchange.repository.note(key(remote, mailbox, name)).await? {
        Some(note) => still_held(exchange, &note).await,
        None => Ok(None),
    }
}

impl Folders {
    /// The held file of this name that is this session's to rename or delete.
    pub(super) async fn held(&self, mailbox: &MailboxId, name: &str) -> Result<Option<Sent>, Refusal> {
        let held = find(&self.visit.exchange, &self.name, mailbox, name).await?;
        if !self.name.is_anonymous() {
            return Ok(held);
        }
        let own = self.sent(mailbox, name).await?;
        Ok(held.filter(|held| own.is_some_and(|own| own.sent.batches.contains(&held.batches[0]))))
    }

    /// Deletes the held file of this name, if there is one. That needs no grant: nobody else has seen it.
    pub(super) async fn drop_held(&self, mailbox: &MailboxId, name: &str) -> Result<bool, Refusal> {
        let Some(held) = self.held(mailbox, name).await? else { return Ok(false) };
        self.visit.delete_held(&held, vec![held.forgotten()], "deleted while held").await?;
        self.forget(&held).await.map(|()| true)
    }
}

impl Visit {
    async fn delete_held(&self, held: &Sent, notes: Vec<Note>, why: &str) -> Result<Vec<Batch>, Refusal> {
        let delete = |batch: &mut Batch| {
            let was_held = batch.flags.has(HOLDING);
            batch.flags = batch.flags.without(Flags::HELD | Flags::REQUESTABLE | Flags::MULTXMIT) | Flags::DELETED;
            was_held
        };
        let deleted = self.exchange.repository.amend(held.arrivals(), delete, move |_| notes.clone()).await?;
        for batch in deleted.iter().flatten() {
            self.log(self.detail(Function::Del).of(Function::Del, batch).saying(why));
        }
        Ok(deleted.unwrap_or_default())
    }

    pub(super) async fn give_up_held(&self, replaced: Option<Replaced>) {
        let Some(Replaced { held, by_same_session }) = replaced else { return };
        match self.delete_held(&held, Vec::new(), "replaced while held").await {
            Ok(deleted) if !by_same_session => {
                for Batch { mailbox, number, .. } in deleted {
                    self.exchange.console.say(message::held_replaced(mailbox, number, &held.name, &held.remote));
                }
            }
            Ok(_) => {}
            Err(refusal) => self.report(&refusal),
        }
    }

    /// An operator does what the sender's rename would have: the batch loses its temporary prefix and suffix, and has its event.
    pub(in crate::exchange) async fn release_held(&self, batch: &Batch) -> repository::Result<Option<Batch>> {
        let settings = self.exchange.settings();
        let sender = batch
            .origin
            .parse()
            .ok()
            .and_then(|name| settings.client(&name))
            .unwrap_or(&settings.client_defaults)
            .clone();
        let name = sender.temp_names.final_name(batch.name()).to_owned();
        if let (Ok(remote), true) = (batch.origin.parse(), is_held(batch)) {
            self.restore_namesakes(&remote, &batch.mailbox, &name, batch.created).await?;
        }
        let release = move |batch: &mut Batch| {
            let name = sender.temp_names.final_name(batch.name()).to_owned();
            if name != batch.name() {
                batch.id = BatchId::from_file_name(&name, sender.rename, &sender.default_id);
                batch.full_name = Some(name).filter(|name| name != batch.id.as_str());
            }
            let was_held = is_held(batch);
            batch.flags = batch.flags.without(HOLDING);
            was_held
        };
        let visit = self.clone();
        let events = move |batches: &[Batch]| visit.events_for(batches.iter(), None);
        let released = self.exchange.repository.amend(vec![batch.arrival], release, events).await?;
        self.exchange.tell_of_events();
        Ok(released.and_then(|mut batches| batches.pop()))
    }
}

impl Exchange {
    pub async fn holds_uploads(&self) -> repository::Result<bool> {
        Ok(!self.repository.notes(KEYS.into(), 1).await?.is_empty())
    }

    /// Tells the operator of each file that has been held for too long, unless it is among those `told` of.
    /// A file of several batches is told of by the first that is still held.
    pub async fn review_held(&self, told: &mut HashSet<Arrival>) -> Result<(), Refusal> {
        let (limit, mut overdue) = (self.settings().operating.held_time, HashSet::new());
        for (key, note) in self.repository.notes(KEYS.into(), REVIEWED).await? {
            let Some(sent) = still_held(self, &note).await? else {
                self.repository.forget_note_if(key, note).await?;
                continue;
            };
            let (first, age) = (&sent.batches[0], self.clock.now().duration_since(sent.time));
            if age >= SignedDuration::try_from(limit).unwrap_or(SignedDuration::MAX) {
                overdue.insert(first.arrival);
                if !told.contains(&first.arrival) {
                    self.console.say(message::held_too_long(
                        &sent.name,
                        &sent.remote,
                        &first.mailbox,
                        first.number,
                        age.as_mins(),
                    ));
                }
            }
        }
        *told = overdue;
        Ok(())
    }
}
