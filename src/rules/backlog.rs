//! The stored end-of-batch events: a window on the oldest, handed out in order within each mailbox.
//!
//! One server at a time has the turn to run them, whichever stored them. It keeps the turn until its agent stops and
//! its rules have ended, or it loses the lock, which ends them at once.

use super::{Agents, slots::Progress};
use crate::{
    batch::MailboxId,
    exchange::EndOfBatch,
    message,
    repository::{self, Error, Lock, Note},
};
use std::{
    collections::{BTreeMap, HashMap, HashSet},
    mem,
    sync::{Arc, atomic::Ordering},
};
use tokio::task;

const WINDOW: usize = 1000;
const TURN: &str = "end of batch";

/// What is left to do for an event whose task has ended.
pub enum Sequel {
    Nothing,
    /// Its rule has ended, but the repository was away.
    Forget,
    RunAgain,
    SetAside,
}

#[derive(Default)]
pub struct Backlog {
    turn: Option<Arc<Lock>>,
    /// By their notes' keys.
    waiting: BTreeMap<String, EndOfBatch>,
    running: HashMap<task::Id, (String, MailboxId)>,
    /// Each mailbox's running rules, oldest first. All but the last have only reports left to make.
    lines: HashMap<MailboxId, Vec<(task::Id, Arc<Progress>)>>,
    /// Still stored, and not to be tried again before the next start.
    set_aside: HashSet<String>,
    to_forget: Vec<String>,
    /// A peer has the turn, or the repository is away, so nothing is tried before `look_again`.
    resting: bool,
    /// The console has been told of a fault that still lasts.
    complained: bool,
}

impl Backlog {
    /// Peers may have stored events, or given up the turn.
    pub fn look_again(&mut self, agents: &Agents) {
        self.resting &= matches!(agents.exchange.repository.health(), Err(Error::Away { .. }));
        agents.unread.store(true, Ordering::SeqCst);
    }

    /// Takes the turn, or gives it up, as the agent stands now.
    pub async fn tend(&mut self, agents: &Agents) {
        let repository = &agents.exchange.repository;
        // Even a lost lock keeps peers out until it is dropped or taken back, so they do not repeat these.
        if !self.to_forget.is_empty() {
            let notes = self.to_forget.iter().map(|key| Note { key: key.clone(), value: None });
            match repository.keep_notes(notes.collect()).await {
                Ok(()) => self.to_forget.clear(),
                Err(Error::Away { .. }) => return self.resting = true,
                Err(error) => {
                    self.set_aside.extend(self.to_forget.drain(..));
                    self.complain(agents, error);
                }
            }
        }
        let is_wanted = agents.batch_rules().is_some();
        if self.running.is_empty() && self.turn.take_if(|turn| !is_wanted || !turn.is_held()).is_some() {
            self.waiting.clear();
        }
        if is_wanted && self.turn.is_none() && !self.resting {
            let taken = repository.keep_turn(&mut self.turn, TURN).await;
            self.resting = !taken.map_err(|error| self.complain(agents, error)).unwrap_or(false);
            agents.unread.store(true, Ordering::SeqCst);
        }
    }

    fn complain(&mut self, agents: &Agents, error: Error) {
        if !matches!(error, Error::Away { .. }) && !mem::replace(&mut self.complained, true) {
            agents.exchange.console.say(message::events_stuck(error));
        }
    }

    /// The oldest event of a mailbox that has no rule at work, and the lock that it must run under. So forwarded
    /// batches keep their order, and no two rules act on one batch at once.
    pub async fn next(&mut self, agents: &Agents) -> Option<(String, EndOfBatch, Arc<Lock>)> {
        let turn = self.turn.clone().filter(|turn| turn.is_held() && !self.resting)?;
        if self.waiting.len() < WINDOW / 2 && agents.unread.swap(false, Ordering::SeqCst) {
            match self.read(agents).await {
                Ok(()) => self.complained = false,
                Err(error) => self.complain(agents, error),
            }
        }
        let is_free = |event: &EndOfBatch| {
            self.lines.get(&event.batch.mailbox).and_then(|line| line.last()).is_none_or(|(_, it)| it.lets_next_begin())
        };
        self.waiting.extract_if(.., |_, event| is_free(event)).next().map(|(key, event)| (key, event, turn))
    }

    async fn read(&mut self, agents: &Agents) -> repository::Result<()> {
        let (repository, limit) = (&agents.exchange.repository, WINDOW + self.set_aside.len() + self.running.len());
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

    pub fn ahead_in(&self, mailbox: &MailboxId) -> Option<Arc<Progress>> {
        Some(self.lines.get(mailbox)?.last()?.1.clone())
    }

    pub fn began(&mut self, task: task::Id, key: String, mailbox: MailboxId, progress: Arc<Progress>) {
        self.lines.entry(mailbox.clone()).or_default().push((task, progress));
        self.running.insert(task, (key, mailbox));
    }

    pub fn ended(&mut self, task: task::Id, sequel: Sequel) {
        let Some((key, mailbox)) = self.running.remove(&task) else { return };
        let mut line = self.lines.remove(&mailbox).unwrap_or_default();
        line.retain(|(other, _)| *other != task);
        self.lines.extend((!line.is_empty()).then_some((mailbox, line)));
        match sequel {
            Sequel::Nothing => {}
            Sequel::Forget => self.to_forget.push(key),
            Sequel::SetAside => drop(self.set_aside.insert(key)),
            // It is read again, before the later events of its mailbox.
            Sequel::RunAgain => {
                self.waiting.clear();
                self.resting = true;
            }
        }
    }
}
