//! SIGNAL, the condition traps, and interruptions by the host.

use super::{Invocation, Machine, Routine, Run, Unwind};
use crate::rexx::{
    Interruption, builtin,
    error::{Fault, quoted},
    limits,
    syntax::code::{Callee, Condition, Trap},
};
use std::rc::Rc;

#[derive(Clone, Default)]
pub struct Traps {
    traps: [Option<Trap>; Condition::ALL.len()],
    /// While the routine that CALL ON names is running.
    delayed: [bool; Condition::ALL.len()],
}

impl Traps {
    pub(super) fn set(&mut self, condition: Condition, trap: Option<Trap>) {
        self.traps[condition as usize] = trap;
        self.delayed[condition as usize] = false;
    }

    pub(super) fn is_set(&self, condition: Condition) -> bool {
        self.traps[condition as usize].is_some()
    }

    fn is_delayed(&self, condition: Condition) -> bool {
        self.delayed[condition as usize]
    }

    pub fn state(&self, condition: Condition) -> &'static str {
        match (self.is_set(condition), self.is_delayed(condition)) {
            (false, _) => "OFF",
            (true, false) => "ON",
            (true, true) => "DELAY",
        }
    }
}

/// The condition that was last trapped.
pub struct Raised {
    pub condition: Condition,
    pub called: bool,
    pub description: Vec<u8>,
}

impl Machine<'_> {
    pub(super) fn set_sigl(&mut self) {
        self.variables.set("SIGL", self.routine.line.to_string().as_bytes());
    }

    pub(super) fn signal(&mut self, label: &[u8]) -> Unwind {
        let labels = &self.routine.program.code.labels;
        let Some(&clause) = labels.get(label).or_else(|| labels.get(&label.to_ascii_uppercase())) else {
            return Fault::new(16, quoted(label)).into();
        };
        self.set_sigl();
        Unwind::Jump(clause)
    }

    /// Does nothing if the condition is not trapped.
    pub(super) fn raise(&mut self, condition: Condition, description: &[u8]) -> Run<()> {
        let traps = &self.routine.traps;
        let Some(trap) = traps.traps[condition as usize].clone().filter(|_| !traps.is_delayed(condition)) else {
            return Ok(());
        };
        let description = description[..description.len().min(limits::DESCRIPTION_BYTES)].to_vec();
        let raised = Some(Rc::new(Raised { condition, called: trap.calls, description }));
        if !trap.calls {
            self.routine.traps.set(condition, None);
            self.routine.raised = raised;
            return Err(self.signal(&trap.label));
        }
        let callee = Callee { name: trap.label.to_vec(), quoted: false };
        if let Some(label) = self.routine.program.code.label_of(&callee) {
            let mut routine = Routine { raised, arguments: Rc::new([]), owes_value: false, ..self.routine.clone() };
            routine.traps.delayed[condition as usize] = true;
            self.call_label(label, routine)?;
        } else if let Some(function) = builtin::find(&callee.name) {
            self.call_builtin(function, &[])?;
        } else {
            self.call_external(&callee, Vec::new(), Invocation::Subroutine)?;
        }
        Ok(())
    }

    /// A jump to the SYNTAX trap, or the failure of the program.
    pub(super) fn raise_syntax(&mut self, mut fault: Fault) -> Unwind {
        if self.routine.traps.is_set(Condition::Syntax) {
            self.variables.set("RC", fault.number.to_string().as_bytes());
            match self.raise(Condition::Syntax, fault.detail.as_bytes()) {
                Err(Unwind::Fault(no_label)) => fault = no_label,
                Err(jump) => return jump,
                Ok(()) => {}
            }
        }
        Unwind::Failed(Box::new(fault.at(self.routine.program.name(), self.routine.line)))
    }

    pub(super) fn poll(&mut self) -> Run<()> {
        self.work = 0;
        match self.host.interruption() {
            None => Ok(()),
            Some(Interruption::Stop) => Err(Unwind::Stop),
            // A trap that returns must not run in the middle of a clause.
            Some(Interruption::Halt)
                if self.routine.traps.traps[Condition::Halt as usize].as_ref().is_some_and(|trap| trap.calls) =>
            {
                self.halt_pending = true;
                Ok(())
            }
            Some(Interruption::Halt) => self.halt(),
        }
    }

    pub(super) fn raise_pending_halt(&mut self) -> Run<()> {
        if self.routine.traps.is_delayed(Condition::Halt) {
            return Ok(());
        }
        self.halt_pending = false;
        self.halt()
    }

    fn halt(&mut self) -> Run<()> {
        if self.routine.traps.is_set(Condition::Halt) {
            self.raise(Condition::Halt, b"")
        } else {
            Err(Fault::new(4, "").into())
        }
    }
}
