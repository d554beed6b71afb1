//! DELE.
//!
//! Scripts fetch a name and then delete it. A batch of that name that arrived in between, or that
//! ONEBATCH left for later, would be deleted unread; so such a DELE spares it.

use super::{
    replies::{self, batches},
    session::{Answer, Session},
};
use crate::{
    batch::{Arrival, Batch, BidPattern, FlagFilter, Flags, MailboxPattern, Selection},
    ftp::wire::Reply,
};
use std::collections::VecDeque;

/// How many fetches a session remembers.
const REMEMBERED: usize = 1000;

/// What this session has fetched, and not yet deleted. Of the batches, only those flagged `M` are
/// kept, since the others stop being sendable.
#[derive(Default)]
pub struct Fetched(VecDeque<(MailboxPattern, BidPattern, Vec<Arrival>)>);

impl Fetched {
    pub fn note<'a>(&mut self, selection: &Selection, batches: impl Iterator<Item = &'a Batch>) {
        let repeatable = batches.filter(|batch| batch.flags.has(Flags::MULTXMIT));
        self.0.truncate(REMEMBERED - 1);
        self.0.push_front((
            selection.mailbox.clone(),
            selection.pattern.clone(),
            repeatable.map(|batch| batch.arrival).collect(),
        ));
    }

    /// Forgets the fetches of this very name, and returns their `M` batches if there were any fetches.
    fn take(&mut self, selection: &Selection) -> Option<Vec<Arrival>> {
        let mut fetched = None;
        self.0.retain(|(mailbox, pattern, arrivals)| {
            let same = *mailbox == selection.mailbox && *pattern == selection.pattern;
            if same {
                fetched.get_or_insert_with(Vec::new).extend(arrivals);
            }
            !same
        });
        fetched
    }
}

impl Session {
    pub async fn delete(&mut self, argument: &str) -> Answer {
        let selection = self.required_selection(argument)?;
        let fetched = self.fetched.take(&selection).filter(|_| !selection.by_number());
        let unread = |batch: &Batch| {
            FlagFilter::SENDABLE.admits(batch.flags)
                && fetched.as_ref().is_some_and(|fetched| !fetched.contains(&batch.arrival))
        };
        let deleted =
            self.visit.delete(selection, unread).await.map_err(|refusal| replies::refused("DELE", &refusal))?;
        let lines = deleted.iter().map(|batch| format!("Batch deleted: '{}.#{}'", batch.id, batch.number));
        Ok(Reply::new(250, format!("{} deleted.", batches(deleted.len()))).after(lines))
    }
}
