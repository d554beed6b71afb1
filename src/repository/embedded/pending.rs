//! Changes to the index that sled has not been given yet.
//!
//! Neighbouring keys share a leaf, so changes are gathered here and handed
//! over together. A crash loses them, and the journal is then replayed from what sled has.

use super::{Result, tree::Changes};
use sled::IVec;
use std::{collections::BTreeMap, iter, ops::RangeInclusive};

/// At this many keys they are handed over.
const MOST: usize = 4096;

#[derive(Default)]
pub struct Pending(BTreeMap<IVec, Option<IVec>>);

type Pair = (IVec, IVec);

impl Pending {
    /// Tells whether it is time to hand them over.
    pub fn add(&mut self, changes: Changes) -> bool {
        self.0.extend(changes);
        self.0.len() >= MOST
    }

    /// `Some(None)` is a key that has been removed.
    pub fn get(&self, key: &[u8]) -> Option<Option<IVec>> {
        self.0.get(key).cloned()
    }

    pub fn changes(&self) -> impl Iterator<Item = (&IVec, &Option<IVec>)> {
        self.0.iter()
    }

    /// The pairs of `stored`, as the present changes in this range alter them.
    pub fn over<S>(&self, keys: RangeInclusive<IVec>, stored: S) -> impl Iterator<Item = Result<Pair>> + use<S>
    where
        S: Iterator<Item = Result<Pair>>,
    {
        let changes = Vec::from_iter(self.0.range(keys).map(|(key, value)| (key.clone(), value.clone())));
        let (mut changes, mut stored) = (changes.into_iter().peekable(), stored.peekable());
        iter::from_fn(move || {
            loop {
                let is_next = |(changed, _): &(IVec, _)| {
                    stored.peek().is_none_or(|pair| pair.as_ref().is_ok_and(|(key, _)| changed <= key))
                };
                let Some((changed, value)) = changes.next_if(is_next) else { return stored.next() };
                stored.next_if(|pair| pair.as_ref().is_ok_and(|(key, _)| *key == changed));
                if let Some(value) = value {
                    return Some(Ok((changed, value)));
                }
            }
        })
    }
}

#[cfg(test)]
#[test]
fn changes_add_replace_and_hide_stored_pairs() {
    let mut pending = Pending::default();
    let changes =
        [("a", Some("new")), ("b", None), ("c", Some("new")), ("d", None), ("f", Some("new")), ("z", Some("out"))];
    pending.add(changes.iter().map(|(key, value)| (IVec::from(*key), value.map(IVec::from))).collect());
    let stored = ["b", "c", "e"].into_iter().map(|key| Ok((key.into(), "old".into())));
    let seen = pending
        .over("a".into()..="y".into(), stored)
        .map(|pair| pair.map(|(key, value)| [key, value].concat()).unwrap());
    assert_eq!(Vec::from_iter(seen).join(&b' '), b"anew cnew eold fnew");
}
