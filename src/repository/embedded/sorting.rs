//! Sorting millions of the index's pairs in little memory: a pile at a time, each then packed, and all merged.

use super::leaves::{Builder, Cursor};
use sled::IVec;
use std::{
    cmp::Ordering,
    collections::{BTreeMap, BinaryHeap, binary_heap::PeekMut},
};

/// Pairs in any order.
#[derive(Default)]
pub struct Pile {
    bytes: Vec<u8>,
    /// Where each key begins and ends, and its value ends, by the key's first byte. Many kinds come in order already.
    kinds: BTreeMap<u8, Vec<[usize; 3]>>,
}

/// Pairs in the order of [`rank`], packed as one long leaf.
#[derive(Default)]
pub struct Sorted(IVec);

/// Of two pairs with one key, that with the greater value comes first.
fn rank(one: (&[u8], &[u8]), other: (&[u8], &[u8])) -> Ordering {
    one.0.cmp(other.0).then_with(|| other.1.cmp(one.1))
}

impl Pile {
    pub fn push(&mut self, key: &[u8], value: &[u8]) {
        let (start, kind) = (self.bytes.len(), key.first().copied().unwrap_or(0));
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(value);
        self.kinds.entry(kind).or_default().push([start, start + key.len(), self.bytes.len()]);
    }

    pub fn sort(self) -> Sorted {
        let pair = |[start, middle, end]: [usize; 3]| (&self.bytes[start..middle], &self.bytes[middle..end]);
        let mut sorted = Builder::default();
        for mut pairs in self.kinds.into_values() {
            pairs.sort_by(|one, other| rank(pair(*one), pair(*other)));
            pairs.into_iter().map(pair).for_each(|(key, value)| sorted.push(key, value));
        }
        Sorted(sorted.leaf.into())
    }
}

/// The greatest is the one whose pair comes first.
struct Next(Box<Cursor>);

impl Ord for Next {
    fn cmp(&self, other: &Self) -> Ordering {
        rank((&other.0.key, other.0.value()), (&self.0.key, self.0.value()))
    }
}

impl PartialOrd for Next {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Next {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Next {}

/// Hands over each key once, in order, with its greatest value, until `each` returns `None`.
pub fn merge(piles: Vec<Sorted>, mut each: impl FnMut(&[u8], &[u8]) -> Option<()>) -> Option<()> {
    let cursors = piles.into_iter().map(|Sorted(leaf)| Box::new(Cursor::new(leaf)));
    let mut heap = BinaryHeap::from_iter(cursors.filter_map(|mut cursor| cursor.advance().map(|()| Next(cursor))));
    let mut last = Vec::new();
    while let Some(mut first) = heap.peek_mut() {
        if first.0.key != last {
            each(&first.0.key, first.0.value())?;
            last.clone_from(&first.0.key);
        }
        if first.0.advance().is_none() {
            PeekMut::pop(first);
        }
    }
    Some(())
}

#[cfg(test)]
#[test]
fn a_key_that_comes_twice_is_merged_with_its_greater_value() {
    let piles = [&["b1", "a1", "c1", "c2"][..], &[], &["d1", "a2", "c0"]].map(|pairs| {
        let mut pile = Pile::default();
        pairs.iter().for_each(|pair| pile.push(&pair.as_bytes()[..1], &pair.as_bytes()[1..]));
        pile.sort()
    });
    let mut merged = Vec::new();
    merge(piles.into(), |key, value| {
        merged.extend([key, value].concat());
        Some(())
    });
    assert_eq!(merged, b"a2b1c2d1");
}
