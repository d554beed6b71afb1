//! The record of a send that has not ended in good order yet. It is durable before the partner hears the file's name,
//! and goes in the same step that flags or holds the batches.
//!
//! | Key | Value |
//! |---|---|
//! | `sending REMOTE ARRIVAL` | An [`Attempt`], as JSON |
//! | `sent unseen REMOTE DIGEST` | When a name was used in a folder that we cannot look into |

use crate::{
    batch::{Arrival, Batch, BatchNumber, BidPattern, Chunk, Content, MailboxId, MailboxPattern, Name, Selection, hex},
    repository::{Note, Repository, Result},
    transport::DataType,
};
use aws_lc_rs::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};

const PAGE: usize = 500;
/// For this many seconds, a name that was used in a folder that we cannot look into counts as taken.
const UNSEEN_FOR: i64 = 31 * 24 * 3600;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Attempt {
    pub mailbox: MailboxId,
    /// At least one.
    pub batches: Vec<(Arrival, BatchNumber)>,
    pub audience: Vec<Name>,
    /// The server and the user, where a script has chosen others than the ODF's.
    pub account: String,
    /// The working folder, if the server tells.
    pub folder: Option<String>,
    /// `None` if the server chooses it.
    pub name: Option<String>,
    pub temporary: Option<String>,
    /// Another file had the name.
    pub replaces: bool,
    /// Only an earlier try of ours can have had it.
    pub is_own_fragment: bool,
    /// The server has not been seen to tell of it when asked, so it may not when the name is wanted again.
    pub is_unseen: bool,
    pub data_type: DataType,
    pub edi: bool,
    pub stage: Stage,
    /// The batches were flagged `T` before, and were asked for by number.
    pub was_transmitted: bool,
    /// It is the one more try that IN_DOUBT=RESEND allows.
    pub is_resend: bool,
    /// The list, and when its run began.
    pub run: Option<(Name, jiff::Timestamp)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Stage {
    /// The partner can have at most a part.
    Writing,
    /// It may have all.
    Ending(Size),
    /// It may have all, and has said that it does not accept it.
    Rejected,
    /// It has acknowledged all.
    Stored(Size),
    /// That try is dealt with, and the next may write over what it left.
    Retry,
}

/// What the partner's size of a file should be.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Size {
    pub bytes: u64,
    /// How many of them a server may drop as it converts text.
    pub line_ends: u64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fit {
    Exact,
    /// No part has this size, but a file that the server has converted or encrypted may.
    Larger,
    Unsure,
    Short,
}

impl Size {
    pub fn add(&mut self, chunk: &Chunk, data_type: DataType) {
        self.bytes += chunk.bytes.len() as u64;
        self.line_ends += match data_type.content {
            Content::Binary => 0,
            text => memchr::memchr_iter(text.line_end()[0], &chunk.bytes).count() as u64,
        };
    }

    pub fn fit(self, size: Option<u64>) -> Fit {
        match size {
            Some(size) if size == self.bytes || size == self.bytes - self.line_ends => Fit::Exact,
            Some(size) if size > self.bytes => Fit::Larger,
            Some(size) if size < self.bytes - self.line_ends => Fit::Short,
            _ => Fit::Unsure,
        }
    }
}

fn prefix(remote: &Name) -> String {
    format!("sending {remote} ")
}

fn unseen_prefix(remote: &Name) -> String {
    format!("sent unseen {remote} ")
}

fn unseen_key(remote: &Name, account: &str, folder: Option<&str>, name: &str) -> String {
    let path = format!("{account}\n{}\n{}", folder.unwrap_or(""), name.to_lowercase());
    unseen_prefix(remote) + &hex(&digest(&SHA256, path.as_bytes()).as_ref()[..16])
}

impl Attempt {
    /// Those of a remote, oldest first.
    pub async fn all(repository: &Repository, remote: &Name) -> Result<Vec<Self>> {
        let (mut from, mut all) = (prefix(remote), Vec::new());
        while let Some(page) = repository.next_notes(&prefix(remote), &mut from, PAGE).await? {
            all.extend(page.iter().filter_map(|(_, value)| serde_json::from_str::<Self>(value).ok()));
        }
        Ok(all)
    }

    /// Where its data goes first.
    pub fn stored_as(&self) -> Option<&str> {
        self.temporary.as_deref().or(self.name.as_deref())
    }

    /// That of its first batch.
    pub fn number(&self) -> BatchNumber {
        self.batches.first().map_or(BatchNumber::FIRST, |(_, number)| *number)
    }

    pub fn arrivals(&self) -> Vec<Arrival> {
        self.batches.iter().map(|(arrival, _)| *arrival).collect()
    }

    /// Those of its batches that are still there, as they are now.
    pub async fn find_batches(&self, repository: &Repository) -> Result<Vec<Batch>> {
        let mut found = Vec::new();
        for (arrival, number) in &self.batches {
            let selection = Selection::new(MailboxPattern::One(self.mailbox.clone()), BidPattern::Number(*number));
            let page = repository.pages(selection).next().await?.unwrap_or_default();
            found.extend(page.into_iter().filter(|batch| batch.arrival == *arrival));
        }
        Ok(found)
    }

    pub fn forgotten(&self, remote: &Name) -> Note {
        let first = self.batches.first().map_or(0, |(arrival, _)| arrival.0);
        Note { key: format!("{}{first:020}", prefix(remote)), value: None }
    }

    pub fn note(&self, remote: &Name) -> Note {
        Note { value: Some(serde_json::json!(self).to_string()), ..self.forgotten(remote) }
    }

    /// What ends it when the partner has the file, or may have.
    pub fn closing_notes(&self, remote: &Name, second: i64) -> Vec<Note> {
        [self.forgotten(remote)].into_iter().chain(self.name_note(remote, second).filter(|_| self.is_unseen)).collect()
    }

    /// Makes its name count as taken where the server does not show that it is.
    pub fn name_note(&self, remote: &Name, second: i64) -> Option<Note> {
        let key = unseen_key(remote, &self.account, self.folder.as_deref(), self.name.as_deref()?);
        Some(Note { key, value: Some(second.to_string()) })
    }
}

/// Whether we have lately sent a file of this name into a folder that we cannot look into.
pub async fn was_sent_unseen(
    repository: &Repository,
    remote: &Name,
    account: &str,
    folder: Option<&str>,
    name: &str,
) -> Result<bool> {
    Ok(repository.note(unseen_key(remote, account, folder, name)).await?.is_some())
}

pub async fn forget_old_names(repository: &Repository, remote: &Name, second: i64) -> Result<()> {
    let mut from = unseen_prefix(remote);
    while let Some(page) = repository.next_notes(&unseen_prefix(remote), &mut from, PAGE).await? {
        let is_old = |(_, used): &(String, String)| used.parse().is_ok_and(|used: i64| second - used > UNSEEN_FOR);
        let old = Vec::from_iter(page.into_iter().filter(is_old).map(|(key, _)| Note { key, value: None }));
        if !old.is_empty() {
            repository.keep_notes(old).await?;
        }
    }
    Ok(())
}
