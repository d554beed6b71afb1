//! Giving events their turns, MAXRP at a time, from the start to the end of a shutdown.

use super::{
    Agent, Agents, Commands,
    backlog::{Backlog, Sequel},
    event::Event,
    files,
    intake::{Job, discarded},
    language::RuleSet,
    perform::Ending,
    slots::Slot,
};
use crate::{
    exchange::EndOfBatch,
    message,
    repository::{Error, Lock, Note},
};
use std::{
    future::pending,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};
use tokio::task::JoinSet;

/// How long a shutdown goes on starting rules that wait in memory.
const LAST_CALL: Duration = Duration::from_secs(30);

struct Dispatcher {
    agents: Arc<Agents>,
    commands: Arc<dyn Commands>,
    backlog: Backlog,
    tasks: JoinSet<Sequel>,
    turn: usize,
}

impl Agents {
    /// Runs until `close`. End-of-batch events that have not had their turn stay for the next start.
    pub async fn run(self: Arc<Self>, commands: Arc<dyn Commands>) {
        let console = self.console.lock().take();
        let sources = async {
            let console = async {
                if let Some(console) = console {
                    self.follow_console(console).await;
                }
            };
            tokio::join!(console, self.follow_clock(), self.sweep_markers());
        };
        let work = async {
            self.clear_route_files();
            self.run_site_exit("START", self.exchange.settings().agents.exits.start.as_deref()).await;
            let (backlog, tasks) = Default::default();
            Dispatcher { agents: self.clone(), commands, backlog, tasks, turn: 0 }.run().await;
            self.run_site_exit("END", self.exchange.settings().agents.exits.end.as_deref()).await;
        };
        tokio::select! {
            () = sources => {}
            () = work => {}
        }
    }

    /// Says that every session has ended, so that `run` can finish what they caused and return.
    pub fn close(&self) {
        self.closing.cancel();
    }

    /// The end-of-batch rules, which are empty if there is only an exit; `None` while stored events must wait.
    pub(super) fn batch_rules(&self) -> Option<Arc<RuleSet>> {
        let settings = self.exchange.settings();
        // A list that a rule starts would be refused during a shutdown.
        if self.shutdown.draining.is_cancelled() || !settings.agents.follow_batches() {
            return None;
        }
        match files::named(&settings, Agent::EndOfBatch) {
            Some(_) => self.active(Agent::EndOfBatch),
            None => Some(Arc::default()),
        }
    }

    async fn run_stored(
        self: Arc<Self>,
        key: String,
        job: Job,
        slot: Slot,
        turn: Arc<Lock>,
        commands: Arc<dyn Commands>,
    ) -> Sequel {
        let console = &self.exchange.console;
        match turn.guard(self.perform(&job, slot, &*commands)).await.unwrap_or(Ending::Postponed) {
            Ending::Interrupted => {
                console.say(message::rule_interrupted(&job.event));
                Sequel::SetAside
            }
            Ending::Postponed => {
                console.say(message::rule_postponed(&job.event));
                Sequel::RunAgain
            }
            Ending::Finished => match self.exchange.repository.keep_note(Note { key, value: None }).await {
                Ok(()) => Sequel::Nothing,
                Err(Error::Away { .. }) => Sequel::Forget,
                Err(error) => {
                    console.say(message::events_stuck(error));
                    Sequel::SetAside
                }
            },
        }
    }
}

impl Dispatcher {
    async fn run(mut self) {
        let (agents, mut refreshes) = (self.agents.clone(), self.agents.exchange.refreshes());
        let last_call = async {
            agents.closing.cancelled().await;
            agents.wake.notify_one();
            agents.exchange.clock.within(Some(LAST_CALL), agents.shutdown.stopping.cancelled()).await;
        };
        let (mut last_call, mut starting) = (std::pin::pin!(last_call), true);
        let mut look_again = std::pin::pin!(agents.exchange.repository.changed_elsewhere());
        loop {
            self.backlog.tend(&agents).await;
            while starting && !agents.shutdown.stopping.is_cancelled() && self.start_one().await {}
            agents.running.store(self.tasks.len(), Ordering::Relaxed);
            if self.tasks.is_empty() && agents.closing.is_cancelled() {
                break;
            }
            let ended =
                async { if self.tasks.is_empty() { pending().await } else { self.tasks.join_next_with_id().await } };
            tokio::select! {
                Some(ended) = ended => {
                    let (task, sequel) = ended.unwrap_or_else(|panic| (panic.id(), Sequel::SetAside));
                    self.backlog.ended(task, sequel);
                }
                () = &mut look_again => {
                    look_again.set(agents.exchange.repository.changed_elsewhere());
                    self.backlog.look_again(&agents);
                }
                () = agents.wake.notified() => {}
                _ = refreshes.changed() => {}
                () = &mut last_call, if starting => starting = false,
            }
        }
        for agent in Agent::ALL {
            let left = agents.queue.lock().waiting(agent);
            if left > 0 {
                agents.exchange.console.say(discarded(agent, &format!("{left} WERE WAITING AT THE SHUTDOWN")));
            }
        }
    }

    /// The agents take turns, so that a flood in one does not starve the others.
    async fn start_one(&mut self) -> bool {
        for _ in Agent::ALL {
            self.turn = (self.turn + 1) % Agent::ALL.len();
            let started = match Agent::ALL[self.turn] {
                agent if !self.agents.has_slot_for(agent) => None,
                Agent::EndOfBatch => self.start_stored().await,
                agent => self.start_queued(agent),
            };
            if started.is_some() {
                return true;
            }
        }
        false
    }

    fn start_queued(&mut self, agent: Agent) -> Option<()> {
        let job = self.agents.queue.lock().pop(agent)?;
        let (agents, commands) = (self.agents.clone(), self.commands.clone());
        let slot = Slot::take(&agents, agent, None);
        self.tasks.spawn(async move {
            agents.perform(&job, slot, &*commands).await;
            Sequel::Nothing
        });
        Some(())
    }

    async fn start_stored(&mut self) -> Option<()> {
        let rules = self.agents.batch_rules()?;
        let (key, stored, turn) = self.backlog.next(&self.agents).await?;
        let EndOfBatch { batch, list, .. } = &stored;
        let (rule, mailbox) =
            (rules.choose(|select| select.matches_batch(batch, list.as_ref())), batch.mailbox.clone());
        let exits = Vec::from_iter(self.agents.exchange.settings().agents.exits.end_of_batch.clone());
        let job = Job { event: Event::from(stored), rule, exits };
        let slot = Slot::take(&self.agents, Agent::EndOfBatch, self.backlog.ahead_in(&mailbox));
        let progress = slot.progress.clone();
        let task =
            self.tasks.spawn(self.agents.clone().run_stored(key.clone(), job, slot, turn, self.commands.clone()));
        self.backlog.began(task.id(), key, mailbox, progress);
        Some(())
    }
}
