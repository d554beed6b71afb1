//! The ledger: what we know of each name in a partner's folder. An entry is committed with its batch, so after a crash
//! there is both or neither.
//!
//! | Key | Value |
//! |---|---|
//! | `collected REMOTE FOLDER NAME`, the last two as digests | An [`Entry`], as JSON |
//! | `habits REMOTE` | [`Habits`], as JSON |
//! | `collecting days REMOTE` | [`Days`], as JSON |
//! | `ledger REMOTE DIGEST` | A [`Fingerprint`] |

use super::habits::Habits;
use crate::{
    batch::{BatchNumber, Name, hex},
    odf::Server,
    repository::{Note, Repository, Result},
    transport::Metadata,
};
use aws_lc_rs::digest::{Context, SHA256, digest};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;

const PAGE: usize = 1000;
/// With retention on, an entry goes once so many [`Days`] have passed with no look at it, or more if batches are kept longer.
const UNSEEN_DAYS: u32 = 400;
/// An entry that is looked at is written anew only so seldom.
const DAYS_BETWEEN_STAMPS: u32 = 30;

/// The days on which we have collected from a remote. Entries age by these, so that neither a wrong clock nor a list
/// that has rested makes us forget a file that is still there.
#[derive(Default, Serialize, Deserialize)]
struct Days {
    count: u32,
    latest: i64,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Entry {
    pub name: String,
    /// A listing has shown it, so a listing can show that it is gone.
    pub is_listed: bool,
    pub collected: Option<Collected>,
    pub passed: Option<Passed>,
    /// A call that ends in good order takes this away again.
    pub unfinished: Option<Unfinished>,
    /// The key of its fingerprint.
    pub fingerprint: Option<String>,
    /// The count of [`Days`] when its folder, or if it is not listed its name, was last looked at.
    pub stamp: u32,
}

/// The latest file of that name that became a whole batch.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Collected {
    pub metadata: Metadata,
    /// `None` if only its fingerprint was kept.
    pub sha256: Option<String>,
    pub bytes: u64,
    /// Reading it does not take it away.
    pub stays: bool,
    /// When it was first seen with this metadata, and when its content was last read, in Unix seconds.
    pub first_seen: i64,
    pub checked: i64,
}

/// What is there now, and is not collected.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Passed {
    pub why: Why,
    pub metadata: Metadata,
    pub sha256: Option<String>,
    pub since: i64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Why {
    Folder,
    Empty,
    /// Less came than its size, and is kept flagged `I`.
    Short,
    Temporary,
    Unsafe,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Unfinished {
    /// It is being opened, which may be enough to take it away.
    Reading,
    /// What was read is in this batch, flagged `I`.
    Secured(BatchNumber),
}

impl Entry {
    pub fn is_blank(&self) -> bool {
        self.collected.is_none() && self.passed.is_none() && self.unfinished.is_none()
    }
}

/// The form in which release a687666 and those before it remember a file: a digest of its folder and name, and of its
/// size and time or else its content. We read theirs. We also write our own, for the nodes of a cluster that have yet
/// to be upgraded, and those go with their entries.
#[derive(Clone)]
pub struct Fingerprint {
    remote: Name,
    digest: Context,
    pub is_by_content: bool,
}

/// The value of our own. Theirs is a number, and they look only at the key.
const OURS: &str = "copy";

impl Fingerprint {
    pub fn new(remote: &Name, folder: &str, path: &str, metadata: &Metadata) -> Self {
        let (known, mut digest) = (metadata.size.zip(metadata.modified.as_ref()), Context::new(&SHA256));
        let stamp = known.map(|(size, time)| format!("{size} {time}")).unwrap_or_default();
        if !folder.is_empty() && !path.starts_with('/') {
            digest.update(format!("{folder}\n").as_bytes());
        }
        digest.update(format!("{path}\n{stamp}\n").as_bytes());
        Self { remote: remote.clone(), digest, is_by_content: known.is_none() }
    }

    pub fn take(&mut self, content: &[u8]) {
        if self.is_by_content {
            self.digest.update(content);
        }
    }

    pub fn key(&self) -> String {
        format!("ledger {} {}", self.remote, hex(&self.digest.clone().finish().as_ref()[..16]))
    }
}

/// One remote's part of the ledger, for one call. Only that call changes it meanwhile.
pub struct Ledger {
    repository: Repository,
    remote: Name,
    pub habits: Habits,
    stored_habits: Habits,
    today: u32,
    /// The entries of each folder that has been opened, by name.
    folders: HashMap<String, HashMap<String, Entry>>,
    /// An earlier release has left fingerprints that no entry has taken over.
    pub has_old_fingerprints: bool,
    /// Changes that the next write takes along.
    unwritten: Vec<Note>,
}

fn short_digest(text: &str, bytes: usize) -> String {
    hex(&digest(&SHA256, text.as_bytes()).as_ref()[..bytes])
}

fn json(key: String, value: &impl Serialize) -> Note {
    Note { key, value: Some(serde_json::json!(value).to_string()) }
}

impl Ledger {
    /// `retention` is RETAIN_BATCH_DAYS.
    pub async fn open(repository: &Repository, server: &Server, second: i64, retention: Option<u16>) -> Result<Self> {
        let (remote, address) =
            (server.name.clone(), format!("{}:{}", server.host.as_deref().unwrap_or(""), server.port));
        let mut habits: Habits = repository.json_note(&format!("habits {remote}")).await?;
        if habits.address != address {
            habits = Habits::default();
            habits.address = address;
        }
        let (prefix, mut has_old_fingerprints) = (format!("ledger {remote} "), false);
        let mut from = prefix.clone();
        while !has_old_fingerprints && let Some(page) = repository.next_notes(&prefix, &mut from, PAGE).await? {
            has_old_fingerprints = page.iter().any(|(_, value)| value != OURS);
        }
        let (key, day) = (format!("collecting days {remote}"), second / (24 * 3600));
        let mut days: Days = repository.json_note(&key).await?;
        let is_new_day = std::mem::replace(&mut days.latest, day) != day;
        days.count += u32::from(is_new_day);
        let (today, unwritten) = (days.count, Vec::from_iter(is_new_day.then(|| json(key, &days))));
        let (repository, stored_habits, folders) = (repository.clone(), habits.clone(), HashMap::new());
        let mut ledger =
            Self { repository, remote, habits, stored_habits, today, folders, has_old_fingerprints, unwritten };
        if let Some(retention) = retention.filter(|_| is_new_day) {
            ledger.forget_unseen(UNSEEN_DAYS.max(retention.into()) + DAYS_BETWEEN_STAMPS).await?;
        }
        Ok(ledger)
    }

    /// A script that goes to a new folder or name each day never looks at the old ones again.
    async fn forget_unseen(&mut self, days: u32) -> Result<()> {
        let prefix = format!("collected {} ", self.remote);
        let mut from = prefix.clone();
        while let Some(page) = self.repository.next_notes(&prefix, &mut from, PAGE).await? {
            for (key, value) in page {
                let entry = serde_json::from_str::<Entry>(&value).unwrap_or_default();
                if self.today.saturating_sub(entry.stamp) > days {
                    self.unwritten
                        .extend([key].into_iter().chain(entry.fingerprint).map(|key| Note { key, value: None }));
                }
            }
        }
        self.write().await
    }

    fn prefix(&self, folder: &str) -> String {
        format!("collected {} {} ", self.remote, short_digest(folder, 8))
    }

    pub async fn open_folder(&mut self, folder: &str) -> Result<()> {
        if !self.folders.contains_key(folder) {
            let (prefix, mut entries) = (self.prefix(folder), HashMap::new());
            let mut from = prefix.clone();
            while let Some(page) = self.repository.next_notes(&prefix, &mut from, PAGE).await? {
                let read = page.iter().filter_map(|(_, value)| serde_json::from_str::<Entry>(value).ok());
                entries.extend(read.map(|entry| (entry.name.clone(), entry)));
            }
            let is_due = |entry: &&Entry| entry.is_listed && self.needs_stamp(entry);
            let due = Vec::from_iter(entries.values().filter(is_due).cloned());
            self.folders.insert(folder.into(), entries);
            due.into_iter().for_each(|entry| self.set(folder, entry));
        }
        Ok(())
    }

    fn needs_stamp(&self, entry: &Entry) -> bool {
        self.today.saturating_sub(entry.stamp) >= DAYS_BETWEEN_STAMPS
    }

    pub fn entries(&self, folder: &str) -> impl Iterator<Item = &Entry> {
        self.folders.get(folder).into_iter().flat_map(HashMap::values)
    }

    pub fn get(&self, folder: &str, name: &str) -> Entry {
        let known = self.folders.get(folder).and_then(|entries| entries.get(name));
        known.cloned().unwrap_or_else(|| Entry { name: name.into(), ..Entry::default() })
    }

    /// Whether an earlier release collected the file that has this fingerprint.
    pub async fn was_collected_earlier(&self, fingerprint: &Fingerprint) -> Result<bool> {
        Ok(self.has_old_fingerprints && self.repository.note(fingerprint.key()).await?.is_some_and(|it| it != OURS))
    }

    /// Takes effect with the next `take_notes` or `write`. A blank entry is forgotten.
    pub fn set(&mut self, folder: &str, mut entry: Entry) {
        entry.fingerprint.take_if(|_| entry.collected.is_none());
        let (key, old) = (self.prefix(folder) + &short_digest(&entry.name, 16), self.get(folder, &entry.name));
        entry.stamp = if old.is_blank() || self.needs_stamp(&old) { self.today } else { old.stamp };
        if old == entry || old.is_blank() && entry.is_blank() {
            return;
        }
        if old.fingerprint != entry.fingerprint {
            self.unwritten.extend(old.fingerprint.map(|key| Note { key, value: None }));
            self.unwritten.extend(entry.fingerprint.clone().map(|key| Note { key, value: Some(OURS.into()) }));
        }
        let entries = self.folders.entry(folder.into()).or_default();
        if entry.is_blank() {
            entries.remove(&entry.name);
            self.unwritten.push(Note { key, value: None });
        } else {
            self.unwritten.push(json(key, &entry));
            entries.insert(entry.name.clone(), entry);
        }
    }

    /// The changes so far, for the caller to commit. If that fails, this ledger must not be used again.
    pub fn take_notes(&mut self) -> Vec<Note> {
        if self.habits != self.stored_habits {
            self.stored_habits = self.habits.clone();
            self.unwritten.push(json(format!("habits {}", self.remote), &self.habits));
        }
        std::mem::take(&mut self.unwritten)
    }

    pub async fn write(&mut self) -> Result<()> {
        for notes in self.take_notes().chunks(PAGE) {
            self.repository.keep_notes(notes.into()).await?;
        }
        Ok(())
    }
}
