//! Which bytes of a file have been read. No I/O.

use serde::{Deserialize, Serialize};
use std::{collections::BTreeMap, ops::Range};

/// The most separate stretches that count as read.
const MAX_STRETCHES: usize = 4096;

/// The end of each stretch, by its start.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Coverage(BTreeMap<u64, u64>);

impl Coverage {
    pub fn add(&mut self, mut start: u64, mut end: u64) {
        if start >= end {
            return;
        }
        while let Some((&from, &to)) = self.0.range(..=end).next_back().filter(|(_, to)| **to >= start) {
            (start, end) = (start.min(from), end.max(to));
            self.0.remove(&from);
        }
        if self.0.len() < MAX_STRETCHES {
            self.0.insert(start, end);
        }
    }

    pub fn stretches(&self) -> impl Iterator<Item = Range<u64>> {
        self.0.iter().map(|(start, end)| *start..*end)
    }

    pub fn merge(&mut self, other: &Self) {
        other.stretches().for_each(|bytes| self.add(bytes.start, bytes.end));
    }

    pub fn has_start(&self) -> bool {
        self.0.contains_key(&0)
    }

    pub fn is_whole(&self, size: u64) -> bool {
        self.0.get(&0).map_or(0, |end| *end) == size
    }
}

#[cfg(test)]
#[test]
fn reads_cover_a_file_only_when_no_byte_is_left_out() {
    let mut read = Coverage::default();
    for (start, end) in [(6, 10), (0, 2), (3, 7), (0, 1), (8, 9)] {
        read.add(start, end);
        assert!(!read.is_whole(10));
    }
    read.add(2, 3);
    assert!(read.is_whole(10) && !read.is_whole(11));
}
