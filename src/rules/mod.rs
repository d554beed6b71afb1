//! Application agents and user exits: what a site has happen when a batch arrives, a record is logged, a message is
//! shown or a time comes.
//!
//! How it fails: a faulty rule file refuses the start or the refresh. A failed instruction is reported and logged. An
//! end-of-batch event is stored with its batch, and forgotten only when its rule has ended; other events wait in
//! memory, and are dropped aloud if too many do. Only the security exits can make a partner wait, and they fail closed.
//!
//! Of servers that share a repository, one at a time runs the stored events, and one takes each scheduled time. Each
//! runs the rules for its own records and messages.

mod agent;
mod backlog;
mod control;
mod dispatch;
mod event;
mod exits;
mod files;
mod forward;
mod intake;
mod language;
mod perform;
mod program;
mod route;
mod slots;
mod snmp;
mod webhook;

pub use agent::{Agent, Invocation};
pub use files::check_files;
pub use program::find as find_program;

use crate::{
    exchange::{Exchange, Watcher},
    message::{self, Message},
    shutdown::Shutdown,
    site::Site,
};
use intake::Queue;
use jiff::Timestamp;
use language::RuleSet;
use parking_lot::Mutex;
use std::{
    collections::{HashMap, HashSet},
    pin::Pin,
    sync::{
        Arc, Weak,
        atomic::{AtomicBool, AtomicUsize},
    },
};
use tokio::sync::{Notify, Semaphore, broadcast};
use tokio_util::sync::CancellationToken;

/// The way up to the operator's commands.
pub trait Commands: Send + Sync {
    fn run(&self, who: String, line: String) -> Pin<Box<dyn Future<Output = Result<Vec<Message>, Message>> + Send>>;
}

pub struct Agents {
    exchange: Arc<Exchange>,
    site: Site,
    shutdown: Shutdown,
    opened: Timestamp,
    /// Nothing is left that could cause an event.
    closing: CancellationToken,
    rules: Mutex<Loaded>,
    queue: Mutex<Queue>,
    /// The repository may hold end-of-batch events that the dispatcher has not seen.
    unread: AtomicBool,
    running: AtomicUsize,
    slots: slots::Slots,
    wake: Notify,
    /// Listening from `open`, so that the messages of the start are heard. `run` takes it.
    console: Mutex<Option<broadcast::Receiver<Message>>>,
    security_turns: Semaphore,
}

#[derive(Default)]
struct Loaded {
    sets: HashMap<Agent, Arc<RuleSet>>,
    stopped: HashSet<Agent>,
}

impl Agents {
    /// Reads the rule files. Nothing may be collected before this, or it would have no event.
    pub fn open(exchange: Arc<Exchange>, site: Site, shutdown: Shutdown) -> Result<Arc<Self>, String> {
        let (settings, mut rules, console) = (exchange.settings(), Loaded::default(), &exchange.console);
        let heard = console.listen();
        std::sync::LazyLock::force(&snmp::STARTED);
        for agent in Agent::ALL {
            let Some(file) = files::read(&site, &settings, agent) else { continue };
            file.warnings().for_each(|warning| console.say(warning));
            let report = file.report();
            rules.sets.insert(agent, file.set.ok_or(report)?.into());
        }
        if !rules.sets.is_empty() {
            console.say(message::agents_ready());
        }
        for agent in Agent::ALL.into_iter().filter(|agent| rules.sets.contains_key(agent)) {
            console.say(message::agent_active(agent.title()));
        }
        let agents = Arc::new(Self {
            opened: exchange.clock.now(),
            exchange,
            site,
            shutdown,
            closing: CancellationToken::new(),
            rules: rules.into(),
            queue: Mutex::default(),
            unread: true.into(),
            running: 0.into(),
            slots: Default::default(),
            wake: Notify::new(),
            console: Some(heard).into(),
            security_turns: Semaphore::new(exits::MAX_SECURITY_RUNS),
        });
        agents.exchange.watch(Arc::downgrade(&agents) as Weak<dyn Watcher>);
        Ok(agents)
    }

    /// The agent's rules, unless it has none or is stopped.
    fn active(&self, agent: Agent) -> Option<Arc<RuleSet>> {
        let rules = self.rules.lock();
        rules.sets.get(&agent).filter(|_| !rules.stopped.contains(&agent)).cloned()
    }
}
