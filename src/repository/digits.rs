//! A partner that asks again for the erased file `1234` must not get batch number 1234. So a note for each
//! mailbox lists its erased all-digit names, oldest first.

use super::Note;
use crate::batch::{Batch, BatchNumber};
use std::{
    collections::{BTreeMap, HashSet},
    fmt::Display,
};

const KEPT: usize = 1000;

pub fn key(mailbox: impl Display) -> String {
    format!("repository/digits/{mailbox}")
}

/// The names to remember of these batches, by their note's key.
pub fn of(erased: &[Batch]) -> BTreeMap<String, Vec<&str>> {
    let mut names = BTreeMap::<_, Vec<_>>::new();
    for batch in erased {
        for name in [batch.id.as_str(), batch.name()] {
            if name.bytes().all(|byte| byte.is_ascii_digit()) && name.parse::<BatchNumber>().is_ok() {
                names.entry(key(&batch.mailbox)).or_default().push(name);
            }
        }
    }
    names
}

pub fn added(old: Option<String>, key: String, new: &[&str]) -> Note {
    let (old, mut seen) = (old.unwrap_or_default(), HashSet::new());
    let latest_first = old.split_whitespace().chain(new.iter().copied()).rev().filter(|name| seen.insert(*name));
    let mut kept = Vec::from_iter(latest_first.take(KEPT));
    kept.reverse();
    Note { key, value: Some(kept.join(" ")) }
}

pub fn holds(list: &str, name: &str) -> bool {
    list.split(' ').any(|held| held == name)
}
