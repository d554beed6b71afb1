//! What the rules for sending and collecting need of their call, and how they tell the operator.

use super::error::{Error, Result};
use crate::{
    batch::Name,
    clock::Clock,
    exchange::{Exchange, Visit},
    ftp::client::Transcript,
    message::{self, Failure},
    odf::Server,
    repository::Repository,
    shutdown::Shutdown,
    trace::Trace,
};
use parking_lot::Mutex;
use std::{collections::VecDeque, sync::Arc, time::Duration};

const WARNINGS_KEPT: usize = 16;

/// Its clones are of the same call.
#[derive(Clone)]
pub struct Context {
    pub exchange: Arc<Exchange>,
    pub visit: Visit,
    pub server: Arc<Server>,
    pub list: Name,
    pub clock: Clock,
    /// The run's, and the whole server's.
    pub shutdown: [Shutdown; 2],
    pub trace: Trace,
    pub transcript: Transcript,
    /// The first thing that went wrong.
    pub failure: Arc<Mutex<Failure>>,
    /// The latest warnings.
    pub warned: Arc<Mutex<VecDeque<String>>>,
    /// The console's messages are in the trace already.
    pub is_rehearsal: bool,
}

impl Context {
    pub fn repository(&self) -> &Repository {
        &self.exchange.repository
    }

    /// Between files, a shutdown or `$$STOP` ends the call.
    pub fn go_on(&self) -> Result<()> {
        match self.shutdown.each_ref().map(|shutdown| shutdown.draining.is_cancelled()) {
            [_, true] => Err(Error::Interrupted(Failure::SHUTDOWN)),
            [true, _] => Err(Error::Interrupted(Failure::HALTED)),
            _ => Ok(()),
        }
    }

    /// Gives new files their time to settle.
    pub async fn wait_for_files(&self, time: Duration) -> Result<()> {
        let wait = self.clock.sleep(time);
        self.exchange.console.say(message::list_settling(&self.list, &self.server.name, time.as_secs_f32().round()));
        self.shutdown[0].draining.run_until_cancelled(wait).await;
        self.go_on()
    }

    /// Text for the log and the console. Some servers quote the password that they refuse.
    pub fn masked(&self, text: impl ToString) -> String {
        self.trace.masked(&text.to_string())
    }

    /// Gives the call this failure code, unless it has one.
    pub fn fail(&self, failure: Failure) {
        let mut first = self.failure.lock();
        if *first == Failure::NONE {
            *first = failure;
        }
    }

    /// Tells the operator, and makes the call a failed one.
    pub fn warn(&self, failure: Failure, text: impl ToString) {
        let text = self.masked(text);
        self.exchange.console.say(message::list_error(&self.list, failure, &self.server.name, &text));
        if !self.is_rehearsal {
            self.trace.line("", format_args!("FAILURE {failure}: {text}"));
        }
        self.fail(failure);
        let mut warned = self.warned.lock();
        warned.push_front(text);
        warned.truncate(WARNINGS_KEPT);
    }

    /// The same for an error, unless one of the latest warnings has told of it.
    pub fn report(&self, error: &Error) {
        let text = self.masked(error);
        if !self.warned.lock().iter().any(|warning| warning.contains(&text)) {
            self.warn(error.failure(), error);
        }
    }

    /// Logs a file that is not collected and has left no batch.
    pub fn log_left(&self, file: Option<&str>, failure: Failure, text: impl ToString, is_failure: bool) {
        self.visit.not_collected(
            file.map(|name| self.masked(name)).as_deref(),
            failure,
            &self.masked(text),
            is_failure,
        );
    }

    /// Counts, logs and warns of a file that is not collected and has left no batch.
    pub fn leave(&self, file: Option<&str>, failure: Failure, text: String) -> Error {
        self.log_left(file, failure, &text, true);
        self.warn(failure, &text);
        Error::Unsettled(failure, text)
    }

    /// Tells the operator of something that is worth a look, though the file has moved.
    pub fn caution(&self, text: impl ToString) {
        self.exchange.console.say(message::list_caution(&self.list, &self.server.name, self.masked(text)));
    }

    /// Tells the operator of something that is in order.
    pub fn inform(&self, text: impl ToString) {
        self.exchange.console.say(message::list_remark(&self.list, &self.server.name, self.masked(text)));
    }
}
