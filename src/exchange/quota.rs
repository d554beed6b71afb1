//! QUOTA and MAX_BATCH_SIZE: how much is taken from a remote, and how the operator hears of it.

use super::{Exchange, Party, Refusal, Visit};
use crate::{
    message::{self, Failure},
    odf::Limits,
    repository::{self, Note, Upload, Usage},
};
use parking_lot::Mutex;
use std::{
    collections::HashMap,
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

/// The operator is warned at this percentage of a quota, and again only after use has been under the lower one.
const WARN_AT: u64 = 80;
const CALM_AT: u64 = 75;
/// A batch takes about this much beside its data, so a quota bounds the number of batches too, though never below `FEW_BATCHES`.
const RECORD_SIZE: u64 = 256;
const FEW_BATCHES: u64 = 1000;
/// Of a caller's refused uploads, the log has so many in a period, and the console the first.
const LOGGED_REFUSALS: u32 = 10;
const PERIOD: Duration = Duration::from_secs(60);
/// Space is given back once refused files have left this much in batches that were already sealed.
const MOST_LITTER: u64 = 4 << 20;
/// A file that may be the last copy is read to twice the smaller limit, and this much more.
const LAST_COPY_MARGIN: u64 = 16 << 20;

/// The limit that a file does not fit.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub enum Excess {
    #[error("the remote's QUOTA of {0} bytes would be exceeded")]
    Quota(u64),
    #[error("the remote has the {0} batches that its QUOTA allows")]
    Batches(u64),
    #[error("the file is larger than the MAX_BATCH_SIZE of {0} bytes")]
    FileSize(u64),
}

impl Excess {
    pub fn failure(self) -> Failure {
        if matches!(self, Self::FileSize(_)) { Failure::TOO_LARGE } else { Failure::QUOTA }
    }
}

/// How far a list reads a file in spite of the limits.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Leeway {
    #[default]
    None,
    /// It should be a file of this length that we have already, and then this copy is dropped.
    Again(u64),
    /// Opening it may have taken it from the partner, so nothing that came is dropped. It is said to have this length.
    LastCopy(u64),
}

/// One file's standing with its sender's limits.
pub(super) struct Allowance {
    limits: Limits,
    leeway: Leeway,
    bytes: u64,
    records: u64,
    /// The limit that it has passed.
    pub excess: Option<Excess>,
}

impl Allowance {
    pub fn new(limits: Limits, leeway: Leeway) -> Self {
        Self { limits, leeway, bytes: 0, records: 0, excess: None }
    }

    /// Empty records have no bytes, and take space all the same.
    fn length(&self) -> u64 {
        self.bytes.max(self.records)
    }

    fn verdict(&self) -> Result<(), Refusal> {
        let smaller = self.limits.quota.into_iter().chain(self.limits.file_size).min().unwrap_or(0);
        let most = match self.leeway {
            Leeway::None => 0,
            Leeway::Again(length) => length,
            Leeway::LastCopy(length) => length.max(2 * smaller + LAST_COPY_MARGIN),
        };
        self.excess.filter(|_| self.length() > most).map_or(Ok(()), |excess| Err(excess.into()))
    }

    /// For what has come from the sender, cards and all.
    pub fn receive(&mut self, bytes: usize, records: usize) -> Result<(), Refusal> {
        (self.bytes, self.records) = (self.bytes + bytes as u64, self.records + records as u64);
        let too_large = self.limits.file_size.filter(|most| self.length() > *most).map(Excess::FileSize);
        self.excess = self.excess.or(too_large);
        self.verdict()
    }

    /// Before a batch of the file grows to `length` stored bytes.
    pub async fn reserve(&mut self, upload: &mut Upload, length: u64) -> Result<(), Refusal> {
        let Some(quota) = self.limits.quota else { return Ok(()) };
        if self.excess.is_none() && upload.reserve(length, quota).await? {
            return Ok(());
        }
        self.excess.get_or_insert(Excess::Quota(quota));
        self.verdict()?;
        Ok(upload.reserve(length, u64::MAX).await.map(drop)?)
    }
}

/// What keeps a remote that is refused over and over from filling the log, the console and the disk.
#[derive(Default)]
pub(super) struct Refusals {
    /// When each caller's period began, and its refusals since.
    recent: Mutex<HashMap<String, (Duration, u32)>>,
    litter: AtomicU64,
}

fn most_batches(quota: u64) -> u64 {
    (quota / RECORD_SIZE).max(FEW_BATCHES)
}

impl Exchange {
    /// After the sealed batches of a refused file have been discarded.
    pub(super) async fn clear_litter(&self, bytes: u64) {
        let litter = &self.refusals.litter;
        if litter.fetch_add(bytes, Ordering::Relaxed) + bytes > MOST_LITTER && litter.swap(0, Ordering::Relaxed) > 0 {
            // The daily upkeep tries again, and reports what is wrong.
            let _ = self.repository.compact().await;
        }
    }
}

impl Visit {
    /// As the ODF has them now. An operator has none.
    pub fn limits(&self) -> Limits {
        let settings = self.exchange.settings();
        let limits = match &*self.party {
            Party::Caller { name, .. } => Some(settings.client(name).unwrap_or(&settings.client_defaults).limits),
            Party::Called { name, .. } => settings.servers.get(name).map(|server| server.limits),
            Party::Operator(_) => None,
        };
        limits.unwrap_or_default()
    }

    /// Whether there is room now for a file of this size, or for any at all. It reserves nothing.
    pub async fn has_room_for(&self, size: Option<u64>) -> Result<(), Refusal> {
        let Limits { quota, file_size } = self.limits();
        if let Some(most) = file_size.filter(|most| size > Some(*most)) {
            return Err(Excess::FileSize(most).into());
        }
        let Some(quota) = quota else { return Ok(()) };
        let usage = self.exchange.repository.usage(self.who()).await?;
        self.warn_once(quota, usage).await?;
        match usage.bytes().saturating_add(size.unwrap_or(0).max(1)) > quota {
            true => Err(Excess::Quota(quota).into()),
            false if usage.batches >= most_batches(quota) => Err(Excess::Batches(most_batches(quota)).into()),
            false => Ok(()),
        }
    }

    /// After a commit, which nothing here can undo. A warning that fails now is given before the next file.
    pub(super) async fn watch_quota(&self) {
        if let Some(quota) = self.limits().quota
            && let Ok(usage) = self.exchange.repository.usage(self.who()).await
        {
            let _ = self.warn_once(quota, usage).await;
        }
    }

    /// A note says for which quota the warning was given, so that neither a restart nor another node repeats it.
    async fn warn_once(&self, quota: u64, usage: Usage) -> repository::Result<()> {
        let percent = (usage.stored.saturating_mul(100) / quota).max(usage.batches * 100 / most_batches(quota));
        if (CALM_AT..WARN_AT).contains(&percent) {
            return Ok(());
        }
        // A name that both calls and is called may have two quotas.
        let side = if matches!(*self.party, Party::Caller { .. }) { "caller" } else { "called" };
        let (repository, key) = (&self.exchange.repository, format!("quota {} {side}", self.who()));
        let (noted, value) = (repository.note(key.clone()).await?, (percent >= WARN_AT).then(|| quota.to_string()));
        if noted != value
            && repository.swap_note(key.clone(), noted, vec![Note { key, value }]).await?
            && percent >= WARN_AT
        {
            let Usage { stored, batches, .. } = usage;
            self.exchange.console.say(message::quota_filling(self.who(), percent, stored, quota, batches));
        }
        Ok(())
    }

    /// Tells the operator of a caller's refused upload, and returns whether to log it. A list has warnings of its own.
    pub(super) fn tell_of_excess(&self, name: &str, excess: Excess) -> bool {
        if !matches!(*self.party, Party::Caller { .. }) {
            return true;
        }
        let (now, mut recent) = (self.exchange.clock.elapsed(), self.exchange.refusals.recent.lock());
        recent.retain(|_, (began, _)| now < *began + PERIOD);
        let (_, count) = recent.entry(self.who().into()).or_insert((now, 0));
        *count = count.saturating_add(1);
        if *count == 1 {
            self.exchange.console.say(message::upload_refused(name, self.who(), excess));
        }
        *count <= LOGGED_REFUSALS
    }
}
