//! What the interpreter asks of the program around it.

use super::{Error, Program, Variables};
use std::{sync::Arc, time::Duration};

/// How a command ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    /// RC is 0.
    Done,
    /// Sets RC and raises ERROR.
    Error(i32),
    /// Sets RC and raises FAILURE, or ERROR if only that is trapped.
    Failure(i32),
    /// Ends the whole run at once.
    Stop,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Interruption {
    /// Raises HALT, which is error 4 unless it is trapped. A script can outlive any number of these.
    Halt,
    /// Ends the whole run at once, and cannot be trapped.
    Stop,
}

#[derive(Debug, Clone)]
pub enum Ending {
    Exit(Option<Vec<u8>>),
    Failed(Error),
    Stopped,
}

pub trait Host {
    /// Any command but those for SYSCALL and the stack commands of TSO and MVS. `environment` is in upper case.
    /// The interpreter sets RC afterwards.
    fn command(&mut self, environment: &str, command: &[u8], variables: &mut Variables) -> Outcome;

    /// A program starts with this fresh pool: the first at depth 0, external routines below it.
    fn enter(&mut self, program: &str, depth: usize, variables: &mut Variables);

    /// An external routine has returned to this program.
    fn resume(&mut self, program: &str, depth: usize, variables: &mut Variables);

    /// `None` if there is no such routine. The script chooses `name`, so it can be any text.
    fn external(&mut self, name: &str) -> Result<Option<Arc<Program>>, Error>;

    fn say(&mut self, line: &[u8]);

    fn trace(&mut self, line: &[u8]);

    /// For PULL with an empty stack. `None` gives the empty string.
    fn read_line(&mut self) -> Option<Vec<u8>>;

    /// The local time, and a monotonic reading for elapsed time.
    fn now(&mut self) -> (jiff::civil::DateTime, Duration);

    /// The script chooses `duration`, so this must return early when there is an interruption.
    fn sleep(&mut self, duration: Duration);

    /// Polled after every command, every few hundred clauses, and within a clause that handles much data.
    fn interruption(&mut self) -> Option<Interruption>;

    /// For USERID().
    fn user(&self) -> String;

    /// For RANDOM() in a script that gives no seed.
    fn seed(&mut self) -> u64;
}
