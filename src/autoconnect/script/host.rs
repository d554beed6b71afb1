//! The interpreter's thread, and what it sees of the call.

use super::{
    Kind,
    session::Session,
    variables::{Answer, Pairs, Pool},
};
use crate::{
    autoconnect::error::{Error, Result},
    clock::Clock,
    odf,
    rexx::{self, Ending, Host, Interruption, Outcome, Program, Variables},
    site::{self, Site},
    trace::Trace,
};
use parking_lot::Mutex;
use std::{collections::HashMap, path::Path, sync::Arc, time::Duration};
use tokio::sync::{mpsc, oneshot};

/// The environment that takes host commands.
pub const ENVIRONMENT: &str = "RDXFTPAC";
/// What RC is for a command to an environment that does not exist.
pub const NO_ENVIRONMENT: Outcome = Outcome::Failure(-3);

fn unreadable(name: &str, error: site::FileError) -> rexx::Error {
    rexx::Error { number: 3, script: name.into(), line: 1, detail: error.to_string() }
}

pub fn read(path: &Path, name: &str) -> Result<Arc<Program>, rexx::Error> {
    let text = site::read_limited(path, odf::MAX_SCRIPT).map_err(|error| unreadable(name, error))?;
    odf::script(name, &text).map(Arc::new)
}

/// A script of the site, as it is now.
pub fn load(site: &Site, name: &str) -> Result<Option<Arc<Program>>, rexx::Error> {
    load_from(site, "scripts", name)
}

pub fn load_from(site: &Site, folder: &str, name: &str) -> Result<Option<Arc<Program>>, rexx::Error> {
    let shown = name.to_ascii_uppercase();
    site.member(folder, name).map_err(|error| unreadable(&shown, error))?.map(|path| read(&path, &shown)).transpose()
}

/// Local time, and the time since some fixed moment.
pub fn times(clock: &Clock) -> (jiff::civil::DateTime, Duration) {
    let now = clock.local_now();
    (now.datetime(), now.timestamp().duration_since(jiff::Timestamp::UNIX_EPOCH).unsigned_abs())
}

pub enum Ask {
    Command(String, oneshot::Sender<Answer>),
    /// The sleep ends when the sender is dropped.
    Sleep(Duration, oneshot::Sender<()>),
    Ended(Ending),
}

/// The call's end of a running script. Dropping it stops the script.
pub struct Interpreter {
    asks: mpsc::Receiver<Ask>,
    halt: Arc<Mutex<Option<Interruption>>>,
}

struct Thread {
    asks: mpsc::Sender<Ask>,
    halt: Arc<Mutex<Option<Interruption>>>,
    pool: Pool,
    site: Site,
    loaded: HashMap<String, Arc<Program>>,
    trace: Trace,
    clock: Clock,
    remote: String,
}

impl Interpreter {
    pub(super) fn start(session: &Session, kind: Kind, program: Arc<Program>) -> Result<Self> {
        let ((sender, asks), halt, call) = (mpsc::channel(1), Arc::<Mutex<_>>::default(), &session.call);
        let fixed: Pairs = session.fixed_variables(kind, program.name())?;
        let mut thread = Thread {
            asks: sender,
            halt: halt.clone(),
            pool: Pool::new(fixed, session.changing_variables()),
            site: call.run.auto.site.clone(),
            loaded: HashMap::new(),
            trace: call.context.trace.clone(),
            clock: call.exchange.clock.clone(),
            remote: call.entry.server.name.to_string(),
        };
        let run = move || {
            let ending = rexx::run(&program, None, ENVIRONMENT, &mut thread);
            let Thread { asks, .. } = { thread };
            let _ = asks.blocking_send(Ask::Ended(ending));
        };
        let started = std::thread::Builder::new().name("script".into()).stack_size(rexx::STACK_BYTES).spawn(run);
        started.map_err(|error| Error::Definition(format!("no thread could be made for the script: {error}")))?;
        Ok(Self { asks, halt })
    }

    /// It is safe to cancel.
    pub async fn next(&mut self) -> Ask {
        self.asks.recv().await.unwrap_or(Ask::Ended(Ending::Stopped))
    }

    pub fn interrupt(&self, interruption: Interruption) {
        *self.halt.lock() = Some(interruption);
    }
}

/// A line of TRACE output, cut where it goes on to a password that is written into the script.
fn before_password(line: &str) -> &str {
    let upper = line.to_ascii_uppercase();
    let starts = ["PASS ", "PA ", "ACCT ", "ACC "].into_iter().flat_map(|verb| {
        ["'", "\"", "QUOTE "]
            .into_iter()
            .filter_map(|before| Some(upper.find(&format!("{before}{verb}"))? + before.len() + verb.len()))
            .min()
    });
    &line[..starts.min().unwrap_or(line.len())]
}

impl Host for Thread {
    fn command(&mut self, environment: &str, command: &[u8], variables: &mut Variables) -> Outcome {
        if environment != ENVIRONMENT {
            return NO_ENVIRONMENT;
        }
        let (sender, answer) = oneshot::channel();
        let _ = self.asks.blocking_send(Ask::Command(crate::batch::decode_name(command), sender));
        answer.blocking_recv().map_or(Outcome::Stop, |answer| self.pool.apply(answer, variables))
    }

    fn enter(&mut self, _: &str, depth: usize, variables: &mut Variables) {
        self.pool.enter(depth, variables);
    }

    fn resume(&mut self, _: &str, depth: usize, variables: &mut Variables) {
        self.pool.resume(depth, variables);
    }

    fn external(&mut self, name: &str) -> Result<Option<Arc<Program>>, rexx::Error> {
        let name = name.to_ascii_uppercase();
        if !self.loaded.contains_key(&name) {
            self.loaded.extend(load(&self.site, &name)?.map(|program| (name.clone(), program)));
        }
        Ok(self.loaded.get(&name).cloned())
    }

    fn say(&mut self, line: &[u8]) {
        self.trace.line("", crate::batch::decode_name(line));
    }

    fn trace(&mut self, line: &[u8]) {
        self.trace.line("", before_password(&crate::batch::decode_name(line)));
    }

    fn read_line(&mut self) -> Option<Vec<u8>> {
        None
    }

    fn now(&mut self) -> (jiff::civil::DateTime, Duration) {
        times(&self.clock)
    }

    fn sleep(&mut self, duration: Duration) {
        let (sender, woken) = oneshot::channel();
        let _ = self.asks.blocking_send(Ask::Sleep(duration, sender));
        let _ = woken.blocking_recv();
    }

    fn interruption(&mut self) -> Option<Interruption> {
        if self.asks.is_closed() { Some(Interruption::Stop) } else { self.halt.lock().take() }
    }

    fn user(&self) -> String {
        self.remote.clone()
    }

    fn seed(&mut self) -> u64 {
        getrandom::u64().unwrap_or_default()
    }
}
