//! A batch on its way in: a first record flagged `I`, then the object, then the fenced commit.

use super::{
    Cluster, Error, Result, Ticket,
    database::Sql,
    garbage, notes,
    rows::{self, Object, Record},
    volumes::Shape,
    writer::Writer,
};
use crate::{
    batch::{Arrival, Batch, BatchNumber, VbqId},
    message,
    repository::{
        Label, Note, Volume,
        entry::Phase,
        label::{incomplete, without_data},
        volume::Turn,
    },
};

pub struct Upload {
    batch: Batch,
    ticket: Ticket,
    writer: Writer,
    /// Of its sender's quota.
    reserved: u64,
}

pub struct Sealed {
    pub batch: Batch,
    object: Object,
    /// Its object may exist, though the record will not name it.
    failed: bool,
    ticket: Ticket,
}

impl Sealed {
    fn record(&self) -> Record {
        Record { batch: self.batch.clone(), extent: self.object, phase: Phase::Settled }
    }
}

fn held(parts: &[Sealed]) -> Vec<(Arrival, i64)> {
    parts.iter().map(|part| (part.batch.arrival, part.ticket.id)).collect()
}

fn tickets(parts: &[Sealed]) -> Vec<i64> {
    parts.iter().map(|part| part.ticket.id).collect()
}

fn objects<'a>(parts: impl Iterator<Item = &'a Sealed>) -> Vec<(String, u64)> {
    parts.map(|part| (part.record().path(), part.object.length)).collect()
}

/// A VBQ for a new batch, and the rotation that led to it.
struct Placed {
    vbq: VbqId,
    turn: Option<(Volume, Turn)>,
}

impl Cluster {
    async fn place(&self, sql: &Sql, wanted: Option<VbqId>) -> Result<Placed> {
        let Some(vbq) = wanted else {
            let (volumes, current, turn) = self.rotate(sql, |volumes| Volume::Vbq(volumes.vbq)).await?;
            return Ok(Placed { vbq: volumes.vbq, turn: Some((current, turn)) });
        };
        let allocated = Shape::read(sql, false).await?.space(&self.config.storage).require_allocated(Volume::Vbq(vbq));
        allocated.map(|()| Placed { vbq, turn: None }).map_err(|_| Error::NotAllocated(Volume::Vbq(vbq)))
    }

    fn tell_of(&self, placed: Placed) {
        if let Some((current, turn)) = placed.turn {
            turn.tell(current, &self.stuck[0], &self.config.console);
        }
    }

    /// The first record is not waited for: if a crash of the database takes it, the commit is fenced.
    async fn first_record(&self, sql: &Sql, batch: Batch, ticket: &Ticket) -> Result<Option<(Batch, Writer)>> {
        let (record, writer) = self.writer(without_data(&batch))?;
        Ok(rows::insert(sql, &record, ticket.id, ticket.node).await?.then_some((batch, writer)))
    }

    /// Begins the batch that `make` gives, from the next arrival and a free number.
    async fn begin_new(
        &self,
        vbq: Option<VbqId>,
        make: impl Fn(Arrival, BatchNumber, VbqId, u32) -> Batch,
    ) -> Result<Upload> {
        self.objects.outage.check()?;
        let ticket = self.ticket()?;
        let (held, make, has_numbers) = (&ticket, &make, self.shape.lock().batches < BatchNumber::MAX);
        let begin = self.database.tentative(|sql| async move {
            let placed = self.place(&sql, vbq).await?;
            for attempt in (0..8).filter(|_| has_numbers) {
                let next = sql.row("SELECT nextval('arrivals') - 1, * FROM next_number()", &[]).await?;
                if next.try_get(2)? {
                    self.config.console.say(message::numbers_rolled_over());
                }
                let number = BatchNumber::new(next.try_get::<_, i32>(1)?.cast_unsigned()).ok_or(Error::NoNumbers)?;
                let batch = make(rows::arrival(&next, 0)?, number, placed.vbq, attempt);
                if let Some(begun) = self.first_record(&sql, batch, held).await? {
                    return Ok((begun, placed));
                }
            }
            self.config.console.say(message::numbers_exhausted());
            Err(Error::NoNumbers)
        });
        let ((batch, writer), placed) = begin.await?;
        self.tell_of(placed);
        Ok(Upload { batch, ticket, writer, reserved: 0 })
    }

    pub async fn begin(&self, label: Label) -> Result<Upload> {
        let make = |arrival, number, vbq, _| label.clone().batch(arrival, number, vbq, self.config.clock.now());
        self.begin_new(label.vbq, make).await
    }

    pub async fn begin_copy(&self, batch: Batch, same: bool) -> Result<Upload> {
        if !same {
            let make = |arrival, free, vbq, attempt| Batch {
                arrival,
                number: if attempt == 0 { batch.number } else { free },
                vbq,
                ..batch.clone()
            };
            return self.begin_new(None, make).await;
        }
        let ticket = self.ticket()?;
        let (held, original) = (&ticket, &batch);
        let begun = self.database.tentative(|sql| async move { self.first_record(&sql, original.clone(), held).await });
        let (batch, writer) = begun.await?.ok_or_else(|| Error::taken(&batch))?;
        Ok(Upload { batch, ticket, writer, reserved: 0 })
    }

    pub async fn commit(&self, parts: Vec<Sealed>, notes: Vec<Note>) -> Result<Vec<Batch>> {
        if parts.is_empty() {
            return self.keep_notes(notes).await.map(|()| Vec::new());
        }
        let (sealed, notes, records) = (&parts, &notes, &Vec::from_iter(parts.iter().map(Sealed::record)));
        let committed = self.commit_point(|sql| async move {
            rows::fence(&sql, held(sealed)).await?;
            rows::update(&sql, records).await?;
            notes::write(&sql, notes).await?;
            garbage::add(&sql, objects(sealed.iter().filter(|part| part.failed)), garbage::AFTER_WRITES).await?;
            rows::end_holds(&sql, &tickets(sealed)).await
        });
        match committed.await {
            Ok(()) => Ok(parts.into_iter().map(|part| (part.ticket.spent(), part.batch).1).collect()),
            Err(error) => Err(self.disown(objects(sealed.iter()), error).await),
        }
    }

    pub async fn discard(&self, parts: Vec<Sealed>) -> Result<()> {
        let sealed = &parts;
        let discard = self.database.durable(|sql| async move {
            let records = rows::fence(&sql, held(sealed)).await?;
            rows::delete(&sql, &Vec::from_iter(records.iter().map(|record| record.batch.arrival))).await?;
            garbage::add(&sql, objects(sealed.iter()), garbage::NOW).await?;
            rows::end_holds(&sql, &tickets(sealed)).await
        });
        if let Err(error) = discard.await {
            return Err(self.disown(objects(sealed.iter()), error).await);
        }
        parts.into_iter().for_each(|part| part.ticket.spent());
        Ok(())
    }
}

impl Upload {
    pub fn batch(&self) -> &Batch {
        &self.batch
    }

    pub async fn relabel(&mut self, label: Label) -> Result<()> {
        let (cluster, label, ticket) = (&self.ticket.cluster, &label, self.ticket.id);
        let Batch { arrival, number, .. } = self.batch;
        // It is durable, or the commit could find the earlier record, which names another object.
        let relabel = cluster.database.durable(|sql| async move {
            let placed = cluster.place(&sql, label.vbq).await?;
            rows::fence(&sql, vec![(arrival, ticket)]).await?;
            let batch = label.clone().batch(arrival, number, placed.vbq, cluster.config.clock.now());
            let (record, writer) = cluster.writer(without_data(&batch))?;
            rows::update(&sql, &[record]).await.map(|()| (batch, writer, placed))
        });
        let (batch, writer, placed) = relabel.await?;
        cluster.tell_of(placed);
        (self.batch, self.writer) = (batch, writer);
        Ok(())
    }

    pub async fn write(&mut self, data: &[u8]) -> Result<()> {
        self.writer.write(data).await
    }

    pub async fn reserve(&mut self, length: u64, quota: u64) -> Result<bool> {
        if length > self.reserved {
            self.reserved = self.ticket.cluster.reserve(&self.ticket, &self.batch.origin, length, quota).await?;
        }
        Ok(length <= self.reserved)
    }

    pub fn cancel(self) -> Sealed {
        Sealed { object: self.writer.blank(), batch: incomplete(self.batch), failed: true, ticket: self.ticket }
    }

    pub async fn seal(self) -> (Sealed, Result<()>) {
        let Self { mut batch, ticket, writer, .. } = self;
        let blank = writer.blank();
        let stored = writer.finish().await;
        let (object, checksum) = *stored.as_ref().unwrap_or(&(blank, 0));
        (batch.bytes, batch.checksum) = (object.length, checksum);
        let failed = stored.is_err();
        (Sealed { batch: if failed { incomplete(batch) } else { batch }, object, failed, ticket }, stored.map(drop))
    }
}
