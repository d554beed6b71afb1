//! Batches in doubt, and settling them.

use super::{Answer, Problem};
use crate::{
    batch::{BatchNumber, Name},
    exchange::{DoubtRow, OpenDoubt, numbers},
    message::{self, Message},
    operator::{Listed, Operator, Settlement},
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The most batches that are shown of one file.
const MOST_BATCHES: usize = 100;

/// A file that a partner may or may not have.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Doubted {
    #[schema(value_type = String)]
    pub remote: Name,
    #[schema(value_type = String)]
    pub list: Name,
    /// When the run that sent it began.
    #[schema(value_type = String, format = DateTime)]
    pub started: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    pub since: Timestamp,
    /// Its path at the partner.
    pub file: String,
    /// What is known.
    pub cause: String,
    /// How many batches went in it. They are settled together.
    pub batch_count: usize,
    /// The first 100 of them.
    pub batches: Vec<Listed>,
}

impl From<&OpenDoubt> for Doubted {
    fn from(OpenDoubt { row: DoubtRow { doubt, since, started, .. }, batches, .. }: &OpenDoubt) -> Self {
        Self {
            remote: doubt.remote.clone(),
            list: doubt.list.clone(),
            started: *started,
            since: *since,
            file: doubt.file.clone(),
            cause: doubt.cause.clone(),
            batch_count: batches.len(),
            batches: batches.iter().take(MOST_BATCHES).map(Listed::from).collect(),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct DoubtPage {
    /// Those of the oldest batches first.
    pub doubts: Vec<Doubted>,
    /// Give this as `after` for the next page; null on the last.
    pub next: Option<String>,
}

/// What is `None` admits every doubt.
#[derive(Default)]
pub struct DoubtFilter {
    pub batch: Option<BatchNumber>,
    pub remote: Option<Name>,
    pub list: Option<Name>,
    pub started: Option<Timestamp>,
}

impl Operator {
    async fn open_doubts(&self, filter: &DoubtFilter, after: Option<&str>, limit: usize) -> Answer<Vec<OpenDoubt>> {
        let arrival = match filter.batch {
            Some(number) => Some(self.stored(number).await?.arrival),
            None => None,
        };
        let wanted = |row: &DoubtRow| {
            arrival.is_none_or(|arrival| row.batches.contains(&arrival))
                && filter.remote.as_ref().is_none_or(|remote| *remote == row.doubt.remote)
                && filter.list.as_ref().is_none_or(|list| *list == row.doubt.list)
                && filter.started.is_none_or(|started| started == row.started)
        };
        let mut found = self.exchange.doubts(wanted, after, limit).await?;
        found.retain(|open| arrival.is_none_or(|arrival| open.batches.iter().any(|batch| batch.arrival == arrival)));
        Ok(found)
    }

    pub async fn doubts(&self, filter: &DoubtFilter, after: Option<&str>, limit: usize) -> Answer<DoubtPage> {
        let mut found = self.open_doubts(filter, after, limit + 1).await?;
        let more = found.len() > limit;
        found.truncate(limit);
        let next = found.last().filter(|_| more).map(|last| last.place().into());
        Ok(DoubtPage { doubts: found.iter().map(Doubted::from).collect(), next })
    }

    /// Returns the doubt with its batches as they are now, and the message that tells of it.
    pub async fn settle(&self, who: &str, number: BatchNumber, settlement: Settlement) -> Answer<(Doubted, Message)> {
        let Settlement { choice, remote, since } = settlement;
        let at_remote = remote.as_ref().map(|remote| format!(" at {remote}")).unwrap_or_default();
        let ended =
            || Problem::Conflict(format!("batch {number} is not in doubt{at_remote}, or has just been settled"));
        let filter = DoubtFilter { batch: Some(number), remote, ..DoubtFilter::default() };
        let mut found = self.open_doubts(&filter, None, usize::MAX).await?;
        let mut open = found.pop().ok_or_else(ended)?;
        if found.iter().any(|other| other.row.doubt.remote != open.row.doubt.remote) {
            return Err(Problem::Conflict(format!("batch {number} is in doubt at several remotes; name one")));
        }
        if since.is_some_and(|since| since != open.row.since) {
            return Err(Problem::Conflict(format!("batch {number} is now in doubt from another send; look again")));
        }
        open.batches = self.visit(who).settle(&open, choice).await?.ok_or_else(ended)?;
        let (remote, words) = (&open.row.doubt.remote, choice.words().to_uppercase());
        let said = message::doubt_settled(numbers(&open.batches), remote, who, words);
        // With no server running, the console is the terminal of the command that gets the answer.
        if self.online.is_some() {
            self.exchange.console.say(said.clone());
        }
        Ok(((&open).into(), said))
    }
}
