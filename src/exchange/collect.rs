//! Collecting: a file from a party becomes a batch, whole or flagged `I`.

use super::{Party, Refusal, Visit};
use crate::{
    access::Right,
    batch::{
        Attributes, Batch, BatchId, Chunk, Content, Flags, Format, Layout, MailboxId, Shorten, VbqId, codepage::NL,
    },
    message::Failure,
    odf::Disposition,
    repository::{Activity, Label, Note, Sealed, Upload},
};
use std::mem;

/// How a file is to be collected.
#[derive(Debug, Clone)]
pub struct Intake {
    pub mailbox: MailboxId,
    /// The sender's name for the file.
    pub name: String,
    pub shorten: Shorten,
    pub default_id: BatchId,
    pub format: Format,
    /// The flags that tell how it travelled.
    pub carriage: Flags,
    pub attributes: Attributes,
    pub disposition: Disposition,
    pub vbq: Option<VbqId>,
    pub keep_empty: bool,
}

impl Intake {
    pub fn new(mailbox: MailboxId, name: String, format: Format) -> Self {
        Self {
            mailbox,
            name,
            shorten: Shorten::First(BatchId::MAX),
            default_id: BatchId::none(),
            format,
            carriage: Flags::NONE,
            attributes: Attributes::default(),
            disposition: Disposition::default(),
            vbq: None,
            keep_empty: false,
        }
    }

    fn label(&self, visit: &Visit) -> Label {
        let Disposition { xmit, multxmit, extract_once, transmit_once } = self.disposition;
        let id = BatchId::from_file_name(&self.name, self.shorten, &self.default_id);
        let flags = if matches!(*visit.party, Party::Operator(_)) { Flags::ADDED } else { Flags::COLLECTED }
            | Flags::REQUESTABLE.when(xmit || multxmit || transmit_once)
            | Flags::MULTXMIT.when(multxmit && !transmit_once)
            | Flags::NONTRANSMITTABLE.when(extract_once)
            | Flags::UNEXTRACTABLE.when(transmit_once && !extract_once)
            | Flags::TRANSPARENT.when(self.format.content == Content::Binary)
            | Flags::FILE_ORIENTED.when(self.format.layout == Layout::Bytes);
        Label {
            mailbox: self.mailbox.clone(),
            full_name: Some(crate::message::printable(&self.name)).filter(|name| name != id.as_str()),
            id,
            flags: flags | self.carriage,
            origin: visit.who().into(),
            format: self.format,
            attributes: self.attributes.clone(),
            vbq: self.vbq,
            transmit_once,
            extract_once,
        }
    }
}

/// One batch being written, with its counts.
struct Part {
    upload: Upload,
    bytes: u64,
    records: u64,
    /// Data has come since the last record's end.
    open_record: bool,
}

impl Part {
    async fn write(&mut self, chunk: &Chunk) -> Result<(), Refusal> {
        let Format { content, layout } = self.upload.batch().format;
        self.bytes += chunk.bytes.len() as u64;
        if layout == Layout::Records {
            self.records += chunk.record_ends.len() as u64;
            self.open_record = chunk.stretches().last().map_or(self.open_record, |(_, ended)| !ended);
            return Ok(self.upload.write(&chunk.escaped()).await?);
        }
        let line_end = if content == Content::Ebcdic { NL } else { b'\n' };
        if layout != Layout::Bytes {
            self.records += memchr::memchr_iter(line_end, &chunk.bytes).count() as u64;
        }
        self.open_record =
            chunk.bytes.last().map_or(self.open_record, |last| layout == Layout::Bytes || *last != line_end);
        Ok(self.upload.write(&chunk.bytes).await?)
    }

    async fn seal(self) -> (Sealed, Result<(), Refusal>) {
        let (mut sealed, stored) = self.upload.seal().await;
        let batch = &mut sealed.batch;
        if stored.is_ok() {
            batch.bytes = self.bytes;
            batch.records = match batch.attributes.fixed_length().filter(|_| batch.format.layout == Layout::Bytes) {
                Some(length) => self.bytes.div_ceil(length as u64),
                None => self.records + u64::from(self.open_record),
            };
        }
        (sealed, stored.map_err(Refusal::from))
    }
}

/// A file being collected. Unless it is committed, its batch stays flagged `I`.
pub struct Collection {
    visit: Visit,
    intake: Intake,
    first: Batch,
    current: Option<Part>,
    sealed: Vec<Sealed>,
}

impl Visit {
    pub async fn collect(&self, intake: Intake) -> Result<Collection, Refusal> {
        match self.begin_part(&intake).await {
            Ok(part) => {
                let first = part.upload.batch().clone();
                Ok(Collection { visit: self.clone(), intake, first, current: Some(part), sealed: Vec::new() })
            }
            Err(refusal) => {
                self.counts.lock().collect_failures += 1;
                let Label { mailbox, id, .. } = intake.label(self);
                let record = Activity { mailbox: Some(mailbox), batch_id: Some(id), ..self.detail(self.functions().0) };
                Err(self.refused(record, refusal))
            }
        }
    }

    /// Counts and logs a file that could not be collected and left no batch.
    pub fn not_collected(&self, failure: Failure, cause: &str) {
        self.counts.lock().collect_failures += 1;
        self.log(self.detail(self.functions().0).failed(failure).saying(cause));
    }

    async fn begin_part(&self, intake: &Intake) -> Result<Part, Refusal> {
        self.authorize(Right::Add, &intake.mailbox)?;
        let upload = self.exchange.repository.begin(intake.label(self)).await?;
        Ok(Part { upload, bytes: 0, records: 0, open_record: false })
    }
}

impl Collection {
    /// The batch as it began.
    pub fn batch(&self) -> &Batch {
        &self.first
    }

    pub async fn write(&mut self, chunk: &Chunk) -> Result<(), Refusal> {
        match &mut self.current {
            Some(part) => part.write(chunk).await,
            None => Ok(()),
        }
    }

    async fn seal_current(&mut self) -> Result<(), Refusal> {
        let Some(part) = self.current.take() else { return Ok(()) };
        let empty = part.bytes == 0 && part.records == 0;
        let (sealed, stored) = part.seal().await;
        self.sealed.push(sealed);
        stored.and(if empty && !self.intake.keep_empty { Err(Refusal::EmptyFile) } else { Ok(()) })
    }

    /// Ends the data and syncs it. Afterwards the caller can take a last look at its sender before it commits.
    pub async fn end(&mut self) -> Result<(), Refusal> {
        self.seal_current().await
    }

    /// Completes the batch, and keeps `notes` with it. Only `Ok` may be acknowledged.
    pub async fn commit(mut self, notes: Vec<Note>) -> Result<Vec<Batch>, Refusal> {
        if let Err(refusal) = self.end().await {
            return Err(self.refuse(refusal).await);
        }
        let (visit, function) = (&self.visit, self.visit.functions().0);
        let committed = visit.exchange.repository.commit(self.sealed, notes).await;
        let batches = committed.map_err(|error| {
            visit.counts.lock().collect_failures += 1;
            visit.refused(visit.detail(function).of(function, &self.first), error.into())
        })?;
        for batch in &batches {
            let mut counts = visit.counts.lock();
            (counts.collected, counts.bytes_collected) = (counts.collected + 1, counts.bytes_collected + batch.bytes);
            visit.log(visit.detail(function).of(function, batch));
        }
        Ok(batches)
    }

    /// Gives up because of `refusal`, which `write` or `end` returned, and hands it back.
    pub async fn refuse(self, refusal: Refusal) -> Refusal {
        self.visit.report(&refusal);
        self.fail(refusal.failure(), &refusal.to_string()).await;
        refusal
    }

    /// Keeps what arrived, flagged `I`.
    pub async fn fail(mut self, failure: Failure, cause: &str) {
        let _ = self.seal_current().await;
        let (visit, function) = (&self.visit, self.visit.functions().0);
        // The first record already says `I`, so nothing is at stake if this one cannot be written.
        let abandoned = visit.exchange.repository.abandon(mem::take(&mut self.sealed)).await;
        for batch in abandoned.unwrap_or_else(|_| vec![self.first.clone()]) {
            visit.counts.lock().collect_failures += 1;
            visit.log(visit.detail(function).of(function, &batch).failed(failure).saying(cause));
        }
    }

    /// Leaves no batch: the file is not wanted after all.
    pub async fn discard(mut self) -> Result<(), Refusal> {
        let _ = self.seal_current().await;
        Ok(self.visit.exchange.repository.discard(self.sealed).await?)
    }
}
