//! Whether the database or the store is away. The console hears of each change once.

use super::{Error, Result};
use crate::message::{self, Console};
use parking_lot::Mutex;

pub struct Outage {
    part: &'static str,
    cause: Mutex<Option<String>>,
    console: Console,
}

impl Outage {
    pub fn new(part: &'static str, console: Console) -> Self {
        Self { part, cause: Mutex::default(), console }
    }

    pub fn check(&self) -> Result<()> {
        self.cause.lock().clone().map_or(Ok(()), |cause| Err(Error::Away { part: self.part, cause }))
    }

    /// Takes the outcome of a probe.
    pub fn probed(&self, outcome: Result<()>) {
        let cause = outcome.err().map(|error| match error {
            Error::Away { cause, .. } => cause,
            other => other.to_string(),
        });
        let before = std::mem::replace(&mut *self.cause.lock(), cause.clone());
        match (before, cause) {
            (None, Some(cause)) => self.console.say(message::part_away(self.part.to_uppercase(), cause)),
            (Some(_), None) => self.console.say(message::part_back(self.part.to_uppercase())),
            _ => {}
        }
    }
}
