//! From symbols to variables: reading, assigning, DROP, UPPER and PROCEDURE EXPOSE.

use super::{Machine, Run};
use crate::rexx::{
    Variables,
    error::{Fault, fail, quoted},
    limits,
    syntax::{
        code::{Condition, Listed},
        symbol::{self, Variable},
    },
    variables::Name,
    words,
};

impl Machine<'_> {
    /// Substitutes the values of the symbols in a tail.
    pub fn name_of<'v>(&self, variable: &'v Variable) -> Result<Name<'v>, Fault> {
        let Some(length) = variable.stem else { return Ok(Name::Simple(&variable.symbol)) };
        let (stem, symbols) = variable.symbol.split_at(length);
        if symbols.is_empty() {
            return Ok(Name::Stem(stem));
        }
        let mut tail = Vec::new();
        for part in symbols.split(|&byte| byte == b'.') {
            let value = self.variables.get(&Name::Simple(part)).unwrap_or(part);
            if tail.len() + value.len() > limits::TAIL_BYTES {
                return fail(30, format!("a tail can have at most {} bytes", limits::TAIL_BYTES));
            }
            tail.extend_from_slice(value);
            tail.push(b'.');
        }
        tail.pop();
        Ok(Name::Compound(stem, tail))
    }

    pub(super) fn value_of(&mut self, variable: &Variable) -> Run<Vec<u8>> {
        let name = self.name_of(variable)?;
        if matches!(name, Name::Compound(..)) && self.routine.tracing.shows_intermediates() {
            self.trace_intermediate(">C>", &name.spelling());
        }
        if let Some(value) = self.variables.get(&name) {
            return Ok(value.to_vec());
        }
        let spelling = name.spelling();
        self.raise(Condition::NoValue, &spelling)?;
        Ok(spelling)
    }

    pub(super) fn assign(&mut self, variable: &Variable, value: &[u8]) -> Run<()> {
        self.change(variable, |variables, name| variables.assign(name, Some(value)))?;
        self.check_memory()?;
        self.spend(value.len())
    }

    fn change(&mut self, variable: &Variable, change: impl FnOnce(&mut Variables, &Name)) -> Run<()> {
        let name = self.name_of(variable)?;
        change(&mut self.variables, &name);
        // A stem stands for any number of variables.
        self.spend(if matches!(name, Name::Stem(_)) { limits::POLL_WORK } else { limits::CLAUSE_WORK / 8 })
    }

    pub(super) fn upper(&mut self, variables: &[Variable]) -> Run<()> {
        for variable in variables {
            let value = self.value_of(variable)?;
            if self.variables.get(&self.name_of(variable)?).is_some() {
                self.assign(variable, &value.to_ascii_uppercase())?;
            }
        }
        Ok(())
    }

    pub(super) fn drop_variables(&mut self, list: &[Listed]) -> Run<()> {
        let drop = |machine: &mut Self, variable: &Variable| {
            let before = machine.variables.bytes();
            machine.change(variable, |variables, name| variables.assign(name, None))?;
            // Dropping from a stem that has a value takes memory. Any other DROP must work when none is left.
            if machine.variables.bytes() > before {
                machine.check_memory()?;
            }
            Ok(())
        };
        for Listed { variable, indirect } in list {
            if *indirect { self.each_named_by(variable, drop)? } else { drop(self, variable)? }
        }
        Ok(())
    }

    pub(super) fn procedure(&mut self, exposed: &[Listed]) -> Run<()> {
        self.variables.open_pool();
        self.routine.has_pool = true;
        let expose = |machine: &mut Self, variable: &Variable| {
            machine.change(variable, Variables::expose)?;
            Ok(machine.check_memory()?)
        };
        for Listed { variable, indirect } in exposed {
            expose(self, variable)?;
            if *indirect {
                self.each_named_by(variable, expose)?;
            }
        }
        Ok(())
    }

    fn each_named_by(&mut self, list: &Variable, act: impl Fn(&mut Self, &Variable) -> Run<()>) -> Run<()> {
        let list = self.value_of(list)?;
        self.spend(list.len())?;
        for word in words::split(&list) {
            if !symbol::is_valid(word) {
                fail(20, format!("{} cannot name a variable", quoted(word)))?;
            }
            act(self, &Variable::new(word).ok_or_else(|| Fault::new(31, quoted(word)))?)?;
        }
        Ok(())
    }
}
