//! Where events come from, and the queue in which those that are not stored wait for their turn.

use super::{
    Agent, Agents,
    event::{About, Event},
    language::{RECORD_TYPES, Rule, RuleSet, Select},
};
use crate::{
    exchange::{Permit, Question, Timetable, Watcher},
    message::{self, Failure, Message},
    repository::Activity,
};
use futures_util::future::BoxFuture;
use jiff::Timestamp;
use std::{
    collections::{HashMap, VecDeque},
    sync::{Arc, atomic::Ordering},
};
use tokio::sync::broadcast::{Receiver, error::RecvError};

const TIMETABLE: (&str, &str) = (Timetable::RULES, "THE SCHEDULER");
/// For each agent.
const MAX_QUEUED: usize = 10_000;
/// Ends a loop that RULES_RECURSION_MAX cannot see, such as a rule that starts a list whenever it fails.
const MAX_CONSOLE_RULES_A_MINUTE: u32 = 600;
/// What rules cause reaches the console agent through `hear`, with its depth, or not at all.
const UNHEARD: [&str; 11] = [
    "RST060I", "RST061I", "RST062E", "RST063W", "RST064I", "RST065I", "RST066I", "RST068E", "RST072W", "CMB409E",
    "CMB996I",
];

tokio::task_local! {
    /// The agent and the depth of the event that this task is working for.
    pub static CAUSE: (Agent, Option<u32>);
}

pub struct Job {
    pub event: Event,
    pub rule: Option<Arc<Rule>>,
    /// Programs to run first.
    pub exits: Vec<String>,
}

#[derive(Default)]
pub struct Queue {
    jobs: HashMap<Agent, VecDeque<Job>>,
    /// The minute in which each agent last said that it drops events.
    complained: HashMap<Agent, i64>,
    /// A minute, and how many console rules it has had.
    console_rules: (i64, u32),
}

impl Queue {
    pub fn waiting(&self, agent: Agent) -> usize {
        self.jobs.get(&agent).map_or(0, VecDeque::len)
    }

    pub fn pop(&mut self, agent: Agent) -> Option<Job> {
        self.jobs.get_mut(&agent)?.pop_front()
    }
}

fn minute(time: Timestamp) -> i64 {
    time.as_second() / 60
}

pub fn discarded(agent: Agent, cause: &str) -> Message {
    match agent {
        Agent::Console => message::console_events_discarded(cause),
        Agent::Scheduler => message::scheduled_events_discarded(cause),
        Agent::Log | Agent::EndOfBatch => message::log_events_discarded(cause),
    }
}

impl Agents {
    /// The depth of an event that this task causes. A rule's first step to another agent is no recursion yet.
    pub(super) fn depth(&self, agent: Agent, about: impl std::fmt::Display) -> Result<Option<u32>, Message> {
        let depth = CAUSE.try_with(|cause| match *cause {
            (other, None) if other != agent => 0,
            (_, depth) => depth.unwrap_or(0).saturating_add(1),
        });
        let limit = self.exchange.settings().agents.recursion_limit;
        match depth.ok() {
            Some(depth) if depth > limit => Err(message::recursion_exceeded(agent.title(), limit, about)),
            depth => Ok(depth),
        }
    }

    pub(super) fn enqueue(&self, job: Job) -> Result<(), Message> {
        let (agent, now, mut queue) = (job.event.about.agent(), minute(self.exchange.clock.now()), self.queue.lock());
        if agent == Agent::Console {
            let (then, count) = queue.console_rules;
            queue.console_rules = (now, if then == now { count.saturating_add(1) } else { 1 });
            if queue.console_rules.1 > MAX_CONSOLE_RULES_A_MINUTE {
                return Err(discarded(agent, &format!("MORE THAN {MAX_CONSOLE_RULES_A_MINUTE} CAME IN A MINUTE")));
            }
        }
        if queue.waiting(agent) >= MAX_QUEUED {
            return Err(discarded(agent, &format!("{MAX_QUEUED} ARE ALREADY WAITING")));
        }
        queue.jobs.entry(agent).or_default().push_back(job);
        self.wake.notify_one();
        Ok(())
    }

    /// At most once a minute for each agent, since the cause is a flood.
    fn complain(&self, agent: Agent, complaint: Message) {
        let now = minute(self.exchange.clock.now());
        if self.queue.lock().complained.insert(agent, now) != Some(now) {
            self.exchange.console.say(complaint);
        }
    }

    /// Queues the console agent's rule for this text, if it has one.
    pub(super) fn offer_message(&self, text: String) -> Result<(), Message> {
        let rule = self.active(Agent::Console).and_then(|set| set.choose(|select| select.matches_message(&text)));
        if rule.is_none() {
            return Ok(());
        }
        let event = Event::new(self.exchange.clock.now(), None, About::Message(text));
        let depth = self.depth(Agent::Console, &event)?;
        self.enqueue(Job { event: Event { depth, ..event }, rule, exits: Vec::new() })
    }

    pub(super) fn hear(&self, text: String) {
        match self.offer_message(text) {
            Err(flood) if flood.id == "CMB409E" => self.complain(Agent::Console, flood),
            Err(too_deep) => self.exchange.console.say(too_deep),
            Ok(()) => {}
        }
    }

    /// Says what a rule or an exit has caused.
    pub(super) fn tell(&self, message: Message) {
        debug_assert!(UNHEARD.contains(&message.id.as_str()), "{message} would be heard twice");
        let text = message.to_string();
        self.exchange.console.say(message);
        self.hear(text);
    }

    pub(super) async fn follow_console(&self, mut console: Receiver<Message>) {
        loop {
            match console.recv().await {
                Ok(message) if UNHEARD.contains(&message.id.as_str()) => {}
                Ok(message) => self.hear(message.to_string()),
                Err(RecvError::Lagged(count)) if self.active(Agent::Console).is_some() => {
                    self.complain(Agent::Console, discarded(Agent::Console, &format!("{count} CAME TOO FAST")));
                }
                Err(RecvError::Lagged(_)) => {}
                Err(RecvError::Closed) => return,
            }
        }
    }

    /// Queues the rule of every SELECT whose time comes while the server runs, unless a peer has.
    pub(super) async fn follow_clock(&self) {
        let (clock, mut through, mut set_back) = (&self.exchange.clock, self.opened, self.exchange.clock_set_back());
        loop {
            let next = Timestamp::from_second((minute(through) + 1) * 60).unwrap_or(through);
            tokio::select! {
                () = clock.sleep_until(next) => {}
                // The timetable keeps a time from firing twice.
                Ok(()) = set_back.changed() => through = through.min(*set_back.borrow()),
            }
            // Finds the events of a commit whose caller was stopped before it could tell of them.
            self.collected();
            let now = clock.now();
            if let Some(set) = self.active(Agent::Scheduler).filter(|_| !self.shutdown.draining.is_cancelled()) {
                self.queue_due(&set, through, now).await;
            }
            through = through.max(now);
        }
    }

    async fn queue_due(&self, set: &RuleSet, after: Timestamp, through: Timestamp) {
        let due =
            |select: &Select| Some((select.rule.to_string(), select.due(self.exchange.clock.zone(), after, through)?));
        let (selects, due): (Vec<_>, Vec<_>) =
            set.selects.iter().filter_map(|select| Some((select, due(select)?))).unzip();
        if due.is_empty() {
            return;
        }
        let won = self.exchange.take_times(TIMETABLE, &due, through, &self.shutdown.draining).await;
        for ((select, (_, time)), _) in selects.into_iter().zip(due).zip(won).filter(|(_, is_ours)| *is_ours) {
            let job = Job { event: Event::new(time, None, About::Time), rule: set.rule_of(select), exits: Vec::new() };
            self.enqueue(job).unwrap_or_else(|full| self.complain(Agent::Scheduler, full));
        }
    }
}

impl Watcher for Agents {
    fn collected(&self) {
        self.unread.store(true, Ordering::SeqCst);
        self.wake.notify_one();
    }

    /// Operators' records are left out, and with them those of rules, so that this agent cannot feed itself.
    fn logged(&self, record: &Activity) {
        if !RECORD_TYPES.iter().any(|(_, kind)| *kind == record.kind) {
            return;
        }
        let (settings, rules) = (self.exchange.settings(), self.active(Agent::Log));
        let is_violation = [Failure::LOGON, Failure::NOT_AUTHORIZED].contains(&record.failure);
        let exits = &settings.agents.exits;
        let exits = Vec::from_iter(exits.log.iter().chain(exits.violation.iter().filter(|_| is_violation)).cloned());
        let rule = rules.and_then(|set| set.choose(|select| select.matches_record(record)));
        if rule.is_some() || !exits.is_empty() {
            let event = Event::new(record.time, None, About::Record(record.clone().into()));
            self.enqueue(Job { event, rule, exits }).unwrap_or_else(|full| self.complain(Agent::Log, full));
        }
    }

    fn permit(&self, question: Question) -> BoxFuture<'_, Option<Permit>> {
        Box::pin(self.ask_security_exits(question))
    }
}
