//! Copying an embedded repository into a cluster, or back, with nothing else running.
//!
//! No progress is recorded. Each run makes the target equal to the source, and passes over what already is, so a run
//! that broke off is resumed by the next. At no moment can both be served: the target opens only after the source is closed.

use super::{
    ClusterConfig, Config, Error, IDENTITY, LogMark, Note, Pages, Progress, Reader, Repository, Result, Sealed,
    cluster::Cluster,
    embedded::Embedded,
    entry::Volumes,
    guard::random,
    interface::{Either, either},
    progress::Meter,
};
use crate::batch::{Arrival, Batch, BidPattern, MailboxPattern, Selection};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use std::{collections::VecDeque, fmt::Display};

/// How many batches are copied at once, and how many notes.
const AT_ONCE: usize = 8;
const STEP: usize = 256;
/// Notes whose keys start so hold what a single server keeps in files or in memory. They are neither copied nor erased.
const CLUSTERS_OWN: &str = "cluster/";

/// Whether a repository may be served.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum Standing {
    #[default]
    Live,
    /// From `log_from` on, its log is a copy of the source's. `copy` tells it from other unfinished copies.
    Receiving { log_from: LogMark, copy: u64 },
    /// Only this copy may be finished.
    Moved { copy: u64 },
}

impl Standing {
    pub fn require_live(self, what: impl Display) -> Result<()> {
        Err(Error::Refused(match self {
            Self::Live => return Ok(()),
            Self::Receiving { .. } => format!("{what} holds an unfinished migration; run `restante migrate` again"),
            Self::Moved { .. } => format!(
                "{what} has been migrated, and would send its batches a second time; \
                 see that the ODF has REPOSITORY for a cluster and lacks it otherwise"
            ),
        }))
    }
}

/// What a repository keeps beside its batches, notes and log.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Counters {
    pub next_arrival: Arrival,
    pub last_number: u32,
    pub rollovers: u32,
    pub volumes: Volumes,
    pub doubt_before: Arrival,
}

#[derive(Debug, Default, PartialEq, Serialize)]
pub struct Migrated {
    pub batches: u64,
    pub bytes: u64,
    /// The batches whose data this run had to write.
    pub batches_copied: u64,
    pub notes: u64,
    pub log_records: u64,
}

pub struct Migration {
    pub source: Repository,
    pub target: Repository,
}

/// Every batch, oldest first.
struct Walk(Pages, VecDeque<Batch>);

impl Walk {
    fn of(repository: &Repository) -> Self {
        Self(repository.pages(Selection::new(MailboxPattern::ALL, BidPattern::Any)), VecDeque::new())
    }

    async fn next(&mut self) -> Result<Option<Batch>> {
        if self.1.is_empty() {
            self.1 = self.0.next().await?.unwrap_or_default().into();
        }
        Ok(self.1.pop_front())
    }

    /// The batch of this arrival. Those before it are passed over.
    async fn find(&mut self, arrival: Arrival) -> Result<Option<Batch>> {
        while let Some(batch) = self.next().await? {
            if batch.arrival > arrival {
                self.1.push_front(batch);
                break;
            } else if batch.arrival == arrival {
                return Ok(Some(batch));
            }
        }
        Ok(None)
    }
}

async fn is_unused(repository: &Repository) -> Result<bool> {
    Ok(repository.counters().await?.next_arrival == Arrival(0))
}

fn differs(what: impl Display) -> Error {
    Error::Refused(format!("the copy differs from the source in {what}; run `restante migrate` again"))
}

impl Repository {
    pub(super) async fn standing(&self) -> Result<Standing> {
        match &self.0 {
            Either::Embedded(embedded) => embedded.config().standing(),
            Either::Cluster(cluster) => cluster.standing().await,
        }
    }

    /// All that was written before is durable first.
    async fn set_standing(&self, standing: Standing) -> Result<()> {
        either!(&self.0, async |inner| inner.set_standing(standing))
    }

    pub(super) async fn counters(&self) -> Result<Counters> {
        either!(&self.0, async |inner| inner.counters())
    }

    pub(super) async fn set_counters(&self, counters: Counters) -> Result<()> {
        either!(&self.0, async |inner| inner.set_counters(counters))
    }

    /// A batch's data, whatever its flags and its VBQ.
    async fn reader_of(&self, arrival: Arrival) -> Result<Reader> {
        let reader = match &self.0 {
            Either::Embedded(embedded) => embedded.reader_of(arrival).await?.map(Either::Embedded),
            Either::Cluster(cluster) => cluster.reader_of(arrival).await?.map(Either::Cluster),
        };
        reader.map(Reader).ok_or_else(|| differs("its batches"))
    }

    /// How many notes it has, and a digest of them.
    async fn notes_digest(&self) -> Result<(u64, u128)> {
        let (mut count, mut digest, mut from) = (0, xxhash_rust::xxh3::Xxh3::new(), String::new());
        while let Some(page) = self.next_copied_notes(&mut from).await? {
            count += page.len() as u64;
            page.iter().for_each(|note| digest.update(format!("{note:?}").as_bytes()));
        }
        Ok((count, digest.digest128()))
    }

    async fn next_copied_notes(&self, from: &mut String) -> Result<Option<Vec<(String, String)>>> {
        let page = self.next_notes("", from, STEP).await?;
        Ok(page.map(|page| page.into_iter().filter(|(key, _)| !key.starts_with(CLUSTERS_OWN)).collect()))
    }

    /// The same for the log after a mark.
    async fn log_digest(&self, mut mark: LogMark) -> Result<(u64, u128)> {
        let (mut count, mut digest) = (0, xxhash_rust::xxh3::Xxh3::new());
        while let Some((records, after)) = self.log_after(mark).await? {
            (count, mark) = (count + records.len() as u64, after);
            records.iter().for_each(|record| digest.update(&serde_json::to_vec(record).unwrap_or_default()));
        }
        Ok((count, digest.digest128()))
    }
}

impl Migration {
    /// Opens both, whatever their standing. The cluster's role must be [`super::Role::Migration`].
    pub async fn open(embedded: Config, cluster: ClusterConfig, to_cluster: bool) -> Result<Self> {
        let cluster = Repository(Either::Cluster(Cluster::join(cluster).await?));
        let embedded = match Embedded::open(embedded).await {
            Ok(embedded) => Repository(Either::Embedded(embedded)),
            Err(error) => return cluster.close().await.and(Err(error)),
        };
        let (source, target) = if to_cluster { (embedded, cluster) } else { (cluster, embedded) };
        Ok(Self { source, target })
    }

    pub async fn close(self) -> Result<()> {
        let closed = self.source.close().await;
        self.target.close().await.and(closed)
    }

    /// Copies and verifies. The target is served only after `finish`.
    pub async fn copy(&self, progress: Progress) -> Result<Migrated> {
        let (Self { source, target }, log_from) = (self, self.admit().await?);
        // Each byte is copied, and then read back.
        let mut meter = Meter::new(progress, 2 * source.status().await.batch_bytes());
        // A withheld VBQ would keep its batches.
        target.set_counters(Counters { volumes: Volumes::default(), ..target.counters().await? }).await?;
        self.erase_strangers().await?;
        let batches_copied = self.copy_batches(&mut meter).await?;
        self.copy_notes().await?;
        self.copy_log(log_from).await?;
        let counters = source.counters().await?;
        target.set_counters(counters.clone()).await?;

        let (batches, bytes) = self.verify_batches(&mut meter).await?;
        let (notes, log) = (source.notes_digest().await?, source.log_digest(LogMark::default()).await?);
        let equal = [
            (target.notes_digest().await? == notes, "its notes"),
            (target.log_digest(log_from).await? == log, "its log"),
            (target.counters().await? == counters, "its counters"),
        ];
        equal.into_iter().try_for_each(|(equal, what)| if equal { Ok(()) } else { Err(differs(what)) })?;
        meter.finish();
        Ok(Migrated { batches, bytes, batches_copied, notes: notes.0, log_records: log.0 })
    }

    /// Closes the source for good, and then opens the target.
    pub async fn finish(&self) -> Result<()> {
        let Standing::Receiving { copy, .. } = self.target.standing().await? else {
            return Err(differs("its standing"));
        };
        self.source.set_standing(Standing::Moved { copy }).await?;
        self.target.set_standing(Standing::Live).await
    }

    /// Sees that nothing of value is overwritten, and marks the target. Returns where its copy of the log begins.
    async fn admit(&self) -> Result<LogMark> {
        let (Self { source, target }, refuse) = (self, |why: &str| Err(Error::Refused(why.into())));
        let (ours, theirs) = (source.note(IDENTITY.into()).await?, target.note(IDENTITY.into()).await?);
        let (related, is_empty) = (ours.is_some() && ours == theirs, Walk::of(target).next().await?.is_none());
        let log_from = match (source.standing().await?, target.standing().await?) {
            (Standing::Receiving { .. }, _) => {
                return refuse("the source is itself an unfinished copy; migrate the other way");
            }
            (Standing::Live, Standing::Receiving { log_from, .. }) if related => return Ok(log_from),
            (Standing::Moved { copy: chosen }, Standing::Receiving { log_from, copy }) if chosen == copy => {
                return Ok(log_from);
            }
            (Standing::Moved { .. }, _) => return refuse("the source has been migrated already"),
            (Standing::Live, Standing::Moved { .. }) if related => LogMark::default(),
            (Standing::Live, Standing::Live) if is_unused(source).await? && !is_unused(target).await? => {
                return refuse("the source has never held a batch, and the target has; is this the right site?");
            }
            (Standing::Live, Standing::Live) if is_empty => either!(&target.0, async |inner| inner.log_end())?,
            _ => return refuse("the target holds another repository; move that aside, or name an empty one"),
        };
        let identity = match ours {
            Some(identity) => identity,
            None => format!("{:016x}", random()?),
        };
        for repository in [source, target] {
            repository.keep_note(Note { key: IDENTITY.into(), value: Some(identity.clone()) }).await?;
        }
        target.set_standing(Standing::Receiving { log_from, copy: random()? }).await.map(|()| log_from)
    }

    /// Erases from the target each batch whose data the source does not have as it is.
    async fn erase_strangers(&self) -> Result<()> {
        let data = |batch: &Batch| (batch.number, batch.created, batch.vbq, batch.bytes, batch.checksum);
        let (mut theirs, mut ours, mut strangers) = (Walk::of(&self.target), Walk::of(&self.source), Vec::new());
        while let Some(copy) = theirs.next().await? {
            if ours.find(copy.arrival).await?.is_none_or(|batch| data(&batch) != data(&copy)) {
                strangers.push(copy.arrival);
            }
        }
        self.target.erase(strangers, |_| true).await?;
        self.target.compact().await.map(drop)
    }

    async fn copy_batches(&self, meter: &mut Meter) -> Result<u64> {
        let (mut ours, mut theirs, mut copied) = (Walk::of(&self.source).0, Walk::of(&self.target), 0);
        while let Some(page) = ours.next().await? {
            let (mut lacking, mut outdated) = (Vec::new(), Vec::new());
            for batch in &page {
                match theirs.find(batch.arrival).await? {
                    None => lacking.push(batch.clone()),
                    Some(copy) if copy != *batch => outdated.push(batch.clone()),
                    Some(_) => {}
                }
            }
            let arrivals = outdated.iter().map(|batch| batch.arrival).collect();
            let update = move |copy: &mut Batch| {
                outdated
                    .iter()
                    .find(|batch| batch.arrival == copy.arrival)
                    .inspect(|batch| copy.clone_from(batch))
                    .is_some()
            };
            self.target.amend(arrivals, update, |_| Vec::new()).await?;
            for step in lacking.chunks(4 * AT_ONCE) {
                let copies = stream::iter(step.to_vec()).map(|batch| self.copy_batch(batch));
                let sealed: Vec<_> = copies.buffered(AT_ONCE).collect().await;
                let (sealed, failed): (Vec<_>, Vec<_>) = sealed.into_iter().partition(Result::is_ok);
                copied += self.target.commit(sealed.into_iter().flatten().collect(), Vec::new()).await?.len() as u64;
                failed.into_iter().try_for_each(|failed| failed.map(drop))?;
            }
            meter.add(page.iter().map(|batch| batch.bytes).sum());
        }
        Ok(copied)
    }

    async fn copy_batch(&self, batch: Batch) -> Result<Sealed> {
        let copied = self.target.copy(&batch, self.source.reader_of(batch.arrival).await?, true).await;
        copied.map_err(|error| {
            let advice = if matches!(error, Error::Damaged { .. }) { "; erase it, or restore it" } else { "" };
            Error::Refused(format!("batch {} #{} was not copied: {error}{advice}", batch.mailbox, batch.number))
        })
    }

    async fn copy_notes(&self) -> Result<()> {
        let mut from = String::new();
        while let Some(page) = self.target.next_copied_notes(&mut from).await? {
            let keys = page.into_iter().map(|(key, _)| key).filter(|key| key != IDENTITY);
            self.target.keep_notes(keys.map(|key| Note { key, value: None }).collect()).await?;
        }
        from.clear();
        while let Some(page) = self.source.next_copied_notes(&mut from).await? {
            let notes = page.into_iter().map(|(key, value)| Note { key, value: Some(value) });
            self.target.keep_notes(notes.collect()).await?;
        }
        Ok(())
    }

    async fn copy_log(&self, from: LogMark) -> Result<()> {
        either!(&self.target.0, async |inner| inner.cut_log(from))?;
        let mut mark = LogMark::default();
        while let Some((records, after)) = self.source.log_after(mark).await? {
            records.into_iter().for_each(|record| self.target.log(record));
            // Reading waits for the writer, which keeps its queue short.
            self.target.log_after(LogMark::END).await?;
            mark = after;
        }
        Ok(())
    }

    /// Compares every record, and reads every copy back. One that is damaged is erased, for the next run to copy.
    async fn verify_batches(&self, meter: &mut Meter) -> Result<(u64, u64)> {
        let (mut ours, mut theirs, mut totals) = (Walk::of(&self.source).0, Walk::of(&self.target).0, (0, 0));
        loop {
            let (page, copies) = (ours.next().await?, theirs.next().await?);
            if page != copies {
                return Err(differs("its control records"));
            }
            let Some(page) = page else { return Ok(totals) };
            let bytes = page.iter().map(|batch| batch.bytes).sum::<u64>();
            totals = (totals.0 + page.len() as u64, totals.1 + bytes);
            let checks = stream::iter(page).map(|batch| self.verify_data(batch));
            checks.buffer_unordered(AT_ONCE).try_collect::<()>().await?;
            meter.add(bytes);
        }
    }

    async fn verify_data(&self, batch: Batch) -> Result<()> {
        let (mut reader, mut crc) = (self.target.reader_of(batch.arrival).await?, crc32fast::Hasher::new());
        loop {
            match reader.next().await {
                Ok(Some(block)) => crc.update(&block),
                Ok(None) if crc.clone().finalize() == batch.checksum => return Ok(()),
                Ok(None) | Err(Error::Damaged { .. }) => break,
                Err(error) => return Err(error),
            }
        }
        self.target.set_counters(Counters { volumes: Volumes::default(), ..self.target.counters().await? }).await?;
        self.target.erase(vec![batch.arrival], |_| true).await?;
        Err(differs(format_args!("the data of batch {} #{}", batch.mailbox, batch.number)))
    }
}
