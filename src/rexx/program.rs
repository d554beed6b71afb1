//! A script that has been parsed, and can be run by any number of threads.

use super::{
    Error, builtin,
    syntax::{self, code::Code},
};
use std::collections::BTreeSet;

#[derive(Debug)]
pub struct Program {
    name: String,
    pub(super) code: Code,
}

impl Program {
    /// `source` is decoded text with `\n` line ends. Gives the first of the errors that show without running it.
    pub fn parse(name: &str, source: &[u8]) -> Result<Program, Error> {
        let code = syntax::parse(source).map_err(|(fault, line)| fault.at(name, line))?;
        Ok(Program { name: name.to_owned(), code })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The routines it calls that are neither its labels nor built in, in upper case, each with its first line.
    pub fn external_names(&self) -> Vec<(String, u32)> {
        let mut seen = BTreeSet::new();
        let calls = self.code.calls.iter();
        calls
            .filter(|(callee, _)| self.code.label_of(callee).is_none() && builtin::find(&callee.name).is_none())
            .map(|(callee, line)| (callee.external_name(), *line))
            .filter(|(name, _)| seen.insert(name.clone()))
            .collect()
    }
}
