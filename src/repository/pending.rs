//! Changes to the index that sled has not been given yet.
//!
//! Each batch of changes costs sled two writes to its file, so ours are gathered here and handed
//! over together. A crash loses them, and the journal is then replayed from what sled has.

use super::{Result, tree::Changes};
use sled::IVec;
use std::{collections::BTreeMap, iter, ops::RangeBounds};

/// At this many keys they are handed over.
const MOST: usize = 2048;

#[derive(Default)]
pub struct Pending(BTreeMap<Vec<u8>, Option<IVec>>);

type Pair = (IVec, IVec);

impl Pending {
    /// Tells whether it is time to hand them over.
    pub fn add(&mut self, changes: Changes) -> bool {
        self.0.extend(changes.into_iter().map(|(key, value)| (key, value.map(IVec::from))));
        self.0.len() >= MOST
    }

    /// `Some(None)` is a key that has been removed.
    pub fn get(&self, key: &[u8]) -> Option<Option<IVec>> {
        self.0.get(key).cloned()
    }

    pub fn changes(&self) -> impl Iterator<Item = (&Vec<u8>, &Option<IVec>)> {
        self.0.iter()
    }

    /// The pairs of `stored`, as the present changes in this range alter them.
    pub fn over<S, R>(&self, keys: &R, stored: S) -> impl Iterator<Item = Result<Pair>> + use<S, R>
    where
        S: Iterator<Item = Result<Pair>>,
        R: RangeBounds<Vec<u8>>,
    {
        let changes = self.0.range::<Vec<u8>, _>((keys.start_bound(), keys.end_bound()));
        let changes = Vec::from_iter(changes.map(|(key, value)| (IVec::from(&key[..]), value.clone())));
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
    pending.add(changes.iter().map(|(key, value)| (Vec::from(*key), value.map(Vec::from))).collect());
    let stored = ["b", "c", "e"].into_iter().map(|key| Ok((key.into(), "old".into())));
    let seen =
        pending.over(&(..Vec::from("y")), stored).map(|pair| pair.map(|(key, value)| [key, value].concat()).unwrap());
    assert_eq!(Vec::from_iter(seen).join(&b' '), b"anew cnew eold fnew");
}
