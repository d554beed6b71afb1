//! Finding batches for an operator, newest first. The index's summaries rule out nearly all that do not fit, so few records are read.

use super::{
    Embedded, Result, Search, Waiting,
    index::{Run, Summary},
    store::Store,
};
use crate::batch::{Arrival, Batch, MailboxId, MailboxPattern};
use serde::{Deserialize, Serialize};

/// What the index keeps of a batch for searches.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Clues {
    second: i64,
    origin: u16,
    name: u64,
}

/// A bit for each run of three bytes. A text can hold another only if it has all of its bits.
fn signature(lower_case: &str) -> u64 {
    let bit = |run: &[u8]| u32::from_le_bytes([run[0], run[1], run[2], 0]).wrapping_mul(0x9E37_79B1) >> 26;
    lower_case.as_bytes().windows(3).fold(0, |bits, run| bits | 1 << bit(run))
}

fn origin_hash(origin: &str) -> u16 {
    origin.bytes().fold(0, |hash: u16, byte| hash.wrapping_mul(31).wrapping_add(byte.to_ascii_lowercase().into()))
}

impl From<&Batch> for Clues {
    fn from(batch: &Batch) -> Self {
        let name = signature(&batch.name().to_lowercase());
        Self { second: batch.created.as_second(), origin: origin_hash(&batch.origin), name }
    }
}

impl Store {
    fn search(&self, search: &Search, before: Option<Arrival>, limit: usize) -> Result<Vec<Batch>> {
        let name = search.name.to_lowercase();
        let (bits, origin) = (signature(&name), search.origin.as_deref().map(origin_hash));
        let may_fit = |Summary { flags, mailbox, clues, .. }: &Summary| {
            flags.has(search.all_of)
                && !flags.has_any(search.none_of)
                && search.mailbox.as_ref().is_none_or(|wanted| wanted.matches(mailbox))
                && clues.name & bits == bits
                && origin.is_none_or(|origin| origin == clues.origin)
                && search.from.is_none_or(|from| clues.second >= from.as_second())
                && search.to.is_none_or(|to| clues.second <= to.as_second())
        };
        let fits = |batch: &Batch| {
            batch.name().to_lowercase().contains(&name)
                && search.origin.as_ref().is_none_or(|origin| origin.eq_ignore_ascii_case(&batch.origin))
                && search.from.is_none_or(|from| batch.created >= from)
                && search.to.is_none_or(|to| batch.created <= to)
        };
        // The index is walked only forwards, so this takes ever wider stretches of it, each further back.
        let next = self.state.lock().totals.next_arrival;
        let (mut end, mut width, mut found) = (before.unwrap_or(next).min(next).0, 256, Vec::new());
        while end > 0 && found.len() < limit {
            self.go_on()?;
            let (start, mut candidates, mut seen) = (end.saturating_sub(width), Vec::new(), 0);
            let stretch: Box<dyn Iterator<Item = Result<(Arrival, Option<Summary>)>>> = match &search.mailbox {
                Some(MailboxPattern::One(mailbox)) => Box::new(
                    self.index
                        .walk(&Run::of(mailbox, None, false), Arrival(start))
                        .map(|arrival| arrival.and_then(|arrival| Ok((arrival, self.index.summary(arrival)?)))),
                ),
                _ => Box::new(
                    self.index
                        .summaries_from(Arrival(start))
                        .map(|pair| pair.map(|(arrival, summary)| (arrival, Some(summary)))),
                ),
            };
            for pair in stretch {
                let (arrival, summary) = pair?;
                if arrival.0 >= end {
                    break;
                }
                candidates.extend(summary.filter(may_fit).map(|_| arrival));
                seen += 1;
            }
            while found.len() < limit
                && let Some(arrival) = candidates.pop()
            {
                found.extend(self.record(arrival)?.map(|record| record.batch).filter(fits));
            }
            (end, width) = (start, if seen < 8192 { width.saturating_mul(4) } else { 8192 });
        }
        Ok(found)
    }

    fn waiting(&self) -> Result<Vec<Waiting>> {
        let of = |mailbox: MailboxId| {
            let mut waiting = Waiting { count: 0, oldest: None, mailbox };
            for arrival in self.index.walk(&Run::of(&waiting.mailbox, None, true), Arrival(0)) {
                waiting.count += 1;
                if waiting.oldest.is_none() {
                    waiting.oldest = self.record_if(arrival?, Waiting::once())?.map(|record| record.batch);
                }
            }
            Ok(waiting)
        };
        self.index.mailboxes("", true, usize::MAX)?.into_iter().map(of).collect()
    }
}

impl Embedded {
    pub async fn search(&self, search: Search, before: Option<Arrival>, limit: usize) -> Result<Vec<Batch>> {
        self.run(move |store| store.search(&search, before, limit)).await
    }

    pub async fn waiting(&self) -> Result<Vec<Waiting>> {
        self.run(Store::waiting).await
    }
}
