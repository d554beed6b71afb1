//! What `$$REFRESH`, `$$START`, `$$STOP`, `$$LIST` and `$$INVOKE` do to the agents.

use super::{
    Agent, Agents, Invocation,
    event::{About, Event, new_id},
    files,
    intake::Job,
    language::{Rule, RuleSet},
};
use crate::{
    batch::{BatchNumber, BidPattern, Flags, MailboxPattern, Selection},
    exchange::{EndOfBatch, Watcher},
    message::{self, Message},
    odf::Settings,
};
use std::{
    ops::RangeInclusive,
    sync::{Arc, atomic::Ordering},
};

const MAX_INVOKED: usize = 10_000;
const MAX_COUNTED: usize = 10_000;

type Answer = Result<Vec<Message>, Message>;

fn chosen(agent: Option<Agent>) -> impl Iterator<Item = Agent> {
    Agent::ALL.into_iter().filter(move |one| agent.is_none_or(|agent| agent == *one))
}

impl Agents {
    /// Checks the rule files that these settings name, and changes nothing.
    pub fn check(&self, settings: &Settings) -> Result<(), Message> {
        let check =
            |agent| files::read(&self.site, settings, agent).map_or(Ok(()), |file| file.into_set(agent).map(drop));
        Agent::ALL.into_iter().try_for_each(check)
    }

    /// Reads one agent's file again, or every agent's. If any is faulty, all stay as they were.
    pub fn refresh(&self, agent: Option<Agent>) -> Answer {
        let (settings, mut answer, mut fresh) = (self.exchange.settings(), Vec::new(), Vec::new());
        for one in chosen(agent) {
            match files::read(&self.site, &settings, one) {
                Some(file) => {
                    answer.extend(file.warnings().chain([message::rules_refreshed(one)]));
                    fresh.push((one, Arc::new(file.into_set(one)?)));
                }
                None if agent.is_some() => return Err(message::rules_undefined(one)),
                None => {}
            }
        }
        let mut rules = self.rules.lock();
        rules.sets.retain(|one, _| files::named(&settings, *one).is_some());
        rules.sets.extend(fresh);
        self.wake.notify_one();
        Ok(answer)
    }

    pub fn set_running(&self, agent: Option<Agent>, running: bool) -> Answer {
        let (mut rules, mut answer) = (self.rules.lock(), Vec::new());
        for one in Vec::from_iter(chosen(agent).filter(|one| rules.sets.contains_key(one))) {
            let changed = if running { rules.stopped.remove(&one) } else { rules.stopped.insert(one) };
            answer.push(match (running, changed) {
                (true, true) => message::agent_active(one.title()),
                (true, false) => message::agent_already_active(one.title()),
                (false, true) => message::agent_stopped(one.title()),
                (false, false) => message::agent_already_inactive(one.title()),
            });
        }
        self.wake.notify_one();
        if answer.is_empty() {
            Err(message::agent_never_active(agent.map_or("EVERY", Agent::title)))
        } else {
            Ok(answer)
        }
    }

    pub async fn status(&self) -> Vec<Message> {
        let stored =
            self.exchange.repository.notes(EndOfBatch::KEYS.into(), MAX_COUNTED).await.map(|notes| notes.len());
        let queued: usize = Agent::ALL.into_iter().map(|agent| self.queue.lock().waiting(agent)).sum();
        let rules = self.rules.lock();
        let state = |agent| match (rules.sets.contains_key(&agent), rules.stopped.contains(&agent)) {
            (false, _) => "NEVER ACTIVE",
            (true, true) => "INACTIVE",
            (true, false) => "ACTIVE",
        };
        vec![
            message::agents_title(),
            message::batch_agent_state(state(Agent::EndOfBatch)),
            message::log_agent_state(state(Agent::Log)),
            message::console_agent_state(state(Agent::Console)),
            message::scheduler_state(state(Agent::Scheduler)),
            stored.map_or_else(message::events_stuck, |stored| {
                message::rules_waiting(queued + stored, stored, self.running.load(Ordering::Relaxed))
            }),
        ]
    }

    pub async fn invoke(&self, invocation: Invocation) -> Answer {
        let active = |agent: Agent| self.active(agent).ok_or_else(|| message::agent_not_active(agent));
        let answer = match invocation {
            Invocation::Batches { first, last } => self.invoke_batches(first..=last).await?,
            Invocation::Select(number) => {
                let set: Arc<RuleSet> = active(Agent::Scheduler)?;
                let rule = number.checked_sub(1).and_then(|place| set.rule_of(set.selects.get(place)?));
                self.invoke_scheduled(rule.ok_or_else(|| message::no_such_select(number))?)?
            }
            Invocation::Rule(name) => {
                let set = active(Agent::Scheduler)?;
                let rule = name.parse().ok().and_then(|name| set.rules.get(&name).cloned());
                self.invoke_scheduled(rule.ok_or_else(|| message::no_such_rule(name))?)?
            }
            Invocation::Console(text) => {
                active(Agent::Console)?;
                self.offer_message(text).map(|()| message::console_agent_invoked())?
            }
        };
        Ok(vec![answer])
    }

    fn invoke_scheduled(&self, rule: Arc<Rule>) -> Result<Message, Message> {
        let depth = self.depth(Agent::Scheduler, format_args!("RULE {}", rule.name))?;
        let event = Event::new(self.exchange.clock.now(), depth, About::Time);
        self.enqueue(Job { event, rule: Some(rule), exits: Vec::new() }).map(|()| message::scheduler_invoked())
    }

    async fn invoke_batches(&self, numbers: RangeInclusive<BatchNumber>) -> Result<Message, Message> {
        self.batch_rules().ok_or_else(|| message::agent_not_active(Agent::EndOfBatch))?;
        let depth = self.depth(Agent::EndOfBatch, format_args!("BATCH {}", numbers.start()))?;
        let (repository, time, mut notes) = (&self.exchange.repository, self.exchange.clock.now(), Vec::new());
        let failed = |error| message::storage_refused("$$INVOKE", error);
        let pattern =
            if numbers.start() == numbers.end() { BidPattern::Number(*numbers.start()) } else { BidPattern::Any };
        let mut pages = repository.pages(Selection::new(MailboxPattern::ALL, pattern));
        while let Some(page) = pages.next().await.map_err(failed)? {
            let wanted =
                page.into_iter().filter(|batch| numbers.contains(&batch.number) && !batch.flags.has(Flags::INCOMPLETE));
            notes.extend(
                wanted.map(|batch| EndOfBatch { id: new_id(Agent::EndOfBatch), time, batch, list: None, depth }.note()),
            );
            if notes.len() > MAX_INVOKED {
                return Err(message::no_batches_to_invoke(format_args!("IT HOLDS MORE THAN {MAX_INVOKED} BATCHES")));
            }
        }
        let count = notes.len();
        if count == 0 {
            return Err(message::no_batches_to_invoke("IT HOLDS NO COMPLETE BATCH"));
        }
        repository.commit(Vec::new(), notes).await.map_err(failed)?;
        self.collected();
        Ok(message::batch_agent_invoked(count))
    }
}
