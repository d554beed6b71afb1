//! Scripts and what they must print, run on a host whose clock stands still.

mod bounds;
mod functions;
mod hosting;
mod instructions;

use super::{Ending, Error, Host, Interruption, Outcome, Program, STACK_BYTES, Variables, run, words};
use jiff::civil::DateTime;
use std::{sync::Arc, time::Duration};

const LIBRARY: [(&str, &str); 5] = [
    ("OUTER", "parse source . how .; exit arg(1) a address() digits() how where"),
    ("QUIET", "push 'left'"),
    ("BROKEN", "nop\nsay 1 / 0"),
    ("UNPARSED", "say (1"),
    ("ENDLESS", "call endless"),
];

#[derive(Default)]
struct Recorder {
    lines: Vec<String>,
    slept: Duration,
    has_typed: bool,
    /// What the coming polls answer, the next one last.
    interruptions: Vec<Option<Interruption>>,
}

impl Host for Recorder {
    fn command(&mut self, environment: &str, command: &[u8], variables: &mut Variables) -> Outcome {
        let halt = Some(Interruption::Halt);
        match words::split(command).next().unwrap_or_default() {
            b"error" => return Outcome::Error(4),
            b"failure" => return Outcome::Failure(-3),
            b"stop" => return Outcome::Stop,
            b"halt" => self.interruptions = vec![halt],
            b"impatient" => self.interruptions = vec![Some(Interruption::Stop), halt, halt, halt, None],
            b"echo" => self.lines.push(format!("{environment}: {}", String::from_utf8_lossy(command))),
            b"reply" => {
                variables.drop_stem("REPLY.");
                variables.set("REPLY.1", b"ok");
            }
            _ => {}
        }
        Outcome::Done
    }

    fn enter(&mut self, program: &str, depth: usize, variables: &mut Variables) {
        variables.set("WHERE", format!("{program}:{depth}").as_bytes());
    }

    fn resume(&mut self, program: &str, depth: usize, variables: &mut Variables) {
        variables.set("WHERE", format!("{program}:{depth} again").as_bytes());
    }

    fn external(&mut self, name: &str) -> Result<Option<Arc<Program>>, Error> {
        let found = LIBRARY.iter().find(|(member, _)| *member == name);
        found.map(|(_, source)| Program::parse(name, source.as_bytes()).map(Arc::new)).transpose()
    }

    fn say(&mut self, line: &[u8]) {
        self.lines.push(String::from_utf8_lossy(line).into());
    }

    fn trace(&mut self, line: &[u8]) {
        self.say(line.trim_ascii_start());
    }

    fn read_line(&mut self) -> Option<Vec<u8>> {
        (!std::mem::replace(&mut self.has_typed, true)).then(|| b"typed".to_vec())
    }

    fn now(&mut self) -> (DateTime, Duration) {
        (DateTime::constant(2024, 3, 5, 14, 7, 9, 123_456_789), self.slept)
    }

    fn sleep(&mut self, duration: Duration) {
        self.slept += duration;
        self.lines.push(format!("slept {duration:?}"));
    }

    fn interruption(&mut self) -> Option<Interruption> {
        self.interruptions.pop().flatten()
    }

    fn user(&self) -> String {
        "TESTER".into()
    }

    fn seed(&mut self) -> u64 {
        1
    }
}

/// Runs a script on a thread with just the stack that is asked for.
fn ending(source: &[u8]) -> (Vec<String>, Ending) {
    let source = source.to_vec();
    let script = move || {
        let mut host = Recorder::default();
        let ending = match Program::parse("MAIN", &source) {
            Ok(program) => run(&Arc::new(program), Some(b"first second"), "HOST", &mut host),
            Err(error) => Ending::Failed(error),
        };
        (host.lines, ending)
    };
    std::thread::Builder::new().stack_size(STACK_BYTES).spawn(script).unwrap().join().unwrap()
}

/// What a script says and traces, and how it ends, with `|` between the lines.
fn output(source: &[u8]) -> String {
    let (mut lines, ending) = ending(source);
    lines.extend(match ending {
        Ending::Exit(value) => value.map(|value| format!("exit {}", String::from_utf8_lossy(&value))),
        Ending::Failed(error) => Some(format!("error {} line {}", error.number, error.line)),
        Ending::Stopped => Some("stopped".into()),
    });
    lines.join("|")
}

#[track_caller]
fn check(cases: &[(&str, &str)]) {
    let wrong = cases.iter().filter_map(|(source, expected)| {
        let got = output(source.as_bytes());
        (got != *expected).then(|| format!("\n{source:.200}\n  expected {expected}\n  got      {got}"))
    });
    let wrong: String = wrong.collect();
    assert!(wrong.is_empty(), "{wrong}");
}

#[track_caller]
fn check_values(cases: &[(&str, &str)]) {
    for (expression, expected) in cases {
        check(&[(&format!("say {expression}"), expected)]);
    }
}
