//! A request to run a list, and which mailboxes each of its entries then sends from.

use crate::{
    batch::{BidPattern, GivenBid, MailboxId, Name},
    odf::{List, ListEntry},
};
use serde::{Deserialize, Serialize};
use std::collections::HashSet;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Order {
    pub list: Name,
    pub overrides: Overrides,
}

/// The operands of `$$CONNECT`. They are stored with the queue, as JSON.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Overrides {
    pub mailbox: Option<MailboxId>,
    /// As it was written, quotes and all.
    pub batch_id: Option<String>,
    pub one_batch: Option<bool>,
    pub script: Option<String>,
}

fn usual_mailboxes(list: &List, entry: &ListEntry) -> Vec<MailboxId> {
    let own = [entry.server.name.mailbox(), list.name.mailbox()];
    let middle = if entry.id_list.is_empty() { &own[..] } else { &entry.id_list };
    let mut seen = HashSet::new();
    entry.begin_list.iter().chain(middle).chain(&entry.end_list).filter(|id| seen.insert(*id)).cloned().collect()
}

impl Overrides {
    pub(super) fn pattern(&self) -> BidPattern {
        let Some(text) = &self.batch_id else { return BidPattern::Any };
        text.parse().map_or_else(|_| BidPattern::Exact(text.clone()), |GivenBid(pattern)| pattern)
    }

    /// The mailboxes that an entry sends from, in order. With `ID=`, a mailbox that belongs to some
    /// of the list's remotes never goes to the others.
    pub(super) fn mailboxes(&self, list: &List, entry: &ListEntry) -> Vec<MailboxId> {
        let Some(only) = &self.mailbox else { return usual_mailboxes(list, entry) };
        let owns =
            |entry: &ListEntry| entry.server.name.mailbox() == *only || usual_mailboxes(list, entry).contains(only);
        Vec::from_iter((owns(entry) || !list.entries.iter().any(owns)).then(|| only.clone()))
    }

    /// The remotes to which each batch of a mailbox is owed; empty if it goes to whoever takes it first.
    pub(super) fn audience(&self, list: &List, mailbox: &MailboxId) -> Vec<Name> {
        let foreign = || !list.entries.iter().any(|entry| usual_mailboxes(list, entry).contains(mailbox));
        if *mailbox != list.name.mailbox() && !(self.mailbox.as_ref() == Some(mailbox) && foreign()) {
            return Vec::new();
        }
        let own = Self { mailbox: self.mailbox.clone().filter(|only| only == mailbox), ..Self::default() };
        let owed = list.entries.iter().filter(|entry| own.mailboxes(list, entry).contains(mailbox));
        owed.map(|entry| entry.server.name.clone()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quoted_batch_id_is_never_a_number() {
        let overrides = Overrides { batch_id: Some("'123'".into()), ..Overrides::default() };
        assert_eq!(overrides.pattern(), BidPattern::Exact("123".into()));
    }
}
