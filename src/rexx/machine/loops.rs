//! Repetitive DO, LEAVE and ITERATE.

use super::{Machine, Run, execute::Flow};
use crate::rexx::{
    error::{Fault, fail, quoted},
    number::Arithmetic,
    syntax::code::{Bound, Code, Loop},
};
use std::cmp::Ordering;

pub(super) struct Active<'c> {
    heading: &'c Loop,
    start: usize,
    line: u32,
    limit: Option<Vec<u8>>,
    step: Vec<u8>,
    passes_left: Option<usize>,
}

impl Machine<'_> {
    pub(super) fn begin_loop<'c>(&mut self, heading: &'c Loop, start: usize, loops: &mut Vec<Active<'c>>) -> Run<Flow> {
        let line = self.routine.line;
        let mut active = Active { heading, start, line, limit: None, step: b"1".to_vec(), passes_left: None };
        let first = heading.control.as_ref().map(|(_, first)| self.number(first)).transpose()?;
        for (bound, value) in &heading.bounds {
            match bound {
                Bound::To => active.limit = Some(self.number(value)?),
                Bound::By => active.step = self.number(value)?,
                Bound::For => active.passes_left = Some(self.count(value)?),
            }
        }
        self.begin_pass(active, first, loops)
    }

    pub(super) fn repeat_loop<'c>(&mut self, code: &Code, start: usize, loops: &mut Vec<Active<'c>>) -> Run<Flow> {
        let Some(active) = loops.pop_if(|active| active.start == start) else {
            return Err(Fault::new(10, "the loop was entered by SIGNAL or CALL, and not by its DO").into());
        };
        let heading = active.heading;
        self.routine.line = active.line;
        self.trace_clause(code, &code.clauses[start]);
        self.spend(code.clauses[start].span.len())?;
        if let Some(until) = &heading.run_until
            && self.test(until)?
        {
            return Ok(Flow::Next);
        }
        let mut next = None;
        if let Some((variable, _)) = &heading.control {
            let value = self.value_of(variable)?;
            self.spend(value.len())?;
            next = Some(self.routine.numeric.calculate(&value, Arithmetic::Add, &active.step)?);
        }
        self.begin_pass(active, next, loops)
    }

    /// Gives the control variable its `value`, and decides whether the body runs.
    fn begin_pass<'c>(
        &mut self,
        mut active: Active<'c>,
        value: Option<Vec<u8>>,
        loops: &mut Vec<Active<'c>>,
    ) -> Run<Flow> {
        let heading = active.heading;
        let finished = Ok(Flow::To(heading.end + 1));
        if let (Some((variable, _)), Some(value)) = (&heading.control, value) {
            self.assign(variable, &value)?;
            let beyond = if active.step.starts_with(b"-") { Ordering::Less } else { Ordering::Greater };
            if active.limit.as_ref().is_some_and(|limit| self.routine.numeric.compare(&value, limit) == Some(beyond)) {
                return finished;
            }
        }
        match &mut active.passes_left {
            Some(0) => return finished,
            Some(left) => *left -= 1,
            None => {}
        }
        if let Some(test) = &heading.run_while
            && !self.test(test)?
        {
            return finished;
        }
        let body = active.start + 1;
        loops.push(active);
        Ok(Flow::To(body))
    }

    pub(super) fn leave(&mut self, name: Option<&[u8]>, loops: &mut Vec<Active>) -> Run<Flow> {
        let end = unwind_to(name, loops)?;
        loops.pop();
        Ok(Flow::To(end + 1))
    }

    pub(super) fn iterate(&mut self, name: Option<&[u8]>, loops: &mut Vec<Active>) -> Run<Flow> {
        Ok(Flow::To(unwind_to(name, loops)?))
    }
}

/// Ends the loops inside the one named, and gives the clause of its END.
fn unwind_to(name: Option<&[u8]>, loops: &mut Vec<Active>) -> Result<usize, Fault> {
    match (loops.iter().rposition(|active| name.is_none_or(|name| active.heading.is_named(name))), name) {
        (Some(at), _) => {
            loops.truncate(at + 1);
            Ok(loops[at].heading.end)
        }
        (None, Some(name)) => fail(28, format!("no active loop has the control variable {}", quoted(name))),
        (None, None) => fail(28, "no loop is active"),
    }
}
