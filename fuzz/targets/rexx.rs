//! A script, parsed and run: it fits the stack that is asked for, ends with one of REXX's errors if it fails, hands the
//! host nothing beyond the limits, and does nothing more once it is stopped.
#![no_main]

use jiff::civil::DateTime;
use restante_fuzz::rexx::{self, Ending, Error, Host, Interruption, Outcome, Program, Variables};
use std::{sync::Arc, time::Duration};

/// A poll comes at least every 256 clauses. HALT is raised once, and the run is stopped two polls later.
const HALT_AT: u32 = 6;
const STOP_AT: u32 = 8;
const LONGEST_VALUE: usize = 16 << 20;

/// It does no I/O. The script is also its own external routine, `SELF`.
struct Bystander {
    program: Arc<Program>,
    polls: u32,
    stopped: bool,
    slept: Duration,
}

impl Host for Bystander {
    fn command(&mut self, _: &str, command: &[u8], variables: &mut Variables) -> Outcome {
        assert!(!self.stopped && command.len() <= LONGEST_VALUE);
        variables.drop_stem("REPLY.");
        variables.set("REPLY.1", b"226 Done");
        self.stopped = command == b"stop";
        match command {
            b"stop" => Outcome::Stop,
            [b'e' | b'E', ..] => Outcome::Error(4),
            [b'f' | b'F', ..] => Outcome::Failure(-3),
            _ => Outcome::Done,
        }
    }

    fn enter(&mut self, _: &str, _: usize, _: &mut Variables) {
        assert!(!self.stopped);
    }

    fn resume(&mut self, _: &str, _: usize, _: &mut Variables) {}

    fn external(&mut self, name: &str) -> Result<Option<Arc<Program>>, Error> {
        Ok((name == "SELF").then(|| self.program.clone()))
    }

    fn say(&mut self, line: &[u8]) {
        assert!(!self.stopped && line.len() <= LONGEST_VALUE);
    }

    fn trace(&mut self, _: &[u8]) {}

    fn read_line(&mut self) -> Option<Vec<u8>> {
        Some(b"typed 12".into())
    }

    fn now(&mut self) -> (DateTime, Duration) {
        (DateTime::constant(2024, 2, 29, 23, 59, 59, 999_999_999), self.slept)
    }

    fn sleep(&mut self, duration: Duration) {
        self.slept += duration.min(Duration::from_secs(86_400));
    }

    fn interruption(&mut self) -> Option<Interruption> {
        self.polls += 1;
        self.stopped |= self.polls == STOP_AT;
        if self.stopped { Some(Interruption::Stop) } else { (self.polls == HALT_AT).then_some(Interruption::Halt) }
    }

    fn user(&self) -> String {
        "FUZZ".into()
    }

    fn seed(&mut self) -> u64 {
        1
    }
}

fn check_error(error: &Error, source: &[u8]) {
    let lines = source.split(|byte| *byte == b'\n').count();
    assert!((3..49).contains(&error.number) && (1..=lines).contains(&(error.line as usize)), "{error}");
}

fn parse_and_run(source: &[u8]) {
    let program = match Program::parse("MAIN", source) {
        Ok(program) => Arc::new(program),
        Err(error) => return check_error(&error, source),
    };
    program.external_names();
    let mut host = Bystander { program: program.clone(), polls: 0, stopped: false, slept: Duration::ZERO };
    let ending = rexx::run(&program, Some(b"first 2"), "HOST", &mut host);
    assert_eq!(matches!(ending, Ending::Stopped), host.stopped, "{ending:?}");
    if let Ending::Failed(error) = ending {
        check_error(&error, source);
    }
}

libfuzzer_sys::fuzz_target!(|source: &[u8]| {
    std::thread::scope(|scope| {
        std::thread::Builder::new()
            .stack_size(rexx::STACK_BYTES)
            .spawn_scoped(scope, || parse_and_run(source))
            .unwrap();
    });
});
