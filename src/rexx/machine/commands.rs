//! ADDRESS and commands. The stack commands of TSO and MVS, and SYSCALL's `sleep`, are answered here.

use super::{Machine, Run, Unwind};
use crate::rexx::{
    Outcome,
    error::{Fault, fail, quoted},
    limits,
    number::Decimal,
    syntax::code::{Clause, Code, Condition, Expr},
    variables::Name,
    words,
};
use std::{rc::Rc, time::Duration};

const NOT_FOUND: i64 = -3;
const UNKNOWN_SYSCALL: i64 = -20;
const BAD_SYSCALL_ARGUMENT: i64 = -21;

/// RC, and the condition that goes with it.
type Answer = (i64, Option<Condition>);

fn environment_named(name: &[u8]) -> Result<Rc<str>, Fault> {
    if name.len() > limits::NAME_BYTES {
        return fail(29, quoted(name));
    }
    Ok(String::from_utf8_lossy(words::trim(name)).to_ascii_uppercase().into())
}

impl Machine<'_> {
    pub(super) fn address(&mut self, name: Option<&Expr>) -> Run<()> {
        let next = match name {
            Some(name) => environment_named(&self.result(name)?)?,
            None => self.routine.previous_address.clone(),
        };
        self.routine.previous_address = std::mem::replace(&mut self.routine.address, next);
        Ok(())
    }

    pub(super) fn command(&mut self, environment: Option<&[u8]>, text: &Expr, code: &Code, clause: &Clause) -> Run<()> {
        let environment = environment.map_or_else(|| Ok(self.routine.address.clone()), environment_named)?;
        let command = self.evaluate(text)?;
        self.trace_command(&command);
        let (rc, condition) =
            if self.routine.tracing.inhibits() { (0, None) } else { self.send(&environment, &command)? };
        self.variables.set("RC", rc.to_string().as_bytes());
        if let Some(condition) = condition {
            self.trace_return_code(code, clause, rc, condition);
        }
        self.poll()?;
        self.check_memory()?;
        match condition {
            Some(condition) if self.routine.traps.is_set(condition) => self.raise(condition, &command),
            Some(_) => self.raise(Condition::Error, &command),
            None => Ok(()),
        }
    }

    fn send(&mut self, environment: &str, command: &[u8]) -> Run<Answer> {
        let mut words = words::split(command);
        let verb = words.next().unwrap_or_default().to_ascii_uppercase();
        let own = match environment {
            "SYSCALL" => Some(self.syscall(&verb, words.next())),
            "TSO" | "MVS" => self.stack_command(&verb, words.next()),
            _ => None,
        };
        if let Some(answer) = own {
            return Ok(answer);
        }
        match self.host.command(environment, command, &mut self.variables) {
            Outcome::Done => Ok((0, None)),
            Outcome::Error(rc) => Ok((rc.into(), Some(Condition::Error))),
            Outcome::Failure(rc) => Ok((rc.into(), Some(Condition::Failure))),
            Outcome::Stop => Err(Unwind::Stop),
        }
    }

    /// A count in RC is an answer, and raises no condition.
    fn stack_command(&mut self, verb: &[u8], operand: Option<&[u8]>) -> Option<Answer> {
        let stack = &mut self.stack;
        let count = match verb {
            b"NEWSTACK" => {
                stack.new_stack();
                0
            }
            b"DELSTACK" => {
                stack.delete_stack();
                0
            }
            b"MAKEBUF" => {
                stack.make_buffer();
                stack.buffers()
            }
            b"DROPBUF" => match operand.map_or(Some(stack.buffers()), |number| self.routine.numeric.count(number)) {
                None => return Some((1, Some(Condition::Error))),
                Some(first) if first > stack.buffers() => return Some((2, Some(Condition::Error))),
                Some(first) => {
                    stack.drop_buffers(first);
                    0
                }
            },
            b"QBUF" => stack.buffers(),
            b"QELEM" => stack.lines_in_buffer(),
            b"QSTACK" => stack.stacks(),
            b"EXECIO" => {
                self.trace_note("EXECIO is not available: scripts cannot use files");
                return Some((NOT_FOUND, Some(Condition::Failure)));
            }
            _ => return None,
        };
        Some((count as i64, None))
    }

    fn syscall(&mut self, verb: &[u8], operand: Option<&[u8]>) -> Answer {
        if verb != b"SLEEP" {
            return (UNKNOWN_SYSCALL, Some(Condition::Failure));
        }
        let seconds = match operand {
            Some([b'(', name @ .., b')']) => self.variables.get(&Name::Simple(&name.to_ascii_uppercase())),
            seconds => seconds,
        };
        let Some(time) = seconds.and_then(duration) else { return (BAD_SYSCALL_ARGUMENT, Some(Condition::Failure)) };
        self.host.sleep(time);
        self.variables.set("RETVAL", b"0");
        (0, None)
    }
}

/// To the millisecond, and less than 10^9 seconds, so that the host can add it to any clock.
fn duration(seconds: &[u8]) -> Option<Duration> {
    const DIGITS: usize = 12;
    let millis = Decimal::parse(seconds, DIGITS)?.shifted(3).truncated_at(0).into_whole(DIGITS)?.to_i64()?;
    u64::try_from(millis).ok().map(Duration::from_millis)
}
