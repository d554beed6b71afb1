//! PARSE: fetching the strings, and dividing each as its template says.

use super::{Invocation, Machine, Run};
use crate::rexx::{
    syntax::{
        code::{Parse, Pattern, Section, Source},
        symbol::Variable,
    },
    words,
};

/// The language level is that of TSO/E.
const VERSION: &str = "REXX-Restante 3.48 20 Dec 2026";

impl Machine<'_> {
    pub(super) fn parse(&mut self, parse: &Parse) -> Run<()> {
        let mut first = match &parse.source {
            Source::Arguments => None,
            Source::External => self.host.read_line(),
            Source::Pull => self.stack.pull().or_else(|| self.host.read_line()),
            Source::Value(value) => Some(self.evaluate(value)?),
            Source::Script => Some(self.source_string().into()),
            Source::Version => Some(VERSION.into()),
            Source::Numeric => {
                let numeric = self.routine.numeric;
                Some(format!("{} {} {}", numeric.digits, numeric.fuzz, numeric.form()).into())
            }
        };
        for (number, template) in parse.templates.iter().enumerate() {
            let text = match parse.source {
                Source::Arguments => self.routine.arguments.get(number).cloned().flatten(),
                _ => first.take(),
            };
            let mut text = text.unwrap_or_default();
            if let Some(fold) = parse.fold {
                fold(&mut text);
            }
            self.divide(&text, template)?;
        }
        Ok(())
    }

    /// The nine words that TSO/E gives.
    fn source_string(&self) -> String {
        let invocation = match self.routine.invocation {
            Invocation::Command => "COMMAND",
            Invocation::Subroutine => "SUBROUTINE",
            Invocation::Function => "FUNCTION",
        };
        let name = self.routine.program.name();
        format!("TSO {invocation} {name} SYSEXEC ? {name} {} MVS ?", self.environment)
    }

    fn divide(&mut self, text: &[u8], template: &[Section]) -> Run<()> {
        let end = text.len();
        // Where the last pattern matched, and where what follows it starts. They differ after a string pattern.
        let (mut matched, mut next) = (0, 0);
        for Section { targets, until } in template {
            let held = self.held;
            // A position that is not ahead gives the rest of the string.
            let up_to = |from: usize, to: usize| (from..if to > from { to } else { end }, to, to);
            let piece;
            (piece, matched, next) = match until {
                Pattern::End => up_to(next, end),
                Pattern::Column(column) => up_to(next, self.count(column)?.saturating_sub(1).min(end)),
                Pattern::Forward(by) => up_to(matched, self.count(by)?.saturating_add(matched).min(end)),
                Pattern::Back(by) => up_to(matched, matched.saturating_sub(self.count(by)?)),
                Pattern::Text(pattern) => {
                    let pattern = self.result(pattern)?;
                    match memchr::memmem::find(&text[next..], &pattern).filter(|_| !pattern.is_empty()) {
                        Some(at) => (next..next + at, next + at, next + at + pattern.len()),
                        None => up_to(next, end),
                    }
                }
            };
            self.held = held;
            self.spend(text.len())?;
            self.share(&text[piece], targets)?;
        }
        Ok(())
    }

    /// A word for each target but the last, which takes all that follows the blank after the word before.
    fn share(&mut self, mut rest: &[u8], targets: &[Option<Variable>]) -> Run<()> {
        for (number, target) in targets.iter().enumerate() {
            let mut value = rest;
            if number + 1 < targets.len() {
                let word = words::spans(rest).next().unwrap_or(rest.len()..rest.len());
                (value, rest) = (&rest[word.clone()], rest.get(word.end + 1..).unwrap_or_default());
            }
            self.trace_result(if target.is_some() { ">>>" } else { ">.>" }, value);
            if let Some(variable) = target {
                self.assign(variable, value)?;
            }
        }
        Ok(())
    }
}
