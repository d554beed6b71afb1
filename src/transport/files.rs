//! What a server tells of its files. No I/O.

use super::Reason;
use crate::batch::decode_name;
use serde::{Deserialize, Serialize};
use std::collections::HashMap;

/// The longest listing that we read, in bytes.
pub const MAX_LISTING: usize = 64 << 20;

/// Both are only hints.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Metadata {
    pub size: Option<u64>,
    /// `YYYYMMDDhhmmss` and perhaps more, by the server's clock. Every protocol gives this form, so the ledger still
    /// holds when a partner moves from one to another.
    pub modified: Option<String>,
}

impl Metadata {
    pub fn is_blank(&self) -> bool {
        *self == Self::default()
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Stat {
    File(Metadata),
    /// Or anything else that is no plain file.
    Folder,
    Absent,
    /// The server would not or could not say.
    Unknown(Reason),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    /// Or something that the listing does not tell from one.
    File,
    /// Or anything else that is no plain file.
    Folder,
    /// Its name is a path, which could lead out of the folder.
    Unsafe,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Entry {
    pub name: String,
    /// What the other methods take.
    pub path: String,
    pub kind: Kind,
    pub metadata: Metadata,
}

impl Entry {
    pub fn new(folder: &str, name: &str, kind: Kind, metadata: Metadata) -> Self {
        Self { name: name.into(), path: join(folder, name), kind, metadata }
    }
}

/// Several files may have one name. Each has its entry.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Listing {
    pub entries: Vec<Entry>,
    /// Why there may be more files than these. `None` if the listing is complete.
    pub gap: Option<String>,
}

pub fn join(folder: &str, name: &str) -> String {
    match folder.is_empty() || name.starts_with('/') {
        true => name.into(),
        false => format!("{}/{name}", folder.trim_end_matches('/')),
    }
}

/// The path without the parts that change nothing, so that two spellings of it compare equal.
pub fn tidy(path: &str) -> String {
    let mut parts = Vec::new();
    for part in path.split('/').filter(|part| !matches!(*part, "" | ".")) {
        if part != ".." || parts.pop_if(|last| *last != "..").is_none() {
            parts.push(part);
        }
    }
    format!("{}{}", if path.starts_with('/') { "/" } else { "" }, parts.join("/"))
}

/// A path's folder, and its last part.
pub fn split(path: &str) -> (&str, &str) {
    match path.rsplit_once('/') {
        Some(("", name)) => ("/", name),
        parts => parts.unwrap_or(("", path)),
    }
}

/// Listed names that were not UTF-8, with the bytes by which the server knows them.
#[derive(Clone, Default)]
pub struct RawNames(HashMap<String, Vec<u8>>);

impl RawNames {
    const MOST: usize = 200_000;

    /// The name as text.
    pub fn decode(&mut self, raw: &[u8]) -> String {
        let name = decode_name(raw);
        if name.as_bytes() != raw && self.0.len() < Self::MOST {
            for (part, raw) in name.split('/').zip(raw.split(|byte| *byte == b'/')) {
                self.0.extend((part.as_bytes() != raw).then(|| (part.into(), raw.into())));
            }
        }
        name
    }

    pub fn encode(&self, path: &str) -> Vec<u8> {
        Vec::from_iter(path.split('/').map(|part| self.0.get(part).map_or(part.as_bytes(), Vec::as_slice))).join(&b'/')
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_latin_1_name_goes_back_as_it_came_in_any_folder() {
        let mut names = RawNames::default();
        assert_eq!(names.decode(b"caf\xe9"), "café");
        assert_eq!(names.encode("/été/café"), ["/été/caf".as_bytes(), b"\xe9"].concat());
    }

    #[test]
    fn tidying_keeps_different_folders_apart() {
        let paths = ["", "./", "/", "/out/..", "..", "a/../../b/", "/a.//b/."];
        assert_eq!(paths.map(tidy), ["", "", "/", "/", "..", "../b", "/a./b"]);
    }

    #[test]
    fn splitting_undoes_joining() {
        for (folder, name) in [("", "a"), ("/", "a"), ("/in", "a b"), ("in/today", "a")] {
            assert_eq!(split(&join(folder, name)), (folder, name));
        }
    }
}
