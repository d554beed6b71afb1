//! Batches in doubt, for the console and the command line.

use super::{Channel, DoubtFilter, Error, Event, Operator, Problem, Settlement, console::Outcome};
use crate::{
    batch::BatchNumber,
    exchange::{DoubtRow, OpenDoubt, Visit, numbers},
    message,
};

/// The most lines of `$$LIST DOUBTS`.
const MOST_LINES: usize = 1000;
/// How many doubts go in one frame.
const PER_FRAME: usize = 20;

impl From<Problem> for Error {
    fn from(problem: Problem) -> Self {
        Self::Said(problem.to_string())
    }
}

impl Operator {
    pub(super) async fn doubt_lines(&self) -> Outcome {
        let found = self.exchange.doubts(|_| true, None, MOST_LINES + 1).await.map_err(message::command_failed)?;
        let line = |OpenDoubt { row: DoubtRow { doubt, since, .. }, batches, .. }: &OpenDoubt| {
            let since = self.exchange.clock.local(*since).strftime("%FT%T").to_string();
            message::doubt_line(numbers(batches), &doubt.remote, &doubt.list, since, &doubt.file, &doubt.cause)
        };
        let last = match found.len() {
            0 => message::no_doubts(),
            1..=MOST_LINES => message::end_of("$$LIST DOUBTS"),
            _ => message::end_of(format_args!("THE FIRST {MOST_LINES}; `restante doubts` SHOWS ALL")),
        };
        Ok(found.iter().take(MOST_LINES).map(line).chain([last]).collect())
    }

    pub(super) async fn settle_by_command(
        &self,
        visit: &Visit,
        number: BatchNumber,
        settlement: Settlement,
    ) -> Outcome {
        match self.settle(visit.who(), number, settlement).await {
            Ok((_, said)) => Ok(vec![said]),
            Err(Problem::Unavailable(cause)) => Err(message::command_failed(cause)),
            Err(problem) => Err(message::not_settled(problem)),
        }
    }

    pub(super) async fn send_doubts(&self, channel: &mut Channel) -> Result<(), Error> {
        let mut after = None;
        loop {
            let page = self.doubts(&DoubtFilter::default(), after.as_deref(), PER_FRAME).await?;
            channel.send(&Event::Doubts(page.doubts)).await?;
            after = page.next;
            if after.is_none() {
                return Ok(());
            }
        }
    }
}
