//! One remote's download of one batch, by however many readers. Clients such as rclone read a large file in parts, each
//! through its own connection, and close each part when they have it.
//!
//! - The readers share one claim, so no other remote can take the batch meanwhile.
//! - Only one session may read the file's first byte, so two pollers of one remote cannot both get the file.
//! - The batch is flagged `T` when the parts that were closed in good order leave no byte out. A note carries them from
//!   one part to the next, and between nodes.
//! - On a cluster, the node that holds a lock holds the claim for the remote. The others read beside it, and take the
//!   claim over when it is done.

use super::{
    Coverage, Folders, Place, recent,
    sent::{Key, Outbox},
};
use crate::{
    batch::{Batch, Flags, Name},
    clock::age,
    exchange::{Refusal, Request, Transmission, cursor::Cursor},
    message::{self, Failure},
    repository::{Function, Lock},
};
use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use std::{
    collections::HashMap,
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

/// Parts belong to one download if the remote has no reader open for less than this between them.
const LONGEST_GAP: SignedDuration = SignedDuration::from_mins(1);
/// No client divides a smaller file, so it is spared the locks and the waits that parts need.
pub const LEAST_DIVIDED: u64 = 1 << 20;
/// How often a node that reads beside another looks whether the claim is free.
const LOOK_AGAIN: Duration = Duration::from_secs(1);

/// Empty while the batch has no reader.
pub type Shared = tokio::sync::Mutex<Option<Fetch>>;

/// The downloads that are open on this node.
#[derive(Default)]
pub struct Fetches(Mutex<HashMap<(Name, Place), Weak<Shared>>>);

impl Fetches {
    pub fn at(&self, remote: &Name, place: &Place) -> Arc<Shared> {
        let mut all = self.0.lock();
        all.retain(|_, shared| shared.strong_count() > 0);
        let entry = all.entry((remote.clone(), place.clone())).or_default();
        let shared = entry.upgrade().unwrap_or_default();
        *entry = Arc::downgrade(&shared);
        shared
    }

    /// Later readers of its name begin a download of their own.
    pub fn forget(&self, shared: &Arc<Shared>) {
        self.0.lock().retain(|_, other| other.as_ptr() != Arc::as_ptr(shared));
    }
}

/// What readers have had. It is stored as JSON, in a note.
#[derive(Default, Clone, PartialEq, Serialize, Deserialize)]
pub struct Parts {
    pub time: Timestamp,
    pub read: Coverage,
    /// FTP learns it only at the file's end.
    pub size: Option<u64>,
    /// An FTP client has read from an offset to the end. If it was the only reader, it had the rest already.
    pub is_resumed: bool,
    /// Readers were open at the same time.
    pub are_several: bool,
    /// They came to the whole file, and the batch is flagged.
    pub are_delivered: bool,
}

impl Parts {
    pub fn of(read: Coverage, size: Option<u64>) -> Self {
        Self { read, size, ..Self::default() }
    }

    pub fn merge(&mut self, other: &Self) {
        self.read.merge(&other.read);
        self.size = self.size.or(other.size);
        self.is_resumed |= other.is_resumed;
        self.are_several |= other.are_several;
    }

    fn cover_file(&self) -> bool {
        self.size.is_some_and(|size| self.read.is_whole(size))
    }

    fn are_whole(&self) -> bool {
        self.cover_file() || self.is_resumed && !self.are_several
    }
}

#[derive(PartialEq)]
enum Standing {
    Claimed,
    /// Another node had the remote's claim at this time.
    Beside(Instant),
    /// The batch is flagged `T`, and readers that are still open may finish.
    Delivered,
    /// It is the session's own upload, and no flag changes.
    ReadBack,
}

pub struct Fetch {
    /// The session that began it.
    folders: Folders,
    request: Request,
    pub batch: Batch,
    pub can_share: bool,
    pub readers: usize,
    pub maybe_delivered: bool,
    /// The name by which FTP has asked for it.
    pub retrieved_as: Option<String>,
    standing: Standing,
    transmission: Option<Transmission>,
    has_started: bool,
    has_lost_reader: bool,
    size: Option<u64>,
    began: Timestamp,
    parts: Parts,
    /// All that readers have asked for, whether or not they closed the file. It never counts towards `T`.
    pub asked: Parts,
    /// The session that may read the first byte.
    start: Option<Weak<Outbox>>,
    /// On a cluster: that this node has the remote's claim, and that it has that session.
    claim_lock: Option<Lock>,
    start_lock: Option<Lock>,
}

impl Fetch {
    fn new(folders: &Folders, request: Request, batch: Batch, can_share: bool, standing: Standing) -> Self {
        Self {
            began: folders.visit.exchange.clock.now(),
            folders: folders.clone(),
            request,
            batch,
            can_share,
            readers: 1,
            maybe_delivered: false,
            retrieved_as: None,
            standing,
            transmission: None,
            has_started: false,
            has_lost_reader: false,
            size: None,
            parts: Parts::default(),
            asked: Parts::default(),
            start: None,
            claim_lock: None,
            start_lock: None,
        }
    }

    pub async fn begin(folders: &Folders, request: Request, batch: Batch, can_share: bool) -> Result<Self, Refusal> {
        let mut fetch = Self::new(folders, request, batch, can_share, Standing::Beside(Instant::now()));
        if !fetch.try_claim().await? {
            fetch.read_unclaimed().await?;
            fetch.parts.are_several = true;
            fetch.pool_parts().await?;
        }
        Ok(fetch)
    }

    pub async fn read_back(folders: &Folders, request: Request, batch: Batch) -> Result<Self, Refusal> {
        let mut fetch = Self::new(folders, request, batch, false, Standing::ReadBack);
        fetch.read_unclaimed().await.map(|()| fetch)
    }

    /// For a reader that comes just after the others have delivered the batch. It cannot read the first byte.
    pub async fn last_part(folders: &Folders, request: Request, batch: Batch) -> Result<Self, Refusal> {
        let mut fetch = Self::new(folders, request, batch, false, Standing::Delivered);
        let noted = fetch.noted_parts().await?;
        if !noted.are_delivered || age(noted.time, fetch.began) >= LONGEST_GAP {
            return Err(Refusal::NoBatches);
        }
        fetch.read_unclaimed().await.map(|()| fetch)
    }

    fn spans_nodes(&self) -> bool {
        // A batch to be sent once is locked by the claim's first read, which another node cannot wait for.
        self.can_share
            && self.batch.bytes >= LEAST_DIVIDED
            && !self.batch.transmit_once
            && self.folders.visit.exchange.repository.node_name().is_some()
    }

    async fn lock(&self, what: &str) -> Result<Option<Lock>, Refusal> {
        let name = format!("download/{}/{}/{what}", self.folders.name, self.batch.arrival.0);
        Ok(self.folders.visit.exchange.repository.lock(&name, 1).await?)
    }

    async fn read_unclaimed(&mut self) -> Result<(), Refusal> {
        self.transmission = Some(self.folders.visit.read_unclaimed(&self.batch, &self.request).await?);
        Ok(())
    }

    async fn stored(&self) -> Result<Option<Batch>, Refusal> {
        Key::from(&self.batch).find(&self.folders.visit.exchange).await
    }

    /// Tells whether the claim is now here. It is not if another node has it for the remote, or has delivered the batch.
    async fn try_claim(&mut self) -> Result<bool, Refusal> {
        let lock = if self.spans_nodes() { self.lock("claim").await? } else { None };
        if self.spans_nodes() && lock.is_none() {
            self.standing = Standing::Beside(Instant::now());
            return Ok(false);
        }
        match self.folders.visit.claim_to_send(self.request.clone()).await {
            Ok(transmission) => {
                (self.transmission, self.claim_lock) = (Some(transmission), lock);
                (self.standing, self.has_started) = (Standing::Claimed, false);
                Ok(true)
            }
            Err(Refusal::NoBatches)
                if self.parts.are_several && self.stored().await?.is_some_and(|now| self.folders.has_taken(&now)) =>
            {
                self.standing = Standing::Delivered;
                Ok(false)
            }
            Err(refusal) => Err(refusal),
        }
    }

    /// Whether its name still means this batch.
    pub async fn is_current(&self) -> Result<bool, Refusal> {
        let is_there = |batch: Batch| !batch.flags.has_any(Flags::DELETED | Flags::TRANSMITTED);
        Ok(self.standing != Standing::Delivered && self.stored().await?.is_some_and(is_there))
    }

    /// Adds a reader. One that is known to want the whole file is refused if another has begun it.
    pub fn join(&mut self, wants_start: bool) -> Result<(), Refusal> {
        if wants_start && self.start.is_some() {
            return Err(Refusal::InUse);
        }
        (self.readers, self.parts.are_several) = (self.readers + 1, true);
        Ok(())
    }

    /// Gives the file's first byte to this session, unless another has had it.
    pub async fn take_start(&mut self, session: &Arc<Outbox>) -> Result<(), Refusal> {
        match &self.start {
            Some(owner) if owner.as_ptr() == Arc::as_ptr(session) => return Ok(()),
            Some(_) => return Err(Refusal::InUse),
            None if self.standing == Standing::Delivered => return Err(Refusal::NoBatches),
            None if self.spans_nodes() && self.start_lock.is_none() => {
                self.start_lock = Some(self.lock("start").await?.ok_or(Refusal::InUse)?);
                // The node that had the lock may have given it up because its readers have had the whole file.
                let noted = self.noted_parts().await?;
                let is_read = noted.cover_file() && noted.time >= self.began;
                if is_read || self.standing != Standing::Claimed && !self.is_current().await? {
                    self.start_lock = None;
                    return Err(Refusal::NoBatches);
                }
            }
            None => {}
        }
        self.start = Some(Arc::downgrade(session));
        Ok(())
    }

    fn transmission(&mut self) -> Result<&mut Transmission, Refusal> {
        self.transmission.as_mut().ok_or(Refusal::Changed)
    }

    pub async fn measure(&mut self) -> Result<u64, Refusal> {
        let size = match self.size {
            Some(size) => size,
            None => self.transmission()?.measure().await?,
        };
        Ok(*self.size.insert(size))
    }

    /// Call it before each piece leaves.
    pub async fn prepare_read(&mut self) -> Result<(), Refusal> {
        if matches!(self.standing, Standing::Beside(looked) if looked.elapsed() >= LOOK_AGAIN) {
            self.try_claim().await?;
        }
        if self.standing == Standing::Claimed && !std::mem::replace(&mut self.has_started, true) {
            self.transmission()?.start().await?;
        }
        Ok(())
    }

    pub fn cursor(&mut self, offset: u64) -> Result<Cursor, Refusal> {
        self.transmission()?.cursor(offset).ok_or(Refusal::Changed)
    }

    /// Takes in what one reader has closed. If that alone is the whole file, the batch is flagged without waiting for the others.
    pub async fn add(&mut self, parts: Parts, reader: &Folders) -> Result<(), Refusal> {
        self.parts.merge(&parts);
        self.asked.merge(&parts);
        match self.standing {
            Standing::Claimed if parts.cover_file() => {
                self.deliver(self.readers > 1).await?;
                // Those that are still open can do no harm, even if they fail for want of this.
                if self.readers > 1 {
                    let _ = self.read_unclaimed().await;
                }
            }
            Standing::ReadBack if parts.cover_file() => {
                reader.outbox.note_read_back(&self.batch);
                let record = reader.visit.detail(Function::View).of(Function::View, &self.batch);
                reader.visit.log(record.saying("read back by its sender"));
            }
            _ => {}
        }
        if self.standing != Standing::ReadBack {
            reader.outbox.note_download();
        }
        Ok(())
    }

    /// A reader has ended without closing. The client then has no whole file, whatever its other readers had.
    pub fn lose_reader(&mut self, session: &Arc<Outbox>, has_read: bool) {
        if has_read {
            self.has_lost_reader = true;
            (self.parts.read, self.parts.is_resumed) = (Coverage::default(), false);
        }
        self.start.take_if(|owner| owner.as_ptr() == Arc::as_ptr(session) && has_read);
    }

    async fn deliver(&mut self, in_parts: bool) -> Result<(), Refusal> {
        let transmission = self.transmission.take().ok_or(Refusal::Changed)?;
        let done = Parts { time: self.folders.visit.exchange.clock.now(), are_delivered: true, ..Parts::default() };
        let mut notes = Vec::from_iter(in_parts.then(|| recent::note(self.key(), &done)));
        notes.extend(self.retrieved_as.as_ref().map(|name| self.folders.download_note(&self.batch, name)));
        self.standing = Standing::Delivered;
        transmission.delivered_with(None, notes).await
    }

    fn key(&self) -> String {
        recent::parts(&self.folders.name, self.batch.arrival)
    }

    async fn noted_parts(&self) -> Result<Parts, Refusal> {
        Ok(self.folders.visit.exchange.repository.json_note(&self.key()).await?)
    }

    pub async fn is_in_parts(&self) -> bool {
        let is_fresh = |noted: Parts| noted.are_several && age(noted.time, self.began) < LONGEST_GAP;
        self.parts.are_several
            || self.standing == Standing::Delivered
            || self.can_share && self.noted_parts().await.is_ok_and(is_fresh)
    }

    /// Adds these readers' parts to those that came just before them or through other nodes, and returns all.
    async fn pool_parts(&self) -> Result<Parts, Refusal> {
        let (exchange, key) = (&self.folders.visit.exchange, self.key());
        let pooled = exchange.repository.change_note(&key, |noted: &mut Parts| {
            // A client that reads the start again has given its earlier attempt up.
            let is_retry = noted.time <= self.began && noted.read.has_start() && self.parts.read.has_start();
            if is_retry || noted.are_delivered || age(noted.time, self.began) >= LONGEST_GAP {
                *noted = Parts::default();
            }
            noted.merge(&self.parts);
            noted.time = exchange.clock.now();
            noted.clone()
        });
        Ok(pooled.await?)
    }

    /// The last reader has left: flags the batch if the remote has all of it, and otherwise offers it again.
    pub async fn end(mut self, failure: Failure, cause: &str) -> Result<(), Refusal> {
        let ended = self.settle(failure, cause).await;
        self.transmission = None;
        for lock in [self.claim_lock, self.start_lock].into_iter().flatten() {
            lock.release().await;
        }
        ended
    }

    async fn settle(&mut self, failure: Failure, cause: &str) -> Result<(), Refusal> {
        let is_untouched = !self.has_started && !self.spans_nodes();
        if matches!(self.standing, Standing::Delivered | Standing::ReadBack) || is_untouched {
            return Ok(());
        }
        let pooled = if self.can_share { self.pool_parts().await.ok() } else { None };
        let parts = pooled.unwrap_or_else(|| self.parts.clone());
        if parts.are_whole() {
            // A node that still has the claim finds these parts when its own readers are done.
            let is_here = self.standing == Standing::Claimed || self.try_claim().await?;
            return if is_here { self.deliver(true).await } else { Ok(()) };
        }
        if let Some(transmission) = self.transmission.take().filter(|_| self.has_started) {
            // Handing the claim on to the node that reads the other parts is no first delivery.
            let hands_on = self.spans_nodes() && parts.are_several && !self.has_lost_reader;
            self.asked.merge(&parts);
            let is_in_doubt = self.has_lost_reader && self.asked.cover_file();
            transmission.fail(failure, cause, is_in_doubt || self.maybe_delivered && !hands_on).await;
            if is_in_doubt && !self.batch.flags.has(Flags::MULTXMIT) {
                let (Folders { visit, name, .. }, batch) = (&self.folders, &self.batch);
                visit.exchange.console.say(message::read_but_not_closed(
                    &batch.mailbox,
                    batch.number,
                    batch.name(),
                    name,
                ));
            }
        }
        // Another node may have added the last part, and found the claim still here.
        if let Some(lock) = self.claim_lock.take() {
            lock.release().await;
            self.parts = self.noted_parts().await?;
            if self.parts.are_whole() && self.try_claim().await? {
                return self.deliver(true).await;
            }
        }
        Ok(())
    }
}
