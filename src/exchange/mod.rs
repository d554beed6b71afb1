//! The one path for collecting and transmitting, whatever the protocol: access check, claim,
//! commit and log. It knows nothing of sockets.

mod cards;
mod change;
mod choice;
mod clock_jumps;
mod collect;
mod cursor;
mod directory;
mod doubt;
mod doubt_table;
mod folders;
mod part;
mod progress;
mod quota;
mod scan;
mod timetable;
mod transmit;
mod unacknowledged;
mod unconfirmed;
mod utility;
mod watcher;

pub use cards::Account;
pub use change::Change;
pub use choice::Choice;
pub use collect::{Collection, Intake};
pub use doubt::Doubt;
pub use doubt_table::{DoubtRow, OpenDoubt, numbers};
pub use folders::{Coverage, Download, Entry, Filing, Folders, Opening, Place};
pub use progress::Progress;
pub use quota::{Excess, Leeway};
pub use timetable::Timetable;
pub use transmit::{Request, Transmission};
pub use unacknowledged::Unacknowledged;
pub use unconfirmed::Unconfirmed;
pub use watcher::{EndOfBatch, Permit, Question, Watcher};

use crate::{
    access::{Access, Right},
    batch::{MailboxId, Name},
    clock::Clock,
    message::{self, Console, Failure},
    odf::{MailboxCheck, Settings},
    repository::{self, Activity, Counts, Function, Kind, Repository},
};
use jiff::Timestamp;
use parking_lot::Mutex;
use std::{
    net::SocketAddr,
    sync::{Arc, OnceLock, Weak},
};
use tokio::sync::watch;

/// The parts that every exchange needs.
pub struct Exchange {
    pub repository: Repository,
    pub access: Arc<Access>,
    pub clock: Clock,
    pub console: Console,
    settings: watch::Sender<Arc<Settings>>,
    clock_watch: tokio::sync::Mutex<clock_jumps::ClockWatch>,
    set_back: watch::Sender<Timestamp>,
    watcher: OnceLock<Weak<dyn Watcher>>,
    sessions: folders::Sessions,
    refusals: quota::Refusals,
    certificate_faults: crate::tls::ToldFaults,
}

impl Exchange {
    pub fn new(
        repository: Repository,
        access: Arc<Access>,
        settings: Arc<Settings>,
        clock: Clock,
        console: Console,
    ) -> Self {
        Self {
            repository,
            access,
            clock_watch: clock_jumps::ClockWatch::new(&clock).into(),
            clock,
            console,
            settings: watch::Sender::new(settings),
            set_back: watch::Sender::default(),
            watcher: OnceLock::new(),
            sessions: Default::default(),
            refusals: Default::default(),
            certificate_faults: Default::default(),
        }
    }

    /// Names each file that `trust` had to leave out, unless the console has been told of it.
    pub fn warn_of_faults(&self, trust: &crate::tls::Trust) {
        self.certificate_faults.tell(trust.faults(), &self.console);
    }

    /// The settings as they are now.
    pub fn settings(&self) -> Arc<Settings> {
        self.settings.borrow().clone()
    }

    pub fn refresh(&self, settings: Settings) {
        self.settings.send_replace(settings.into());
    }

    /// Tells of each later `refresh`.
    pub fn refreshes(&self) -> watch::Receiver<Arc<Settings>> {
        self.settings.subscribe()
    }
}

/// Why a request was not carried out.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("the remote has no grant for that mailbox")]
    NotAuthorized,
    #[error("a security exit refused it")]
    Vetoed,
    #[error("no batch was found")]
    NoBatches,
    #[error("the batch is empty")]
    EmptyBatch,
    #[error("the file is empty, and empty batches are not collected")]
    EmptyFile,
    #[error("another session has the batch")]
    InUse,
    #[error("the batch lies in a deallocated VBQ")]
    Offline,
    #[error("the batches that were measured are no longer all there")]
    Changed,
    #[error("only a single batch that this remote has begun to fetch can be resumed, and not past its end")]
    NotResumable,
    #[error("a card cannot be used: {0}")]
    Card(String),
    #[error("{0}")]
    NotInFolders(&'static str),
    #[error(transparent)]
    OverLimit(#[from] Excess),
    #[error(transparent)]
    Storage(#[from] repository::Error),
}

impl Refusal {
    pub const FOLDERS_STAY: Self = Self::NotInFolders("A mailbox cannot be removed");
    pub const NO_NEW_FOLDERS: Self = Self::NotInFolders("Folders are mailboxes, which only the operator can grant");

    /// For a caller that can do without the true answer, but must not pass off a guess while a part of a cluster is away.
    pub fn unless_passing<T>(self, otherwise: T) -> Result<T, Self> {
        match self {
            Self::Storage(repository::Error::Away { .. } | repository::Error::Fenced) => Err(self),
            _ => Ok(otherwise),
        }
    }

    pub fn failure(&self) -> Failure {
        match self {
            Self::NotAuthorized | Self::Vetoed | Self::NotInFolders(_) => Failure::NOT_AUTHORIZED,
            Self::NoBatches => Failure::NO_BATCHES,
            Self::EmptyBatch => Failure::EMPTY_REQUESTED,
            Self::EmptyFile => Failure::EMPTY,
            Self::InUse | Self::Changed => Failure::IN_USE,
            Self::Offline => Failure::OFFLINE,
            Self::NotResumable => Failure::NO_BATCHES,
            Self::Card(_) => Failure::MALFORMED,
            Self::OverLimit(excess) => excess.failure(),
            Self::Storage(_) => Failure::REPOSITORY,
        }
    }
}

#[derive(Debug, Clone)]
pub enum Party {
    /// A remote that called us and has logged on.
    Caller { name: Name, address: SocketAddr },
    /// A remote that a list is calling.
    Called { name: Name, list: Name },
    /// An operator, by login name.
    Operator(String),
}

/// One party's stay: everything it does goes through this, and is logged under it.
#[derive(Clone)]
pub struct Visit {
    exchange: Arc<Exchange>,
    party: Arc<Party>,
    pub started: Timestamp,
    pub progress: Arc<Progress>,
    counts: Arc<Mutex<Counts>>,
    own_counts: Arc<Mutex<Counts>>,
}

impl Visit {
    pub fn new(exchange: Arc<Exchange>, party: Party) -> Self {
        Self {
            started: exchange.clock.now(),
            exchange,
            party: party.into(),
            progress: Arc::default(),
            counts: Arc::default(),
            own_counts: Arc::default(),
        }
    }

    /// A visit to the next remote of the same run. It shares the run's start and totals.
    pub fn with_party(&self, party: Party) -> Self {
        Self { party: party.into(), own_counts: Arc::default(), ..self.clone() }
    }

    /// What this visit has moved, without the rest of its run.
    pub fn own_counts(&self) -> Counts {
        *self.own_counts.lock()
    }

    fn count(&self, add: impl Fn(&mut Counts)) {
        add(&mut self.counts.lock());
        add(&mut self.own_counts.lock());
    }

    pub fn counts(&self) -> Counts {
        *self.counts.lock()
    }

    pub fn who(&self) -> &str {
        match &*self.party {
            Party::Caller { name, .. } | Party::Called { name, .. } => name.as_str(),
            Party::Operator(login) => login,
        }
    }

    /// A detail record of this visit, for the caller to fill in and `log`.
    pub fn detail(&self, function: Function) -> Activity {
        let (kind, list, address) = match &*self.party {
            Party::Caller { address, .. } => (Kind::RcDetail, None, Some(address.to_string())),
            Party::Called { list, .. } => (Kind::AcDetail, Some(list.clone()), None),
            Party::Operator(_) => (Kind::Operator, None, None),
        };
        let record = Activity::new(self.exchange.clock.now(), kind).doing(function);
        Activity { list, address, started: Some(self.started), who: Some(self.who().into()), ..record }
    }

    pub fn log(&self, activity: Activity) {
        self.exchange.log(activity);
    }

    /// Logs the summary record of a session.
    pub fn end(&self, failure: Failure) {
        self.log(self.summary(failure));
    }

    /// The summary record of a session or a run.
    pub fn summary(&self, failure: Failure) -> Activity {
        let summary =
            Activity { function: None, counts: Some(self.counts()), ..self.detail(Function::Conn).failed(failure) };
        match *self.party {
            Party::Called { .. } => Activity { kind: Kind::AcSummary, who: None, ..summary },
            _ => Activity { kind: Kind::RcSummary, ..summary },
        }
    }

    /// What the log calls a batch coming in, and one going out.
    fn functions(&self) -> (Function, Function) {
        match *self.party {
            Party::Caller { .. } => (Function::Add, Function::Req),
            Party::Called { .. } => (Function::Recv, Function::Send),
            Party::Operator(_) => (Function::Add, Function::Extract),
        }
    }

    /// Whether a remote has this right, and how much that matters.
    fn standing(&self, name: &Name, right: Right, mailbox: &MailboxId) -> (bool, MailboxCheck) {
        match name.is_anonymous() {
            true => (*mailbox == name.mailbox() && right != Right::Del, MailboxCheck::Enforce),
            false => (self.exchange.access.allows(name, right, mailbox), self.exchange.settings().mailbox_check),
        }
    }

    /// The one access check.
    fn authorize(&self, right: Right, mailbox: &MailboxId) -> Result<(), Refusal> {
        let name = match &*self.party {
            Party::Operator(_) => return Ok(()),
            Party::Caller { name, .. } | Party::Called { name, .. } => name,
        };
        let (console, (granted, check)) = (&self.exchange.console, self.standing(name, right, mailbox));
        if granted || check == MailboxCheck::Off {
            return Ok(());
        }
        let refused = check == MailboxCheck::Enforce;
        console.say(message::not_granted(name, right, mailbox, if refused { "REFUSED" } else { "ALLOWED UNDER WARN" }));
        if refused { Err(Refusal::NotAuthorized) } else { Ok(()) }
    }

    /// The same for a request. Where a list sends from and collects to is the site's own choice, and needs no grant.
    async fn authorize_request(&self, right: Right, mailbox: &MailboxId) -> Result<(), Refusal> {
        if matches!(*self.party, Party::Called { .. }) {
            return Ok(());
        }
        self.authorize(right, mailbox)?;
        self.ask_exits(right, mailbox, None).await.map(drop)
    }

    /// Tells the operator, if the fault is ours.
    fn report(&self, refusal: &Refusal) {
        if let Refusal::Storage(error) = refusal {
            self.exchange.console.say(message::storage_refused(self.who(), error));
        }
    }

    /// Logs a refused request.
    fn refused(&self, record: Activity, refusal: Refusal) -> Refusal {
        self.report(&refusal);
        self.log(record.failed(refusal.failure()).saying(&refusal));
        refusal
    }
}
