//! The loop over clauses, and the instructions that need only a few lines.

use super::{Machine, Run, Unwind, loops::Active};
use crate::rexx::{
    error::{Fault, fail, quoted},
    limits,
    number::DEFAULT_DIGITS,
    syntax::{
        self,
        code::{Clause, Code, Expr, Instruction},
    },
};

/// Where to go after a clause.
pub(super) enum Flow {
    Next,
    To(usize),
    Return(Option<Vec<u8>>),
}

impl Machine<'_> {
    /// Runs until RETURN, or gives `Flow::Next` at the end of the code. Interpreted code keeps the line it came from.
    pub(super) fn execute(&mut self, code: &Code, mut at: usize, interpreted: bool) -> Run<Flow> {
        let (held, mut loops) = (self.held, Vec::new());
        while let Some(clause) = code.clauses.get(at) {
            self.held = held + loops.len() * limits::LOOP_COST;
            if self.halt_pending {
                self.raise_pending_halt()?;
            }
            if !interpreted {
                self.routine.line = clause.line;
            }
            self.routine.now = None;
            self.spend(limits::CLAUSE_WORK + clause.span.len())?;
            self.trace_clause(code, clause);
            let flow = if self.routine.tracing.scans() { Flow::Next } else { self.step(code, at, &mut loops)? };
            match flow {
                Flow::Next => at += 1,
                Flow::To(target) => at = target,
                Flow::Return(_) => return Ok(flow),
            }
        }
        Ok(Flow::Next)
    }

    fn step<'c>(&mut self, code: &'c Code, at: usize, loops: &mut Vec<Active<'c>>) -> Run<Flow> {
        let clause = &code.clauses[at];
        let fresh = self.routine.fresh;
        self.routine.fresh &= matches!(clause.instruction, Instruction::Label);
        let done = match &clause.instruction {
            Instruction::Label | Instruction::Nop => Ok(()),
            Instruction::Unless(test, target) => {
                return self.test(test).map(|holds| if holds { Flow::Next } else { Flow::To(*target) });
            }
            Instruction::Jump(target) => return Ok(Flow::To(*target)),
            Instruction::NoneSelected => Err(Fault::new(7, "no WHEN is true, and there is no OTHERWISE").into()),
            Instruction::Loop(heading) => return self.begin_loop(heading, at, loops),
            Instruction::EndLoop(start) => return self.repeat_loop(code, *start, loops),
            Instruction::Leave(name) => return self.leave(name.as_deref(), loops),
            Instruction::Iterate(name) => return self.iterate(name.as_deref(), loops),
            Instruction::Return(None) if self.routine.owes_value => Err(Fault::new(45, "").into()),
            Instruction::Return(value) => return self.optional(value.as_ref()).map(Flow::Return),
            Instruction::Exit(value) => self.optional(value.as_ref()).and_then(|value| Err(Unwind::Exit(value))),
            Instruction::Interpret(text) => return self.interpret(text),
            Instruction::Call(call) => self.call_subroutine(call),
            Instruction::Procedure(exposed) if fresh => self.procedure(exposed),
            Instruction::Procedure(_) => Err(Fault::new(17, "it must be the first instruction of a routine").into()),
            Instruction::Assign(variable, value) => self.result(value).and_then(|value| self.assign(variable, &value)),
            Instruction::Command(environment, text) => self.command(environment.as_deref(), text, code, clause),
            _ => self.perform(clause),
        };
        done.map(|()| Flow::Next)
    }

    /// The instructions that neither branch nor need to know where they stand.
    fn perform(&mut self, clause: &Clause) -> Run<()> {
        match &clause.instruction {
            Instruction::Signal(label) => {
                let label = self.result(label)?;
                return Err(self.signal(&label));
            }
            Instruction::Trap(condition, trap) => self.routine.traps.set(*condition, trap.clone()),
            Instruction::Address(environment) => self.address(environment.as_ref())?,
            Instruction::Drop(list) => self.drop_variables(list)?,
            Instruction::Upper(variables) => self.upper(variables)?,
            Instruction::Options(options) => _ = self.result(options)?,
            Instruction::Trace(setting) => {
                let setting = self.result(setting)?;
                self.routine.tracing.change(&setting)?;
            }
            Instruction::Digits(digits) => {
                let digits = self.setting(digits.as_ref(), DEFAULT_DIGITS)?;
                self.set_precision(digits, self.routine.numeric.fuzz)?;
            }
            Instruction::Fuzz(fuzz) => {
                let fuzz = self.setting(fuzz.as_ref(), 0)?;
                self.set_precision(self.routine.numeric.digits, fuzz)?;
            }
            Instruction::Form(form) => {
                let form = self.result(form)?;
                self.routine.numeric.engineering = match form.first() {
                    Some(b'E' | b'e') => true,
                    Some(b'S' | b's') => false,
                    _ => fail(33, format!("{} is not ENGINEERING or SCIENTIFIC", quoted(&form)))?,
                };
            }
            Instruction::Parse(parse) => self.parse(parse)?,
            Instruction::Say(line) => {
                let line = self.result(line)?;
                self.host.say(&line);
            }
            // The line was counted as a result, so there is room for it.
            Instruction::Push(line) => self.result(line).map(|line| self.stack.push(line))?,
            Instruction::Queue(line) => self.result(line).map(|line| self.stack.queue(line))?,
            _ => {}
        }
        Ok(())
    }

    fn optional(&mut self, expression: Option<&Expr>) -> Run<Option<Vec<u8>>> {
        expression.map(|expression| self.result(expression)).transpose()
    }

    fn setting(&mut self, expression: Option<&Expr>, default: usize) -> Run<usize> {
        expression.map_or(Ok(default), |expression| self.count(expression))
    }

    fn set_precision(&mut self, digits: usize, fuzz: usize) -> Result<(), Fault> {
        if digits > limits::DIGITS {
            return fail(5, format!("NUMERIC DIGITS can be at most {}", limits::DIGITS));
        }
        if digits <= fuzz {
            return fail(33, format!("NUMERIC DIGITS ({digits}) must be greater than NUMERIC FUZZ ({fuzz})"));
        }
        (self.routine.numeric.digits, self.routine.numeric.fuzz) = (digits, fuzz);
        Ok(())
    }

    fn interpret(&mut self, text: &Expr) -> Run<Flow> {
        let text = self.result(text)?;
        self.hold(text.len() * limits::CODE_COST)?;
        let code = syntax::parse(&text).map_err(|(fault, _)| fault)?;
        if let Some(label) = code.labels.keys().next() {
            fail(47, format!("{} is in the string given to INTERPRET", quoted(label)))?;
        }
        self.deeper(|machine| machine.execute(&code, 0, true))
    }
}
