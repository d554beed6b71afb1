//! Carrying out a rule, one instruction after another.

use super::{
    Agents, Commands,
    event::{About, Event},
    intake::{CAUSE, Job},
    language::{Action, Rule, Symbol, Template, Unfilled},
    program::Launch,
    slots::Slot,
};
use crate::{
    batch::{Batch, BidPattern, Criteria, MailboxPattern, Selection},
    exchange::{Change, Party, Visit},
    message::{self, Failure},
    repository::{self, Activity, Function},
};
use std::time::Duration;

pub const RETRY_DELAY: Duration = Duration::from_secs(30);
/// For how many seconds a rule waits for a repository that is away. Then it makes room for others, such as alarms.
const OUTAGE_SECONDS: u32 = 30;

#[derive(Debug, PartialEq)]
pub enum Ending {
    Finished,
    /// By a shutdown, so a stored event must be kept.
    Interrupted,
    /// By an outage or a lost turn, so a stored event is to run again as soon as it can.
    Postponed,
}

/// Why an instruction did not succeed.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("{0}")]
    Failed(String),
    /// The repository was away.
    #[error("{0}")]
    Away(String),
    #[error("the server is shutting down")]
    Interrupted,
}

pub type Outcome<T = ()> = Result<T, Fault>;

impl From<String> for Fault {
    fn from(cause: String) -> Self {
        Self::Failed(cause)
    }
}

impl From<repository::Error> for Fault {
    fn from(error: repository::Error) -> Self {
        match error {
            repository::Error::Away { .. } => Self::Away(error.to_string()),
            _ => Self::Failed(error.to_string()),
        }
    }
}

impl From<Unfilled> for Fault {
    fn from(unfilled: Unfilled) -> Self {
        Self::Failed(match unfilled {
            Unfilled::NoValue(name) => format!("this event has no value for &{name}"),
            Unfilled::Unsafe(name) => format!("&{name} is empty, or holds characters that could change the command"),
        })
    }
}

/// One run of one rule.
pub struct Run<'a> {
    pub agents: &'a Agents,
    pub event: &'a Event,
    pub rule: &'a Rule,
    /// What it does to batches is logged as an operator's doing, which sets off no agent.
    pub visit: Visit,
    /// The shutdown is this rule's own, so running it again at the next start would never end.
    shut_down: bool,
    pub slot: Slot,
    /// From the present instruction on, the rule moves nothing and starts nothing.
    pub only_reports: bool,
}

impl Agents {
    /// After a failure: a shutdown may be its cause, since it refuses commands and a service manager signals programs
    /// too, so a stored event gets another run.
    fn must_keep(&self, event: &Event) -> bool {
        matches!(event.about, About::Batch(..)) && self.shutdown.draining.is_cancelled()
    }

    /// After a failure: an outage may be its cause, of a command's or a program's too, and must not use up a stored event.
    async fn must_wait(&self, event: &Event, was_away: bool) -> bool {
        matches!(event.about, About::Batch(..))
            && !self.shutdown.draining.is_cancelled()
            && (was_away || self.exchange.repository.is_away().await)
    }

    pub(super) async fn perform(
        &self,
        Job { event, rule, exits }: &Job,
        mut slot: Slot,
        commands: &dyn Commands,
    ) -> Ending {
        let work = async {
            slot.occupy().await;
            for exit in exits {
                if self.run_exit(exit, event).await {
                    continue;
                } else if self.must_wait(event, false).await {
                    return Ending::Postponed;
                } else if self.must_keep(event) {
                    return Ending::Interrupted;
                }
            }
            let Some(rule) = rule else { return Ending::Finished };
            let visit = Visit::new(self.exchange.clone(), Party::Operator(format!("RULE {}", rule.name)));
            Run { agents: self, event, rule, visit, shut_down: false, slot, only_reports: false }.all(commands).await
        };
        CAUSE.scope((event.about.agent(), event.depth), work).await
    }
}

fn only_reports(action: &Action) -> bool {
    matches!(action, Action::Webhook(_) | Action::Message { .. } | Action::Trap(_) | Action::Nothing)
}

impl Run<'_> {
    async fn all(&mut self, commands: &dyn Commands) -> Ending {
        let instructions = &self.rule.instructions;
        for (place, instruction) in instructions.iter().enumerate() {
            self.only_reports = instructions[place..].iter().all(|instruction| only_reports(&instruction.action));
            if !self.only_reports {
                self.slot.occupy().await;
            }
            let Some(outcome) = self.despite_outage(&instruction.action, commands).await else {
                return Ending::Postponed;
            };
            let Err(fault) = outcome else { continue };
            let cause = fault.to_string();
            self.agents.tell(message::instruction_failed(&self.rule.name, &instruction.verb, self.event, &cause));
            self.log(self.record().failed(Failure::RULE).saying(format_args!("{} failed: {cause}", instruction.verb)));
            if self.agents.must_keep(self.event) && !self.shut_down {
                return Ending::Interrupted;
            } else if instruction.quit_on_error {
                break;
            }
        }
        Ending::Finished
    }

    /// Tries an instruction again when the repository is back. `None` if it stays away.
    async fn despite_outage(&mut self, action: &Action, commands: &dyn Commands) -> Option<Outcome> {
        let (agents, mut seconds) = (self.agents, 0..OUTAGE_SECONDS);
        let repository = &agents.exchange.repository;
        loop {
            match self.one(action, commands).await {
                Err(fault) if agents.must_wait(self.event, matches!(fault, Fault::Away(_))).await => {}
                outcome => return Some(outcome),
            }
            loop {
                seconds.next()?;
                if !repository.rest(&agents.shutdown.draining).await {
                    return Some(Err(Fault::Interrupted));
                } else if !repository.is_away().await {
                    break;
                }
            }
        }
    }

    async fn one(&mut self, action: &Action, commands: &dyn Commands) -> Outcome {
        match action {
            Action::Command(text) => self.command(text, commands).await,
            Action::Message { text, to_console_agent } => {
                let text = self.fill(text)?;
                self.agents.exchange.console.say(message::rule_says(&self.rule.name, &text));
                if *to_console_agent {
                    self.agents.hear(text);
                }
                Ok(())
            }
            Action::Flag(change) => self.flag(*change).await,
            Action::Run { program, arguments, time } => {
                let arguments = arguments.iter().map(|argument| self.fill(argument)).collect::<Outcome<_>>()?;
                self.agents.run_program(Launch { arguments, ..self.launch(program, *time) }).await?;
                self.log(self.record().saying(format_args!("ran {program}")));
                Ok(())
            }
            Action::Trap(trap) => self.trap(trap).await,
            Action::Route(route) => self.route(route).await,
            Action::Webhook(webhook) => self.webhook(webhook).await,
            Action::Forward { to, multxmit } => self.forward(to, *multxmit).await,
            Action::Nothing => Ok(()),
        }
    }

    fn value(&self, symbol: Symbol) -> Option<String> {
        self.event.value(symbol, Some(&self.rule.name), &self.agents.exchange)
    }

    pub fn fill(&self, template: &Template) -> Outcome<String> {
        Ok(template.fill(&|symbol| self.value(symbol))?)
    }

    pub fn launch<'a>(&self, program: &'a str, time: Option<Duration>) -> Launch<'a> {
        let launch = self.agents.launch(program, self.event, Some(&self.rule.name));
        Launch { time: time.unwrap_or(launch.time), ..launch }
    }

    /// A log record of this rule's doing, which names the event's batch.
    pub fn record(&self) -> Activity {
        let record = self.visit.detail(Function::Rule);
        match &self.event.about {
            About::Batch(batch, _) => record.of(Function::Rule, batch),
            _ => Activity { number: self.event.number(), ..record },
        }
    }

    pub fn log(&self, record: Activity) {
        self.visit.log(record);
    }

    /// Says that an instruction will be tried again, and waits until then. A shutdown does not wait for it.
    pub async fn pause(&self, verb: &str, delay: Duration, cause: &str) -> Outcome {
        let Agents { exchange, shutdown, .. } = self.agents;
        self.agents.tell(message::instruction_retried(&self.rule.name, verb, self.event, delay.as_secs(), cause));
        shutdown.draining.run_until_cancelled(exchange.clock.sleep(delay)).await.ok_or(Fault::Interrupted)
    }

    /// A batch is usually in use only for a moment after its commit, so the first tries are quick and silent.
    pub async fn wait_for_batch(&self, verb: &str, tries: &mut u32) -> Outcome {
        *tries += 1;
        if *tries > 100 {
            return self.pause(verb, RETRY_DELAY, "the batch is in use, or its VBQ is deallocated").await;
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
        Ok(())
    }

    async fn command(&mut self, text: &Template, commands: &dyn Commands) -> Outcome {
        let (line, draining) = (text.fill_command(&|symbol| self.value(symbol))?, &self.agents.shutdown.draining);
        let answer =
            commands.run(self.visit.who().into(), line.clone()).await.map_err(|refusal| refusal.to_string())?;
        self.shut_down |= draining.is_cancelled() && line.to_ascii_uppercase().starts_with("$$SH");
        let first = answer.first().map_or_else(|| "DONE".into(), ToString::to_string);
        self.agents.exchange.console.say(message::rule_was_answered(&self.rule.name, line, first));
        answer.iter().for_each(|message| self.agents.hear(message.to_string()));
        Ok(())
    }

    /// The event's batch as it is now. Its number may have gone to another since.
    async fn batch_now(&self) -> Outcome<Batch> {
        let number = self.event.number().ok_or_else(|| "the record is not about a batch".to_owned())?;
        let mut pages =
            self.agents.exchange.repository.pages(Selection::new(MailboxPattern::ALL, BidPattern::Number(number)));
        let is_same = |now: &Batch| !matches!(&self.event.about, About::Batch(then, _) if then.arrival != now.arrival);
        Ok(pages
            .next()
            .await?
            .into_iter()
            .flatten()
            .find(is_same)
            .ok_or_else(|| "the batch has been erased".to_owned())?)
    }

    /// It waits for a batch that is being sent, so that it cannot race the delivery.
    async fn flag(&self, change: Change) -> Outcome {
        let (any, mut tries) = (Criteria::from(Selection::new(MailboxPattern::ALL, BidPattern::Any)), 0);
        while !self.visit.change(&[self.batch_now().await?], &any, change).await?.in_use.is_empty() {
            self.wait_for_batch("STATFLG", &mut tries).await?;
        }
        Ok(())
    }
}
