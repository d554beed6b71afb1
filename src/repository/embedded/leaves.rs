//! The index's pairs, packed some dozens to one sled value.
//!
//! sled's time and memory go by the number of its keys, and most of ours lie next to each other. A leaf is
//! stored under an upper bound of its keys. Each pair in it is three lengths (what its key shares with the
//! one before, the rest of the key, the value) and then those bytes.

use super::{
    Result,
    shelf::{Changing, Shelf},
};
use sled::IVec;
use std::{iter, ops::Bound, sync::Arc};

/// A leaf that outgrows this many bytes is cut up.
const LARGEST: usize = 1024;
/// A new leaf has room to grow.
const ROOMY: usize = LARGEST * 7 / 8;
/// The bound of the last leaf. No key begins with this byte.
const END: &[u8] = &[0xFF];

/// Reads a leaf. A malformed one ends early, which the index's digest shows.
#[derive(Default)]
pub struct Cursor {
    leaf: IVec,
    at: usize,
    pub key: Vec<u8>,
    value_at: usize,
}

impl Cursor {
    pub fn new(leaf: IVec) -> Self {
        Self { leaf, key: Vec::with_capacity(32), ..Self::default() }
    }

    pub fn advance(&mut self) -> Option<()> {
        let mut rest = self.leaf.get(self.at..)?;
        let (shared, own, value) = (length(&mut rest)?, length(&mut rest)?, length(&mut rest)?);
        let (own, rest) = rest.split_at_checked(own)?;
        self.key.truncate(shared);
        self.key.extend_from_slice(own);
        self.at = self.leaf.len() - rest.get(value..)?.len();
        self.value_at = self.at - value;
        Some(())
    }

    pub fn value(&self) -> &[u8] {
        &self.leaf[self.value_at..self.at]
    }
}

fn length(bytes: &mut &[u8]) -> Option<usize> {
    match *bytes.split_off_first()? {
        u8::MAX => Some(u32::from_le_bytes(*bytes.split_off(..4)?.first_chunk()?) as usize),
        short => Some(short.into()),
    }
}

#[derive(Default)]
pub struct Builder {
    pub leaf: Vec<u8>,
    key: Vec<u8>,
}

impl Builder {
    pub fn push(&mut self, key: &[u8], value: &[u8]) {
        let shared = iter::zip(key, &self.key).take_while(|(new, old)| new == old).count();
        for length in [shared, key.len() - shared, value.len()] {
            self.leaf.push(length.min(u8::MAX.into()) as u8);
            if length >= u8::MAX.into() {
                self.leaf.extend((length as u32).to_le_bytes());
            }
        }
        self.leaf.extend_from_slice(&key[shared..]);
        self.leaf.extend_from_slice(value);
        self.key.truncate(shared);
        self.key.extend_from_slice(&key[shared..]);
    }
}

/// A leaf's bound, and its bytes.
pub type Leaf = (IVec, IVec);

/// Makes new leaves of pairs that come in key order.
#[derive(Default)]
pub struct Packer {
    filling: Builder,
    pub full: Vec<Leaf>,
}

impl Packer {
    pub fn push(&mut self, key: &[u8], value: &[u8]) {
        // Leaves from elsewhere may belong between keys of two kinds.
        if self.filling.leaf.len() >= ROOMY || self.filling.key.first() != key.first() {
            self.close_leaf();
        }
        self.filling.push(key, value);
    }

    pub fn close_leaf(&mut self) {
        if !self.filling.leaf.is_empty() {
            self.full.push((self.filling.key[..].into(), self.filling.leaf[..].into()));
            self.filling.leaf.clear();
            self.filling.key.clear();
        }
    }
}

fn seek(shelf: &Shelf, from: Bound<&[u8]>) -> Result<Option<(IVec, Cursor)>> {
    Ok(shelf.seek(from)?.map(|(bound, leaf)| (bound, Cursor::new(leaf))))
}

pub fn get(shelf: &Shelf, key: &[u8]) -> Result<Option<IVec>> {
    let Some((_, mut cursor)) = seek(shelf, Bound::Included(key))? else { return Ok(None) };
    while cursor.advance().is_some() && *cursor.key <= *key {
        if cursor.key == key {
            return Ok(Some(cursor.value().into()));
        }
    }
    Ok(None)
}

/// The pairs from `first` up to `last`, in order. Leaves may be cut up and removed meanwhile.
pub fn range(shelf: Arc<Shelf>, first: IVec, last: IVec) -> impl Iterator<Item = Result<(IVec, IVec)>> {
    let (mut cursor, mut passed, mut bound) = (Cursor::default(), None::<IVec>, None::<IVec>);
    iter::from_fn(move || {
        loop {
            while cursor.advance().is_some() {
                if *cursor.key > *last {
                    return None;
                }
                if passed.as_ref().map_or(*cursor.key >= *first, |passed| *cursor.key > **passed) {
                    return Some(Ok((cursor.key[..].into(), cursor.value().into())));
                }
            }
            if bound.as_ref().is_some_and(|bound| *bound >= last) {
                return None;
            }
            passed = bound.clone();
            match seek(&shelf, passed.as_deref().map_or(Bound::Included(&first), Bound::Excluded)) {
                Ok(found) => (bound, cursor) = found.map(|(bound, cursor)| (Some(bound), cursor))?,
                Err(error) => return Some(Err(error)),
            }
        }
    })
}

/// Makes all these changes, which are in key order, or none. Returns the bounds of the leaves that changed.
pub fn apply(shelf: &Changing, changes: Vec<(IVec, Option<IVec>)>) -> Result<Vec<IVec>> {
    let (mut changes, mut leaves) = (changes.iter().peekable(), Vec::new());
    while let Some((key, _)) = changes.peek() {
        let (bound, mut old) = seek(&shelf.0, Bound::Included(key))?.unwrap_or((END.into(), Cursor::default()));
        let (mut new, mut more) = (Builder::default(), old.advance().is_some());
        loop {
            match changes.next_if(|(key, _)| *key <= bound && (!more || **key <= *old.key)) {
                Some((key, value)) => {
                    value.iter().for_each(|value| new.push(key, value));
                    more = more && (**key != *old.key || old.advance().is_some());
                }
                None if more => {
                    new.push(&old.key, old.value());
                    more = old.advance().is_some();
                }
                None => break,
            }
        }
        let last = cut_up(new.leaf, &mut leaves);
        leaves.push((bound, (!last.is_empty()).then(|| last.into())));
    }
    let bounds = leaves.iter().map(|(bound, _)| bound.clone()).collect();
    shelf.store(leaves).map(|()| bounds)
}

/// Cuts a leaf into even pieces with room to grow, if it is too large, and returns the last piece.
fn cut_up(leaf: Vec<u8>, pieces: &mut Vec<(IVec, Option<IVec>)>) -> Vec<u8> {
    if leaf.len() <= LARGEST {
        return leaf;
    }
    let size = leaf.len() / leaf.len().div_ceil(ROOMY);
    let (mut whole, mut piece) = (Cursor::new(leaf.into()), Builder::default());
    while whole.advance().is_some() {
        if piece.leaf.len() >= size {
            let full = std::mem::take(&mut piece);
            pieces.push((full.key.into(), Some(full.leaf.into())));
        }
        piece.push(&whole.key, whole.value());
    }
    piece.leaf
}

#[cfg(test)]
#[test]
fn leaves_hold_what_a_map_does_while_they_are_cut_up_and_emptied() {
    let folder = tempfile::TempDir::new().unwrap();
    compare_with_a_map(Shelf::on_disk(folder.path().join("1")).unwrap());
    compare_with_a_map(Shelf::in_memory(folder.path()));
}

#[cfg(test)]
fn compare_with_a_map(db: Arc<Shelf>) {
    use std::collections::BTreeMap;
    let after = |(bound, _): &Leaf| db.seek(Bound::Excluded(bound)).unwrap();
    let count = || iter::successors(db.seek(Bound::Unbounded).unwrap(), after).count();
    let (mut map, mut seed) = (BTreeMap::new(), 1u64);
    let mut random = |below: u64| {
        seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1);
        (seed >> 33) % below
    };
    let key =
        |number: u64| IVec::from(&*format!("{number}{}", "k".repeat(if number.is_multiple_of(97) { 300 } else { 0 })));
    let mut most_leaves = 0;
    for round in 0..60 {
        // A walk that is half done when the changes come must still see every pair that stays.
        let (before, mut walk) = (map.clone(), range(db.clone(), "".into(), END.into()).map(Result::unwrap));
        let mut seen = Vec::from_iter(walk.by_ref().take(map.len() / 2));
        let mut change = || {
            let length = if random(50) == 0 { 2000 } else { random(40) };
            (key(random(1500)), (random(40) > round).then(|| IVec::from(vec![round as u8; length as usize])))
        };
        let changes = BTreeMap::from_iter((0..400).map(|_| change()));
        let list = changes.clone().into_iter().collect();
        db.change(|changing| apply(changing, list)).unwrap();
        for (key, value) in changes {
            assert_eq!(get(&db, &key).unwrap(), value);
            map.remove(&key);
            map.extend(value.map(|value| (key, value)));
        }
        seen.extend(walk);
        assert!(seen.is_sorted_by(|one, next| one.0 < next.0));
        let was_seen = |key: &IVec| seen.binary_search_by(|pair| pair.0.cmp(key)).is_ok();
        assert!(before.keys().filter(|key| map.contains_key(*key)).all(was_seen));
        let mut ends = [key(random(1500)), key(random(1500))];
        ends.sort();
        let found = Vec::from_iter(range(db.clone(), ends[0].clone(), ends[1].clone()).map(Result::unwrap));
        assert!(found.iter().map(|(key, value)| (key, value)).eq(map.range::<IVec, _>(&ends[0]..=&ends[1])));
        most_leaves = most_leaves.max(count());
    }
    assert!(most_leaves > 50 && count() <= map.len(), "{most_leaves} leaves at the most, {} at the end", count());
}
