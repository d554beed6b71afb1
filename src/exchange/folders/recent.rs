//! Notes of what a client has lately done, which its next step may need: in another session, on another node, or after a
//! crash. Each is JSON with a `time`, and the daily upkeep removes those that are a day old.

use crate::{
    batch::{Arrival, MailboxId, Name},
    clock::age,
    exchange::Exchange,
    repository::{Note, Result},
};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use std::collections::HashSet;

const KEYS: &str = "recent/";
const KEPT_FOR: SignedDuration = SignedDuration::from_hours(24);
const PAGE: usize = 2000;

/// How the keys of the deletions of one name start. Each ends in its batch's arrival.
pub fn deletions(mailbox: &MailboxId, name: &str) -> String {
    format!("{KEYS}deleted/{mailbox}/{name}/")
}

/// How much of a batch a remote has read in parts.
pub fn parts(remote: &Name, arrival: Arrival) -> String {
    format!("{KEYS}parts/{remote}/{}", arrival.0)
}

/// How the keys of a remote's downloads by FTP from a mailbox start. They sort by time.
pub fn downloads(remote: &Name, mailbox: &MailboxId, since: Option<Timestamp>) -> String {
    let time = since.map(|time| format!("{:020}/", time.as_millisecond()));
    format!("{KEYS}downloaded/{remote}/{mailbox}/{}", time.unwrap_or_default())
}

/// The name that a remote has given a batch after fetching it.
pub fn new_name(remote: &Name, arrival: Arrival) -> String {
    format!("{KEYS}new-name/{remote}/{}", arrival.0)
}

/// The other way round: the fetched batch to which a remote has given this path.
pub fn renamed_to(remote: &Name, path: &str) -> String {
    format!("{KEYS}renamed-to/{remote}{path}")
}

pub fn note(key: String, value: &impl Serialize) -> Note {
    Note { key, value: Some(serde_json::json!(value).to_string()) }
}

#[derive(Deserialize)]
struct Dated {
    time: Timestamp,
    /// Only a deletion has it.
    deleted: Option<super::sent::Key>,
}

impl Exchange {
    /// Removes the notes that are too old. Returns the deleted batches that a rename can still bring back.
    pub async fn sweep_recent(&self) -> Result<HashSet<Arrival>> {
        let (now, mut from, mut restorable) = (self.clock.now(), String::from(KEYS), HashSet::new());
        while let Some(page) = self.repository.next_notes(KEYS, &mut from, PAGE).await? {
            let mut old = Vec::new();
            for (key, value) in page {
                match serde_json::from_str(&value) {
                    Ok(Dated { time, deleted }) if age(time, now) < KEPT_FOR => {
                        restorable.extend(deleted.map(|batch| batch.arrival));
                    }
                    _ => old.push(Note { key, value: None }),
                }
            }
            if !old.is_empty() {
                crate::repository::unless_full(self.repository.keep_notes(old).await)?;
            }
        }
        Ok(restorable)
    }
}
