//! Whether the database or the store is away. The console hears of each change once.

use super::{Error, Result};
use crate::message::{self, Console};
use parking_lot::Mutex;

#[derive(Clone, Copy)]
pub enum Probe {
    Read,
    Write,
}

pub struct Outage {
    part: &'static str,
    /// Why each kind of probe last failed.
    causes: Mutex<[Option<String>; 2]>,
    console: Console,
}

impl Outage {
    pub fn new(part: &'static str, console: Console) -> Self {
        Self { part, causes: Mutex::default(), console }
    }

    fn error(&self, cause: Option<&String>) -> Result<()> {
        cause.map_or(Ok(()), |cause| Err(Error::Away { part: self.part, cause: cause.clone() }))
    }

    pub fn check(&self) -> Result<()> {
        self.error(self.causes.lock().iter().flatten().next())
    }

    pub fn check_reading(&self) -> Result<()> {
        self.error(self.causes.lock()[Probe::Read as usize].as_ref())
    }

    pub fn probed(&self, probe: Probe, outcome: Result<()>) {
        let mut causes = self.causes.lock();
        let was_away = causes.iter().any(Option::is_some);
        causes[probe as usize] = outcome.err().map(|error| match error {
            Error::Away { cause, .. } => cause,
            other => other.to_string(),
        });
        match (was_away, causes.iter().flatten().next()) {
            (false, Some(cause)) => self.console.say(message::part_away(self.part.to_uppercase(), cause)),
            (true, None) => self.console.say(message::part_back(self.part.to_uppercase())),
            _ => {}
        }
    }
}
