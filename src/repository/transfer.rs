//! Batches on their way in and out. [`Repository::commit`] is the commit point of promises 1 and 2, and
//! [`Claim::delivered`] that of promise 3.

use super::{
    Error, Label, Note, Passed, Purpose, Repository, Result, cluster, embedded,
    interface::{Either, Shared, boxed, either},
    label::incomplete,
};
use crate::batch::{Batch, Selection};

/// A batch whose data is still coming. Dropping it leaves the batch flagged `I`.
pub struct Upload(pub(super) Either<embedded::Upload, Box<cluster::Upload>>);

/// A batch whose data has ended. Dropping it leaves the batch flagged `I`.
pub struct Sealed(pub(super) Either<embedded::Sealed, cluster::Sealed>);

/// The right to deliver some batches. It is committed, or released when dropped.
pub struct Claim(Either<embedded::Claim, cluster::Claim>);

/// One batch's checked data.
pub struct Reader(pub(super) Either<embedded::Reader, cluster::Reader>);

impl<E, C> Either<E, C> {
    fn embedded(self) -> Result<E> {
        if let Self::Embedded(part) = self { Ok(part) } else { Err(Error::Incomplete) }
    }

    fn cluster(self) -> Result<C> {
        if let Self::Cluster(part) = self { Ok(part) } else { Err(Error::Incomplete) }
    }
}

/// Hands sealed batches to the back end that made them.
macro_rules! with_parts {
    ($repository:expr, $parts:ident, |$inner:ident| $call:expr) => {
        match &$repository.0 {
            Either::Embedded($inner) => {
                let $parts = $parts.into_iter().map(|part| part.0.embedded()).collect::<Result<_>>()?;
                $call.await
            }
            Either::Cluster($inner) => {
                let $parts = $parts.into_iter().map(|part| part.0.cluster()).collect::<Result<_>>()?;
                boxed($call).await
            }
        }
    };
}

impl Repository {
    /// Gives a new batch its number. It is flagged `I` until it is committed.
    pub async fn begin(&self, label: Label) -> Result<Upload> {
        Ok(Upload(match &self.0 {
            Either::Embedded(embedded) => Either::Embedded(embedded.begin(label).await?),
            Either::Cluster(cluster) => Either::Cluster(boxed(cluster.begin(label)).await?.into()),
        }))
    }

    /// Makes these batches' data durable, if it is not yet.
    pub async fn sync_data(&self, parts: &mut [Sealed]) -> Result<()> {
        // On a cluster, sealing has done it.
        let Either::Embedded(embedded) = &self.0 else { return Ok(()) };
        let own = |part| if let &mut Sealed(Either::Embedded(ref mut part)) = part { Some(part) } else { None };
        embedded.sync_data(parts.iter_mut().filter_map(own).collect()).await
    }

    /// Completes these batches and keeps these notes: all of them, or after a crash none.
    ///
    /// The data is durable before this writes the records, and this returns only when the
    /// records are. So a record that says "complete" never points at missing data, and a
    /// caller that acknowledges after `Ok` never acknowledges a batch that a crash could lose.
    pub async fn commit(&self, parts: Vec<Sealed>, notes: Vec<Note>) -> Result<Vec<Batch>> {
        with_parts!(self, parts, |inner| inner.commit(parts, notes))
    }

    /// Keeps these batches, and what arrived of them, flagged `I`.
    pub async fn abandon(&self, mut parts: Vec<Sealed>) -> Result<Vec<Batch>> {
        parts.iter_mut().for_each(|part| *part.batch_mut() = incomplete(part.batch().clone()));
        self.commit(parts, Vec::new()).await
    }

    /// Removes these batches, as if they had not begun.
    pub async fn discard(&self, parts: Vec<Sealed>) -> Result<()> {
        with_parts!(self, parts, |inner| inner.discard(parts))
    }

    /// Takes a copy of another repository's batch, as a new arrival, under the same number if that is free.
    pub async fn adopt(&self, batch: &Batch, data: Reader) -> Result<()> {
        self.commit(vec![self.copy(batch, data, false).await?], Vec::new()).await.map(drop)
    }

    /// A copy that is ready to be committed. If `same`, it has the batch's own arrival, number and VBQ.
    pub(super) async fn copy(&self, batch: &Batch, mut data: Reader, same: bool) -> Result<Sealed> {
        let mut upload = Upload(match &self.0 {
            Either::Embedded(embedded) => Either::Embedded(embedded.begin_copy(batch.clone(), same).await?),
            Either::Cluster(cluster) => Either::Cluster(boxed(cluster.begin_copy(batch.clone(), same)).await?.into()),
        });
        while let Some(block) = data.next().await? {
            upload.write(&block).await?;
        }
        let (mut sealed, stored) = upload.seal().await;
        stored?;
        if sealed.batch().checksum != batch.checksum {
            return Err(Error::Refused("its data does not match its checksum".into()));
        }
        let Batch { arrival, number, vbq, .. } = *sealed.batch();
        *sealed.batch_mut() = Batch { arrival, number, vbq, ..batch.clone() };
        Ok(sealed)
    }

    /// Claims the oldest selected batches that are `eligible`, at most `limit` of them.
    pub async fn claim(
        &self,
        selection: Selection,
        purpose: Purpose,
        limit: usize,
        eligible: impl Fn(&Batch) -> bool + Shared,
    ) -> Result<Claim> {
        Ok(Claim(match &self.0 {
            Either::Embedded(embedded) => Either::Embedded(embedded.claim(selection, purpose, limit, eligible).await?),
            Either::Cluster(cluster) => {
                Either::Cluster(boxed(cluster.claim(selection, purpose, limit, eligible)).await?)
            }
        }))
    }
}

impl Upload {
    pub fn batch(&self) -> &Batch {
        either!(&self.0, |upload| upload.batch())
    }

    /// Makes it another batch under the same number. No data may have been written.
    pub async fn relabel(&mut self, label: Label) -> Result<()> {
        either!(&mut self.0, async |upload| upload.relabel(label))
    }

    /// After one failure the batch can only be abandoned.
    pub async fn write(&mut self, data: &[u8]) -> Result<()> {
        either!(&mut self.0, async |upload| upload.write(data))
    }

    /// Ends the data. If that fails, the batch is left with no data and can only be abandoned.
    pub async fn seal(self) -> (Sealed, Result<()>) {
        let (sealed, stored) = match self.0 {
            Either::Embedded(upload) => {
                let (sealed, stored) = upload.seal().await;
                (Either::Embedded(sealed), stored)
            }
            Either::Cluster(upload) => {
                let (sealed, stored) = boxed(upload.seal()).await;
                (Either::Cluster(sealed), stored)
            }
        };
        (Sealed(sealed), stored)
    }
}

impl Sealed {
    /// The batch as it will be if it is committed.
    pub fn batch(&self) -> &Batch {
        either!(&self.0, |sealed| &sealed.batch)
    }

    pub fn batch_mut(&mut self) -> &mut Batch {
        either!(&mut self.0, |sealed| &mut sealed.batch)
    }
}

impl Claim {
    pub fn batches(&self) -> impl ExactSizeIterator<Item = &Batch> {
        (0..either!(&self.0, |claim| claim.count())).map(|place| either!(&self.0, |claim| claim.batch(place)))
    }

    pub fn batch(&self, place: usize) -> Option<&Batch> {
        either!(&self.0, |claim| (place < claim.count()).then(|| claim.batch(place)))
    }

    pub fn passed(&self) -> Passed {
        either!(&self.0, |claim| claim.passed)
    }

    /// The stored data of the claim's batch at `place`.
    pub fn reader(&self, place: usize) -> Option<Reader> {
        match &self.0 {
            Either::Embedded(claim) => claim.reader(place).map(Either::Embedded).map(Reader),
            Either::Cluster(claim) => claim.reader(place).map(Either::Cluster).map(Reader),
        }
    }

    /// Records that sending begins, so that a crash from here on is known as a possible repeat.
    /// A transmit-once batch is locked, durably, before its first byte leaves.
    pub async fn start(&mut self) -> Result<()> {
        either!(&mut self.0, async |claim| claim.start())
    }

    /// Flags every batch as delivered and keeps `notes`, in one durable step, and only then lets others at them.
    pub async fn delivered(self, notes: Vec<Note>) -> Result<()> {
        either!(self.0, async |claim| claim.delivered(notes))
    }

    /// Gives the batches back. `maybe_delivered` marks their next send as a possible repeat.
    pub async fn release(self, maybe_delivered: bool) {
        either!(self.0, async |claim| claim.release(maybe_delivered));
    }
}

impl Reader {
    /// Before the first read, passes over the blocks before this byte. Returns how many bytes that is.
    pub fn skip_to(&mut self, offset: u64) -> u64 {
        either!(&mut self.0, |reader| reader.skip_to(offset))
    }

    /// The next block. After an error the reader must not be used.
    pub async fn next(&mut self) -> Result<Option<Vec<u8>>> {
        either!(&mut self.0, async |reader| reader.next())
    }
}
