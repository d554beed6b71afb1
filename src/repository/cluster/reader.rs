//! Reading an object. No block is returned before its checksum or tag has been checked.

use super::{
    Cluster, Error, Result,
    rows::{self, Record},
    writer,
};
use crate::repository::{
    entry::KeyId,
    guard::{self, BLOCK, Guard, HEADER},
    joined,
};
use bytes::Bytes;
use std::collections::VecDeque;
use tokio::{task::JoinHandle, time::Instant};

/// The blocks of one request, and how many requests are under way at most.
const WIDE: u64 = 8;
const REQUESTS: usize = 2;

pub struct Reader {
    cluster: Cluster,
    record: Box<Record>,
    guard: Result<Guard, KeyId>,
    /// The term of the lease under which it was claimed. When that ends, another node may be sending it.
    term: Option<Instant>,
    next: u64,
    /// The first block that has not been asked for.
    asked: u64,
    requests: VecDeque<JoinHandle<Result<Bytes>>>,
    /// What has come of the blocks from `next` to `ready_to`.
    ready: Bytes,
    ready_to: u64,
}

impl Reader {
    pub(super) fn new(cluster: &Cluster, record: &Record, term: Option<Instant>) -> Self {
        Self {
            cluster: cluster.clone(),
            guard: cluster.config.keys.guard(record.batch.arrival, record.extent.cipher),
            record: record.clone().into(),
            term,
            next: 0,
            asked: 0,
            requests: VecDeque::new(),
            ready: Bytes::new(),
            ready_to: 0,
        }
    }

    fn blocks(&self) -> u64 {
        self.record.extent.length.div_ceil(BLOCK as u64)
    }

    /// Where in the object a block begins. The header counts as part of the first.
    fn start(&self, block: u64) -> u64 {
        let (length, trailer) = (self.record.extent.length, guard::trailer(self.record.extent.cipher) as u64);
        if block == 0 { 0 } else { HEADER as u64 + (block * BLOCK as u64).min(length) + block * trailer }
    }

    pub fn skip_to(&mut self, offset: u64) -> u64 {
        self.next = offset.min(self.record.extent.length) / BLOCK as u64;
        (self.asked, self.ready_to) = (self.next, self.next);
        self.next * BLOCK as u64
    }

    fn ask_ahead(&mut self) {
        while self.requests.len() < REQUESTS && self.asked < self.blocks() {
            let end = self.blocks().min(self.asked + WIDE);
            let (objects, path) = (self.cluster.objects.clone(), self.record.path());
            let range = self.start(self.asked)..self.start(end);
            self.requests.push_back(tokio::spawn(async move { objects.watched(objects.get(&path, range)).await }));
            self.asked = end;
        }
    }

    fn damaged(&self, block: u64) -> Error {
        Error::Damaged { path: self.cluster.objects.shown(&self.record.path()), offset: self.start(block) }
    }

    pub(super) async fn read(&mut self) -> Result<Option<Vec<u8>>> {
        if self.next == self.blocks() {
            return Ok(None);
        }
        if self.next == self.ready_to {
            self.ask_ahead();
            self.ready = joined(self.requests.pop_front().ok_or(Error::Closed)?).await?;
            self.ready_to = self.blocks().min(self.next + WIDE);
            self.ask_ahead();
        }
        if self.term.is_some_and(|term| self.cluster.has_lapsed(term)) {
            return Err(Error::Fenced);
        }
        let length = (self.start(self.next + 1) - self.start(self.next)) as usize;
        let sealed = self.ready.split_to(length.min(self.ready.len()));
        let header = if self.next == 0 { writer::header() } else { Vec::new() };
        let guard = self.guard.as_ref().map_err(|key| Error::NoKey(*key))?;
        let data = sealed.strip_prefix(&header[..]).filter(|_| sealed.len() == length).map(<[u8]>::to_vec);
        let data = data.and_then(|mut data| guard.open(self.next, &mut data).then_some(data));
        let data = data.ok_or_else(|| self.damaged(self.next))?;
        self.next += 1;
        Ok(Some(data))
    }

    pub async fn next(&mut self) -> Result<Option<Vec<u8>>> {
        let block = self.read().await;
        if let Err(error @ Error::Damaged { .. }) = &block {
            self.cluster.hold_back(&self.record, error).await?;
        }
        block
    }

    /// Reads to the end, and fails as damaged unless the whole has the batch's checksum.
    pub(super) async fn check(mut self, mut copy: Option<&mut writer::Writer>) -> Result<()> {
        let mut crc = crc32fast::Hasher::new();
        while let Some(block) = self.read().await? {
            self.cluster.go_on()?;
            crc.update(&block);
            if let Some(copy) = &mut copy {
                copy.write(&block).await?;
            }
        }
        if crc.finalize() == self.record.batch.checksum { Ok(()) } else { Err(self.damaged(0)) }
    }
}

impl Cluster {
    /// Flags a damaged batch `N`, unless its data has since been moved or erased. Tells whether the flag is new.
    pub(super) async fn hold_back(&self, read: &Record, damage: &Error) -> Result<bool> {
        let cause = &damage.to_string();
        let flag = self.database.durable(|sql| async move {
            let locked = rows::lock(&sql, &[read.batch.arrival]).await?.into_iter().map(|locked| locked.record);
            let mut same = Vec::from_iter(locked.filter(|record| record.extent == read.extent));
            same.retain_mut(|record| record.hold_back(&self.config.console, cause));
            rows::update(&sql, &same).await.map(|()| !same.is_empty())
        });
        flag.await
    }
}
