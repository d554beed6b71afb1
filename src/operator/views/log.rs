//! The activity log, newest first.

use super::Answer;
use crate::{
    batch::BatchNumber,
    operator::{LogFilter, Operator},
    repository::{Activity, LogMark},
};
use serde::Serialize;
use utoipa::ToSchema;

/// One page reads at most this many log files, of 4 MiB each.
const MOST_FILES: usize = 32;

#[derive(Clone, Serialize, ToSchema)]
pub struct Record {
    #[serde(flatten)]
    pub activity: Activity,
    /// What the failure code means.
    meaning: &'static str,
}

impl From<Activity> for Record {
    fn from(activity: Activity) -> Self {
        Self { meaning: activity.failure.meaning(), activity }
    }
}

#[derive(Serialize, ToSchema)]
pub struct LogPage {
    /// Newest first. A page may be short, or empty, and still have a next.
    pub records: Vec<Record>,
    /// Give this as `before` for the next page; null on the last.
    pub next: Option<String>,
    #[serde(skip)]
    pub mark: Option<LogMark>,
}

impl LogFilter {
    /// Text that the JSON of every admitted record holds.
    fn hint(&self) -> String {
        match (&self.numbers[..], &self.list, &self.kinds[..]) {
            ([number], ..) => format!("\"number\":{}", number.get()),
            (_, Some(list), _) => format!("\"list\":\"{list}\""),
            (.., [kind]) => serde_json::json!(kind).to_string(),
            _ => String::new(),
        }
    }
}

impl Operator {
    pub async fn log(&self, filter: &LogFilter, before: LogMark, limit: usize) -> Answer<LogPage> {
        let (mut records, mut next) = (Vec::new(), Some(before));
        for _ in 0..MOST_FILES {
            let Some(before) = next.filter(|_| records.len() < limit) else { break };
            next = None;
            let Some(excerpt) = self.exchange.repository.log_before(before, filter.hint()).await? else { break };
            let (start, first_time) = excerpt.start;
            next = Some(start).filter(|_| filter.from.zip(first_time).is_none_or(|(from, first)| first >= from));
            let mut admitted = excerpt.records.into_iter().rev().filter(|(_, record)| filter.admits(record)).peekable();
            while let Some((mark, record)) = admitted.next() {
                records.push(record.into());
                if records.len() == limit {
                    next = if admitted.peek().is_some() { Some(mark) } else { next };
                    break;
                }
            }
        }
        Ok(LogPage { records, next: next.map(|mark| mark.to_string()), mark: next })
    }

    pub async fn history(&self, number: BatchNumber, before: LogMark, limit: usize) -> Answer<LogPage> {
        // An earlier batch may have had the number.
        let from = Some(self.stored(number).await?.created);
        self.log(&LogFilter { numbers: vec![number], from, ..LogFilter::default() }, before, limit).await
    }
}
