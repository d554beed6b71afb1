//! What the exchange tells the application agents, and asks the security exits.
//!
//! Only a running server's exchange has a watcher, so a rehearsal or an offline command sets nothing off.

use super::{Exchange, Intake, Party, Refusal, Visit};
use crate::{
    access::Right,
    batch::{Batch, BatchId, MailboxId, Name, Shorten},
    repository::{self, Activity, Note},
};
use futures_util::future::BoxFuture;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::{
    net::SocketAddr,
    sync::{Arc, Weak},
};

pub trait Watcher: Send + Sync {
    /// Notes of `EndOfBatch` have been committed. It must not wait.
    fn collected(&self);
    /// It must not wait.
    fn logged(&self, record: &Activity);
    /// `None` is a refusal.
    fn permit(&self, question: Question) -> BoxFuture<'_, Option<Permit>>;
}

/// What a partner is about to do.
#[derive(Debug, Clone)]
pub struct Question {
    pub remote: Name,
    pub address: Option<SocketAddr>,
    /// `None` is a logon.
    pub request: Option<(Right, MailboxId)>,
    /// The name of the file to be added.
    pub name: Option<String>,
}

/// Leave to go on, and what an added batch is to have in place of what was asked for.
#[derive(Debug, Default)]
pub struct Permit {
    pub mailbox: Option<MailboxId>,
    pub id: Option<BatchId>,
}

/// A batch whose rule has yet to run. It is stored as JSON, in a note.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct EndOfBatch {
    /// The same whenever this event is repeated, and no other event's.
    pub id: String,
    pub time: Timestamp,
    /// As it was then, so that a repeat chooses the same rule.
    pub batch: Batch,
    pub list: Option<Name>,
    /// How far rules have recursed to cause it, if they did.
    pub depth: Option<u32>,
}

impl EndOfBatch {
    pub const KEYS: &str = "end-of-batch/";

    /// How the keys of one batch's events start. They sort in the order of arrival.
    pub(super) fn keys_of(batch: &Batch) -> String {
        format!("{}{:020}/", Self::KEYS, batch.arrival.0)
    }

    pub fn note(&self) -> Note {
        Note { key: Self::keys_of(&self.batch) + &self.id, value: Some(serde_json::json!(self).to_string()) }
    }
}

impl Exchange {
    pub fn watch(&self, watcher: Weak<dyn Watcher>) {
        let _ = self.watcher.set(watcher);
    }

    pub(super) fn watcher(&self) -> Option<Arc<dyn Watcher>> {
        self.watcher.get()?.upgrade()
    }

    /// Notes of `EndOfBatch` have been committed.
    pub(super) fn tell_of_events(&self) {
        self.watcher().inspect(|watcher| watcher.collected());
    }

    /// Logs a record, and shows it to the logging agent.
    pub fn log(&self, mut record: Activity) {
        record.node = self.repository.node_name().map(Into::into);
        if let Some(watcher) = self.watcher() {
            watcher.logged(&record);
        }
        self.repository.log(record);
    }

    /// The same by the rules of `Repository::log_once`.
    pub async fn log_once(&self, key: String, mut record: Activity, notes: Vec<Note>) -> repository::Result<bool> {
        record.node = self.repository.node_name().map(Into::into);
        let logged = self.repository.log_once(key, record.clone(), notes).await;
        if let Some(watcher) =
            self.watcher().filter(|_| !matches!(logged, Ok(false) | Err(repository::Error::Away { .. })))
        {
            watcher.logged(&record);
        }
        logged
    }

    /// Asks the security exits. `None` is a refusal.
    pub async fn permit(&self, question: Question) -> Option<Permit> {
        match self.watcher.get() {
            Some(watcher) => watcher.upgrade()?.permit(question).await,
            None => Some(Permit::default()),
        }
    }
}

impl Visit {
    /// The notes that make these batches' events as durable as the batches.
    pub(super) fn events<'a>(&self, batches: impl Iterator<Item = &'a Batch>) -> Vec<Note> {
        match &*self.party {
            Party::Operator(_) => Vec::new(),
            Party::Caller { .. } => self.events_for(batches, None),
            Party::Called { list, .. } => self.events_for(batches, Some(list)),
        }
    }

    pub(super) fn events_for<'a>(&self, batches: impl Iterator<Item = &'a Batch>, list: Option<&Name>) -> Vec<Note> {
        let wanted = self.exchange.watcher.get().is_some() && self.exchange.settings().agents.follow_batches();
        let event = |batch: &Batch| EndOfBatch {
            // A restored site uses arrivals again, but not at the same time.
            id: format!("EOB-{}-{}", batch.arrival.0, batch.created.as_millisecond()),
            time: self.exchange.clock.now(),
            batch: batch.clone(),
            list: list.cloned(),
            depth: None,
        };
        batches.filter(|_| wanted).map(|batch| event(batch).note()).collect()
    }

    pub(super) async fn ask_exits(
        &self,
        right: Right,
        mailbox: &MailboxId,
        name: Option<&str>,
    ) -> Result<Permit, Refusal> {
        let (remote, address) = match &*self.party {
            Party::Operator(_) => return Ok(Permit::default()),
            Party::Caller { name, address } => (name.clone(), Some(*address)),
            Party::Called { name, .. } => (name.clone(), None),
        };
        let question =
            Question { remote, address, request: Some((right, mailbox.clone())), name: name.map(Into::into) };
        self.exchange.permit(question).await.ok_or(Refusal::Vetoed)
    }

    /// Lets the security exits refuse a batch, or change its mailbox and ID.
    pub(super) async fn vet(&self, intake: &mut Intake) -> Result<(), Refusal> {
        let Permit { mailbox, id } = self.ask_exits(Right::Add, &intake.mailbox, Some(&intake.name)).await?;
        if let Some(mailbox) = mailbox {
            intake.mailbox = mailbox;
        }
        if let Some(id) = id {
            (intake.name, intake.shorten) = (id.to_string(), Shorten::First(BatchId::MAX));
        }
        Ok(())
    }
}
