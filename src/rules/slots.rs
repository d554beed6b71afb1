//! The MAXRP slots in which rules run. A rule whose webhook is slow steps aside, so that the rules behind it, which
//! may forward batches or start lists, do not wait for a receiver that is stuck.

use super::{Agent, Agents};
use parking_lot::Mutex;
use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

/// With so many of its rules waiting for webhooks, an agent starts no more.
const MAX_ASIDE: usize = 1000;

#[derive(Default)]
pub struct Slots {
    counts: Mutex<Counts>,
    freed: Notify,
}

#[derive(Default)]
struct Counts {
    taken: usize,
    aside: HashMap<Agent, usize>,
    /// Rules that are about to begin or to go on, and come before any new one.
    returning: usize,
}

/// How far a rule is, for the next event of its mailbox.
#[derive(Default)]
pub struct Progress {
    only_reports: AtomicBool,
    ended: CancellationToken,
}

impl Progress {
    /// Whether the mailbox's next rule can begin: all that is left of this one is to report.
    pub fn lets_next_begin(&self) -> bool {
        self.only_reports.load(Ordering::SeqCst)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Running,
    Aside,
    Returning,
}

/// One rule's place, from its start until this is dropped.
pub struct Slot {
    agents: Arc<Agents>,
    agent: Agent,
    standing: Standing,
    pub progress: Arc<Progress>,
    /// The mailbox's rule before this one, if that is still reporting.
    ahead: Option<Arc<Progress>>,
}

impl Counts {
    fn count(&mut self, agent: Agent, standing: Standing, step: isize) {
        let count = match standing {
            Standing::Running => &mut self.taken,
            Standing::Aside => self.aside.entry(agent).or_default(),
            Standing::Returning => &mut self.returning,
        };
        *count = count.saturating_add_signed(step);
    }
}

impl Agents {
    pub(super) fn has_slot_for(&self, agent: Agent) -> bool {
        let (most, counts) = (self.exchange.settings().agents.at_once, self.slots.counts.lock());
        counts.taken + counts.returning < most && counts.aside.get(&agent).is_none_or(|aside| *aside < MAX_ASIDE)
    }
}

impl Slot {
    /// Books a slot, which `occupy` then takes.
    pub fn take(agents: &Arc<Agents>, agent: Agent, ahead: Option<Arc<Progress>>) -> Self {
        agents.slots.counts.lock().count(agent, Standing::Returning, 1);
        Self { agents: agents.clone(), agent, standing: Standing::Returning, progress: Arc::default(), ahead }
    }

    fn change(&mut self, counts: &mut Counts, standing: Standing) {
        counts.count(self.agent, std::mem::replace(&mut self.standing, standing), -1);
        counts.count(self.agent, standing, 1);
    }

    fn tell_of_room(&self) {
        self.agents.slots.freed.notify_waiters();
        self.agents.wake.notify_one();
    }

    /// Frees the slot. If the rest of the rule `only_reports`, the mailbox's next event can begin too.
    pub fn step_aside(&mut self, only_reports: bool) {
        let agents = self.agents.clone();
        self.change(&mut agents.slots.counts.lock(), Standing::Aside);
        self.progress.only_reports.store(only_reports, Ordering::SeqCst);
        self.tell_of_room();
    }

    /// Returns when the rule has a slot.
    pub async fn occupy(&mut self) {
        let agents = self.agents.clone();
        while self.standing != Standing::Running {
            let (freed, most) = (agents.slots.freed.notified(), agents.exchange.settings().agents.at_once);
            {
                let counts = &mut *agents.slots.counts.lock();
                self.change(counts, if counts.taken < most { Standing::Running } else { Standing::Returning });
            }
            if self.standing != Standing::Running {
                freed.await;
            }
        }
    }

    /// Waits for the mailbox's earlier webhooks, so that the receiver hears of batches in their order.
    pub async fn follow_earlier(&mut self, only_reports: bool) {
        if let Some(ahead) = self.ahead.clone().filter(|ahead| !ahead.ended.is_cancelled()) {
            self.step_aside(only_reports);
            ahead.ended.cancelled().await;
        }
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.agents.slots.counts.lock().count(self.agent, self.standing, -1);
        self.progress.ended.cancel();
        self.tell_of_room();
    }
}
