//! Writing to the terminal without panicking when it has gone.

use serde::Serialize;
use std::{
    fmt::Display,
    io::{self, BufWriter, Write},
};

pub fn say(line: impl Display) -> io::Result<()> {
    writeln!(io::stdout(), "{line}")
}

pub fn warn(line: impl Display) {
    let _ = writeln!(io::stderr(), "restante: {line}");
}

/// Rows as they come: lines under a heading, or the elements of a JSON array.
pub struct Rows {
    out: BufWriter<io::Stdout>,
    json: bool,
    heading: &'static str,
    count: u64,
}

impl Rows {
    pub fn new(json: bool, heading: &'static str) -> Self {
        Self { out: BufWriter::new(io::stdout()), json, heading, count: 0 }
    }

    pub fn add(&mut self, value: &impl Serialize, line: impl FnOnce() -> String) -> io::Result<()> {
        self.count += 1;
        if self.json {
            let before = if self.count == 1 { "[" } else { "," };
            return write!(self.out, "{before}\n{}", serde_json::to_string(value)?);
        }
        if self.count == 1 {
            writeln!(self.out, "{}", self.heading)?;
        }
        writeln!(self.out, "{}", crate::message::printable(line().trim_end()))
    }

    pub fn finish(mut self, if_none: &str) -> io::Result<()> {
        match (self.json, self.count) {
            (true, 0) => writeln!(self.out, "[]")?,
            (true, _) => writeln!(self.out, "\n]")?,
            (false, 0) => writeln!(self.out, "{if_none}")?,
            (false, _) => {}
        }
        self.out.flush()
    }
}
