//! The four application agents, and their names.

use crate::batch::BatchNumber;
use std::{fmt, str::FromStr};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Agent {
    Console,
    EndOfBatch,
    Log,
    Scheduler,
}

impl Agent {
    pub(super) const ALL: [Self; 4] = [Self::EndOfBatch, Self::Log, Self::Console, Self::Scheduler];

    /// Its code, and its name in messages.
    fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Console => ("CON", "CONSOLE"),
            Self::EndOfBatch => ("EOB", "END OF BATCH"),
            Self::Log => ("LOG", "LOGGING"),
            Self::Scheduler => ("SCH", "SCHEDULER"),
        }
    }

    pub(super) fn title(self) -> &'static str {
        self.names().1
    }
}

impl fmt::Display for Agent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.names().0)
    }
}

impl FromStr for Agent {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let named = Self::ALL.into_iter().find(|agent| agent.names().0.eq_ignore_ascii_case(text));
        named.ok_or_else(|| "the agents are CON, EOB, LOG and SCH".into())
    }
}

/// What `$$INVOKE` asks an agent to run.
#[derive(Debug, Clone, PartialEq)]
pub enum Invocation {
    Batches {
        first: BatchNumber,
        last: BatchNumber,
    },
    /// One of the scheduler's, counted from 1.
    Select(usize),
    Rule(String),
    Console(String),
}
