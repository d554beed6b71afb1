//! Calls: to a label, else to a built-in function, else to another script.

use super::{Invocation, Machine, Routine, Run, Unwind, execute::Flow};
use crate::rexx::{
    Error, builtin,
    error::{Fault, quoted},
    limits,
    syntax::code::{Call, Callee, Condition},
    variables::Name,
};

type Returned = Run<Option<Vec<u8>>>;

/// Functions that other interpreters have, and that a script writer may look for.
const FILE_FUNCTIONS: [&str; 9] =
    ["CHARIN", "CHAROUT", "CHARS", "LINEIN", "LINEOUT", "LINES", "LISTDSI", "STREAM", "SYSDSN"];

impl Machine<'_> {
    pub(super) fn run_program(&mut self) -> Returned {
        self.host.enter(self.routine.program.name(), self.routine.depth, &mut self.variables);
        match self.run_routine(0) {
            Err(Unwind::Exit(value)) => Ok(value),
            ending => ending,
        }
    }

    /// SIGNAL comes back to here, which is what ends the routine's loops and INTERPRETs.
    fn run_routine(&mut self, mut at: usize) -> Returned {
        let (program, held) = (self.routine.program.clone(), self.held);
        loop {
            self.held = held;
            let unwind = match self.execute(&program.code, at, false) {
                Ok(Flow::Return(value)) => return Ok(value),
                Ok(_) => Unwind::Exit(None),
                Err(Unwind::Fault(fault)) => self.raise_syntax(fault),
                Err(unwind) => unwind,
            };
            let Unwind::Jump(label) = unwind else { return Err(unwind) };
            at = label;
        }
    }

    pub(super) fn call_subroutine(&mut self, call: &Call) -> Run<()> {
        let result = self.call(call, Invocation::Subroutine)?;
        if let Some(result) = &result {
            self.trace_result(">>>", result);
        }
        self.variables.assign(&Name::Simple(b"RESULT"), result.as_deref());
        self.check_memory()?;
        self.spend(result.map_or(0, |result| result.len()))
    }

    pub(super) fn call_function(&mut self, call: &Call) -> Run<Vec<u8>> {
        self.call(call, Invocation::Function)?.ok_or_else(|| Fault::new(44, quoted(&call.callee.name)).into())
    }

    fn call(&mut self, call: &Call, invocation: Invocation) -> Returned {
        self.hold(call.arguments.len() * limits::ITEM_COST)?;
        let mut arguments = Vec::with_capacity(call.arguments.len());
        for argument in &call.arguments {
            arguments.push(argument.as_ref().map(|argument| self.evaluate(argument)).transpose()?);
        }
        if let Some(label) = self.routine.program.code.label_of(&call.callee) {
            let owes_value = invocation == Invocation::Function;
            let routine = Routine { arguments: arguments.into(), owes_value, ..self.routine.clone() };
            self.call_label(label, routine)
        } else if let Some(function) = builtin::find(&call.callee.name) {
            self.call_builtin(function, &arguments)
        } else {
            self.call_external(&call.callee, arguments, invocation)
        }
    }

    pub(super) fn call_builtin(&mut self, function: &builtin::Function, arguments: &[Option<Vec<u8>>]) -> Returned {
        let result = function.call(self, arguments)?;
        // These can do much work for a short result.
        self.spend(if function.name == "VALUE" { limits::POLL_WORK } else { self.routine.numeric.digits.pow(2) / 8 })?;
        Ok(Some(result))
    }

    pub(super) fn call_label(&mut self, label: usize, routine: Routine) -> Returned {
        self.set_sigl();
        self.within(Routine { fresh: true, has_pool: false, ..routine }, |machine| machine.run_routine(label))
    }

    fn within(&mut self, routine: Routine, run: impl FnOnce(&mut Self) -> Returned) -> Returned {
        self.deeper(|machine| {
            let (caller, held) = (std::mem::replace(&mut machine.routine, routine), machine.held);
            if machine.routine.has_pool {
                machine.variables.open_pool();
            }
            let result = run(machine);
            if std::mem::replace(&mut machine.routine, caller).has_pool {
                machine.variables.close_pool();
            }
            machine.held = held;
            result
        })
    }

    pub(super) fn call_external(
        &mut self,
        callee: &Callee,
        arguments: Vec<Option<Vec<u8>>>,
        invocation: Invocation,
    ) -> Returned {
        // The host may read a file for this, so each call counts as much work.
        self.poll()?;
        let name = callee.external_name();
        let program = match self.host.external(&name) {
            Ok(Some(program)) => program,
            Ok(None) => {
                let why = if FILE_FUNCTIONS.contains(&name.as_str()) { " (scripts cannot use files)" } else { "" };
                return Err(Fault::new(43, format!("{}{why}", quoted(name.as_bytes()))).into());
            }
            Err(error) => return Err(self.callee_failed(Box::new(error))),
        };
        let routine = Routine::new(program, invocation, arguments, &self.environment, self.routine.depth + 1);
        let result = self.within(routine, Self::run_program);
        if !matches!(result, Err(Unwind::Stop | Unwind::Fault(_))) {
            self.host.resume(self.routine.program.name(), self.routine.depth, &mut self.variables);
        }
        match result {
            Err(Unwind::Failed(error)) => Err(self.callee_failed(error)),
            result => result,
        }
    }

    /// A caller can trap the failure of an external routine as error 40. If none does, the first error is reported.
    fn callee_failed(&self, error: Box<Error>) -> Unwind {
        if !self.routine.traps.is_set(Condition::Syntax) {
            return Unwind::Failed(error);
        }
        Fault::new(40, error.to_string()).into()
    }
}
