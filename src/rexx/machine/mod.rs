//! Runs parsed code. This file holds the state and its bounds; each file beside it adds one part of the language.

mod calls;
mod commands;
mod conditions;
mod evaluate;
mod execute;
mod loops;
mod names;
mod parse;
mod trace;

use super::{
    Ending, Error, Host, Program, Variables,
    error::{Fault, fail},
    limits,
    number::Numeric,
    stack::DataStack,
};
use conditions::{Raised, Traps};
use jiff::civil::DateTime;
use std::{rc::Rc, sync::Arc, time::Duration};
use trace::Tracing;

/// Runs on the calling thread, which must have [`STACK_BYTES`](super::STACK_BYTES) of stack. `environment` is where
/// commands go at first, in external routines too.
pub fn run(program: &Arc<Program>, arguments: Option<&[u8]>, environment: &str, host: &mut dyn Host) -> Ending {
    let environment: Rc<str> = environment.to_ascii_uppercase().into();
    let arguments = arguments.map(|text| Some(text.to_vec())).into_iter().collect();
    let mut machine = Machine {
        host,
        routine: Routine::new(program.clone(), Invocation::Command, arguments, &environment, 0),
        variables: Variables::new(),
        stack: DataStack::default(),
        random: None,
        environment,
        calls: 0,
        nesting: 0,
        held: 0,
        work: 0,
        halt_pending: false,
    };
    match machine.run_program() {
        Ok(value) | Err(Unwind::Exit(value)) => Ending::Exit(value),
        Err(Unwind::Failed(error)) => Ending::Failed(*error),
        // A routine deals with its own faults and jumps, so neither gets this far.
        Err(Unwind::Stop | Unwind::Fault(_) | Unwind::Jump(_)) => Ending::Stopped,
    }
}

/// Why a clause did not run to its end.
enum Unwind {
    /// For the running routine to trap, or to fail with.
    Fault(Fault),
    /// SIGNAL, to this clause of the running routine's program.
    Jump(usize),
    /// Ends the running program.
    Exit(Option<Vec<u8>>),
    /// An error that was not trapped. It ends the running program.
    Failed(Box<Error>),
    Stop,
}

impl From<Fault> for Unwind {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

type Run<T> = Result<T, Unwind>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Invocation {
    Command,
    Subroutine,
    Function,
}

/// What an internal routine inherits from its caller, and cannot change for it.
#[derive(Clone)]
pub struct Routine {
    pub program: Arc<Program>,
    pub arguments: Rc<[Option<Vec<u8>>]>,
    pub numeric: Numeric,
    pub address: Rc<str>,
    pub traps: Traps,
    pub raised: Option<Rc<Raised>>,
    pub tracing: Tracing,
    /// When the elapsed-time clock was started.
    pub started: Option<Duration>,
    /// The time as this clause first read it.
    now: Option<(DateTime, Duration)>,
    previous_address: Rc<str>,
    /// Of the program, not of the internal routine.
    invocation: Invocation,
    /// How many external routines deep the program is.
    depth: usize,
    line: u32,
    /// An internal routine that has run nothing yet, and so may begin with PROCEDURE.
    fresh: bool,
    has_pool: bool,
    /// An internal routine that was called as a function.
    owes_value: bool,
}

impl Routine {
    fn new(
        program: Arc<Program>,
        invocation: Invocation,
        arguments: Vec<Option<Vec<u8>>>,
        environment: &Rc<str>,
        depth: usize,
    ) -> Self {
        Self {
            program,
            arguments: arguments.into(),
            numeric: Numeric::default(),
            address: environment.clone(),
            traps: Traps::default(),
            raised: None,
            tracing: Tracing::default(),
            started: None,
            now: None,
            previous_address: environment.clone(),
            invocation,
            depth,
            line: 0,
            fresh: false,
            has_pool: depth > 0,
            owes_value: false,
        }
    }
}

pub struct Machine<'h> {
    pub host: &'h mut dyn Host,
    pub routine: Routine,
    pub variables: Variables,
    pub stack: DataStack,
    /// The state of RANDOM.
    pub random: Option<u64>,
    environment: Rc<str>,
    /// Active routines and INTERPRETs.
    calls: usize,
    /// Active evaluations.
    nesting: usize,
    /// The memory that unfinished clauses hold: arguments, intermediate results, loops and interpreted code.
    held: usize,
    /// Done since the host was last polled.
    work: usize,
    /// A HALT that waits for the next clause, to call its trap.
    halt_pending: bool,
}

impl Machine<'_> {
    /// Every reading in one clause is the same.
    pub fn now(&mut self) -> (DateTime, Duration) {
        *self.routine.now.get_or_insert_with(|| self.host.now())
    }

    fn check_memory(&self) -> Result<(), Fault> {
        if self.variables.bytes() + self.stack.bytes() + self.held > limits::MEMORY_BYTES {
            return fail(5, format!("a script can hold at most {} bytes", limits::MEMORY_BYTES));
        }
        Ok(())
    }

    /// Counts memory until the expression or clause in hand is done.
    fn hold(&mut self, bytes: usize) -> Result<(), Fault> {
        self.held += bytes;
        self.check_memory()
    }

    /// Counts work, and polls the host when enough has been done.
    fn spend(&mut self, work: usize) -> Run<()> {
        self.work += work;
        if self.work < limits::POLL_WORK { Ok(()) } else { self.poll() }
    }

    /// Runs a routine or an INTERPRET.
    fn deeper<T>(&mut self, run: impl FnOnce(&mut Self) -> Run<T>) -> Run<T> {
        if self.calls == limits::CALL_DEPTH {
            return Err(Fault::new(11, format!("routines can nest {} deep", limits::CALL_DEPTH)).into());
        }
        self.calls += 1;
        let result = run(self);
        self.calls -= 1;
        result
    }
}

/// Called before a string is built, with the length that it would have.
pub fn check_length(length: usize) -> Result<usize, Fault> {
    if length > limits::STRING_BYTES {
        return fail(5, format!("a string can have at most {} bytes", limits::STRING_BYTES));
    }
    Ok(length)
}
