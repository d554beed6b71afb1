//! The stored end-of-batch events: a window on the oldest, handed out in order within each mailbox.

use super::Agents;
use crate::{batch::MailboxId, exchange::EndOfBatch, message, repository};
use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::atomic::Ordering,
};
use tokio::task;

const WINDOW: usize = 1000;

#[derive(Default)]
pub struct Backlog {
    /// By their notes' keys.
    waiting: BTreeMap<String, EndOfBatch>,
    running: HashMap<task::Id, (String, MailboxId)>,
    /// Still stored, and not to be tried again before the next start.
    set_aside: HashSet<String>,
}

impl Backlog {
    /// The oldest event of a mailbox that has no rule running. So forwarded batches keep their order, and no batch
    /// has two rules at once.
    pub async fn next(&mut self, agents: &Agents) -> Option<(String, EndOfBatch)> {
        if self.waiting.len() < WINDOW / 2 && agents.unread.swap(false, Ordering::SeqCst) {
            self.read(agents).await.unwrap_or_else(|error| agents.exchange.console.say(message::events_stuck(error)));
        }
        let is_free = |event: &EndOfBatch| self.running.values().all(|(_, mailbox)| *mailbox != event.batch.mailbox);
        self.waiting.extract_if(.., |_, event| is_free(event)).next()
    }

    async fn read(&mut self, agents: &Agents) -> repository::Result<()> {
        let (repository, limit) = (&agents.exchange.repository, WINDOW + self.set_aside.len());
        let mut notes = repository.notes(EndOfBatch::KEYS.into(), limit).await?;
        agents.unread.fetch_or(notes.len() == limit, Ordering::SeqCst);
        let running = HashSet::<&String>::from_iter(self.running.values().map(|(key, _)| key));
        notes.retain(|(key, _)| {
            !(self.waiting.contains_key(key) || self.set_aside.contains(key) || running.contains(key))
        });
        if !notes.is_empty() {
            // A note can be read before its commit is synced, and no rule may act on what a crash could take back.
            repository.sync().await?;
        }
        for (key, text) in notes {
            match serde_json::from_str(&text) {
                Ok(event) => drop(self.waiting.insert(key, event)),
                Err(error) => {
                    agents.exchange.console.say(message::events_stuck(format_args!("{key}: {error}")));
                    self.set_aside.insert(key);
                }
            }
        }
        Ok(())
    }

    pub fn began(&mut self, task: task::Id, key: String, mailbox: MailboxId) {
        self.running.insert(task, (key, mailbox));
    }

    pub fn ended(&mut self, task: task::Id, forgotten: bool) {
        self.set_aside.extend(self.running.remove(&task).filter(|_| !forgotten).map(|(key, _)| key));
    }
}
