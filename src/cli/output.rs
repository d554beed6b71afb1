//! Writing to the terminal without panicking when it has gone.

use crate::clock::Clock;
use jiff::Timestamp;
use serde::Serialize;
use std::{
    fmt::Display,
    io::{self, BufWriter, IsTerminal, Write},
    sync::atomic::{AtomicU64, Ordering},
    time::{Duration, Instant},
};

static WARNINGS: AtomicU64 = AtomicU64::new(0);

pub fn say(line: impl Display) -> io::Result<()> {
    writeln!(io::stdout(), "{line}")
}

/// For people, beside output that may be for a program.
pub fn note(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

pub fn warn(line: impl Display) {
    WARNINGS.fetch_add(1, Ordering::Relaxed);
    note(format_args!("restante: {line}"));
}

/// How many there have been.
pub fn warnings() -> u64 {
    WARNINGS.load(Ordering::Relaxed)
}

pub fn local(clock: &Clock, time: Timestamp) -> String {
    clock.local(time).strftime("%F %T").to_string()
}

/// Shows on a terminal how far long work is, and wipes that when it is dropped.
pub struct Meter {
    done: u64,
    /// 0 is not known.
    all: u64,
    due: Option<Instant>,
    shown: bool,
}

impl Meter {
    pub fn new(all: u64) -> Self {
        Self {
            done: 0,
            all,
            due: io::stderr().is_terminal().then(|| Instant::now() + Duration::from_millis(500)),
            shown: false,
        }
    }

    pub fn advance(&mut self, bytes: u64) {
        self.set(self.done + bytes, self.all);
    }

    pub fn set(&mut self, done: u64, all: u64) {
        (self.done, self.all) = (done, all);
        if self.due.is_some_and(|due| Instant::now() >= due) {
            let part = (u128::from(done) * 100)
                .checked_div(all.into())
                .map(|percent| format!(" of {} MiB, {}%", all >> 20, percent.min(100)));
            let _ = write!(io::stderr(), "\r{}{}\x1b[K", done >> 20, part.unwrap_or(" MiB".into()));
            (self.due, self.shown) = (Some(Instant::now() + Duration::from_millis(200)), true);
        }
    }

    pub fn wipe(&mut self) {
        if std::mem::take(&mut self.shown) {
            let _ = write!(io::stderr(), "\r\x1b[K");
        }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.wipe();
    }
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
        if self.count == 1 && !self.heading.is_empty() {
            writeln!(self.out, "{}", self.heading)?;
        }
        writeln!(self.out, "{}", crate::message::printable(line().trim_end()))
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    pub fn finish(mut self, if_none: &str) -> io::Result<()> {
        match (self.json, self.count) {
            (true, 0) => writeln!(self.out, "[]")?,
            (true, _) => writeln!(self.out, "\n]")?,
            (false, 0) if !if_none.is_empty() => writeln!(self.out, "{if_none}")?,
            (false, _) => {}
        }
        self.out.flush()
    }
}
