//! The TRACE setting, and the lines that it sends to the host.

use super::Machine;
use crate::rexx::{
    error::{Fault, fail, quoted},
    number::Numeric,
    syntax::code::{Clause, Code, Condition, Instruction},
    words,
};

#[derive(Clone, Copy)]
pub struct Tracing {
    /// The initial of All, Commands, Error, Failure, Intermediates, Labels, Normal, Off, Results or Scan.
    level: u8,
    /// The `!` prefix: commands are not sent.
    inhibit: bool,
}

impl Default for Tracing {
    fn default() -> Self {
        Self { level: b'N', inhibit: false }
    }
}

impl Tracing {
    /// Nobody is there to answer a pause, so `?` and a count of pauses to skip are accepted and do nothing.
    pub fn change(&mut self, setting: &[u8]) -> Result<(), Fault> {
        let setting = words::trim(setting);
        if setting.is_empty() {
            *self = Self::default();
        } else if Numeric::default().whole(setting).is_none() {
            let (prefixes, word) = setting.split_at(setting.iter().take_while(|byte| b"?!".contains(byte)).count());
            let level = word.first().map_or(self.level, u8::to_ascii_uppercase);
            if !b"ACEFILNORS".contains(&level) {
                return fail(24, format!("{} starts with none of A, C, E, F, I, L, N, O, R and S", quoted(setting)));
            }
            let toggled = memchr::memchr_iter(b'!', prefixes).count() % 2 == 1;
            *self = Self { level, inhibit: self.inhibit != toggled && (level != b'O' || word.is_empty()) };
        }
        Ok(())
    }

    pub fn setting(self) -> Vec<u8> {
        self.inhibit.then_some(b'!').into_iter().chain([self.level]).collect()
    }

    pub(super) fn inhibits(self) -> bool {
        self.inhibit
    }

    pub(super) fn scans(self) -> bool {
        self.level == b'S'
    }

    pub(super) fn shows_intermediates(self) -> bool {
        self.level == b'I'
    }

    fn shows(self, instruction: &Instruction) -> bool {
        matches!(
            (self.level, instruction),
            (b'A' | b'I' | b'R' | b'S', _) | (b'C', Instruction::Command(..)) | (b'L', Instruction::Label)
        )
    }
}

impl Machine<'_> {
    pub(super) fn trace_clause(&mut self, code: &Code, clause: &Clause) {
        if self.routine.tracing.shows(&clause.instruction) {
            self.show_clause(code, clause);
        }
    }

    fn show_clause(&mut self, code: &Code, clause: &Clause) {
        let lines = code.source[clause.span.clone()].split(|&byte| byte == b'\n');
        for (number, text) in lines.map(<[u8]>::trim_ascii).filter(|text| !text.is_empty()).enumerate() {
            let margin = if number == 0 { format!("{:6} *-* ", self.routine.line) } else { "       *,* ".into() };
            self.host.trace(&[margin.as_bytes(), text].concat());
        }
    }

    fn show_value(&mut self, tag: &str, value: &[u8]) {
        self.host.trace(&[b"       ", tag.as_bytes(), b"   \"", value, b"\""].concat());
    }

    pub(super) fn trace_result(&mut self, tag: &str, value: &[u8]) {
        if matches!(self.routine.tracing.level, b'I' | b'R') {
            self.show_value(tag, value);
        }
    }

    pub(super) fn trace_intermediate(&mut self, tag: &str, value: &[u8]) {
        if self.routine.tracing.shows_intermediates() {
            self.show_value(tag, value);
        }
    }

    pub(super) fn trace_command(&mut self, command: &[u8]) {
        if matches!(self.routine.tracing.level, b'A' | b'C' | b'I' | b'R') {
            self.show_value(">>>", command);
        }
    }

    /// Where the setting has not shown the command, only its source is shown: its value may hold a password.
    pub(super) fn trace_return_code(&mut self, code: &Code, clause: &Clause, rc: i64, condition: Condition) {
        match (self.routine.tracing.level, condition) {
            (b'E', _) | (b'F' | b'N', Condition::Failure) => self.show_clause(code, clause),
            (b'A' | b'C' | b'I' | b'R', _) => {}
            _ => return,
        }
        self.trace_note(&format!("RC({rc})"));
    }

    pub(super) fn trace_note(&mut self, note: &str) {
        if self.routine.tracing.level != b'O' {
            self.host.trace(format!("       +++ {note} +++").as_bytes());
        }
    }
}
