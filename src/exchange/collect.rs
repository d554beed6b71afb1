//! Collecting: a file from a party becomes batches, all of them whole or all flagged `I`.

use super::{
    Account, Excess, Filing, Leeway, Party, Refusal, Visit, cards::Lookout, part::Part, quota::Allowance, scan::Scanner,
};
use crate::{
    access::Right,
    batch::{
        Attributes, Batch, BatchId, Chunk, Content, Disposition, Flags, Format, Layout, MailboxId, Scan, Shorten, VbqId,
    },
    message::Failure,
    repository::{Activity, Function, Label, Note, Sealed},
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
    pub scan: Scan,
    pub filing: Option<Filing>,
    pub leeway: Leeway,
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
            scan: Scan::No,
            filing: None,
            leeway: Leeway::None,
        }
    }

    fn is_held(&self) -> bool {
        self.filing.as_ref().is_some_and(|filing| filing.held)
    }

    pub(super) fn label(&self, visit: &Visit) -> Label {
        let Disposition { xmit, multxmit, extract_once, transmit_once } = self.disposition;
        let id = BatchId::from_file_name(&self.name, self.shorten, &self.default_id);
        let flags = if matches!(*visit.party, Party::Operator(_)) { Flags::ADDED } else { Flags::COLLECTED }
            | Flags::REQUESTABLE.when(xmit || multxmit || transmit_once)
            | Flags::MULTXMIT.when(multxmit && !transmit_once)
            | Flags::NONTRANSMITTABLE.when(extract_once)
            | Flags::UNEXTRACTABLE.when(transmit_once && !extract_once)
            | (Flags::INCOMPLETE | Flags::HELD).when(self.is_held())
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

/// A file being collected. Unless it is committed, its batches stay flagged `I`. One that is refused for its size leaves none.
pub struct Collection {
    pub(super) visit: Visit,
    pub(super) intake: Intake,
    pub(super) first: Batch,
    pub(super) current: Option<Part>,
    pub(super) account: Account,
    pub(super) sealed: Vec<Sealed>,
    pub(super) lookout: Option<Lookout>,
    scanner: Option<Scanner>,
    allowance: Allowance,
}

impl Visit {
    pub async fn collect(&self, mut intake: Intake) -> Result<Collection, Refusal> {
        match self.begin_part(&mut intake).await {
            Ok(part) => Ok(Collection::new(self.clone(), intake, part)),
            Err(refusal) => Err(self.refuse_file(&intake, refusal)),
        }
    }

    /// Counts and logs a refused file that has left no batch.
    fn refuse_file(&self, intake: &Intake, refusal: Refusal) -> Refusal {
        self.count(|counts| counts.collect_failures += 1);
        if matches!(refusal, Refusal::OverLimit(excess) if !self.tell_of_excess(&intake.name, excess)) {
            return refusal;
        }
        let Label { mailbox, id, full_name: name, .. } = intake.label(self);
        let record = Activity { mailbox: Some(mailbox), batch_id: Some(id), name, ..self.detail(self.functions().0) };
        self.refused(record, refusal)
    }

    /// Logs a file that was not collected and left no batch. One that `counts` is a failure of the run's.
    pub fn not_collected(&self, file: Option<&str>, failure: Failure, cause: &str, counts: bool) {
        self.count(|totals| totals.collect_failures += u64::from(counts));
        let mailbox = if let Party::Called { name, .. } = &*self.party { Some(name.mailbox()) } else { None };
        let batch_id = file.map(|name| BatchId::from_file_name(name, Shorten::First(BatchId::MAX), &BatchId::none()));
        let name =
            file.map(crate::message::printable).filter(|name| batch_id.as_ref().is_some_and(|id| id.as_str() != name));
        let record =
            Activity { mailbox: mailbox.filter(|_| counts), batch_id, name, ..self.detail(self.functions().0) };
        self.log(record.failed(failure).saying(cause));
    }

    pub(super) fn log_collected(&self, function: Function, batches: &[Batch]) {
        for batch in batches {
            self.count(|counts| {
                (counts.collected, counts.bytes_collected) =
                    (counts.collected + 1, counts.bytes_collected + batch.bytes)
            });
            self.log(self.detail(function).of(function, batch));
        }
    }

    /// For batches that stay flagged `I`.
    pub(super) fn log_not_collected(&self, batches: &[Batch], failure: Failure, cause: &str) {
        let function = self.functions().0;
        for batch in batches {
            self.count(|counts| counts.collect_failures += 1);
            self.log(self.detail(function).of(function, batch).failed(failure).saying(cause));
        }
    }

    async fn begin_part(&self, intake: &mut Intake) -> Result<Part, Refusal> {
        if matches!(*self.party, Party::Caller { .. }) {
            self.vet(intake).await?;
            self.authorize(Right::Add, &intake.mailbox)?;
        }
        if intake.leeway == Leeway::None {
            self.has_room_for(None).await?;
        }
        Ok(self.exchange.repository.begin(intake.label(self)).await?.into())
    }
}

impl Collection {
    fn new(visit: Visit, intake: Intake, part: Part) -> Self {
        let (first, mut account, mut scanner) = (part.upload.batch().clone(), Account::default(), None);
        visit.progress.begin(0);
        if intake.scan != Scan::No {
            account.remark(format_args!("SCAN={} is the initial setting", intake.scan.name()));
            if intake.format.layout == Layout::Lines && intake.carriage.has(Flags::MODE_STREAM) {
                account.remark("KIRN=NO is the current setting");
            } else if intake.format.layout == Layout::Bytes && intake.format.content != Content::Binary {
                account.remark("RIFS=NO is the current setting");
            }
            account.batch("Batch created", &first);
            scanner = Some(Scanner::new(intake.scan_setup(&visit)));
        }
        let allowance = Allowance::new(visit.limits(), intake.leeway);
        Self {
            allowance,
            visit,
            intake,
            first,
            current: Some(part),
            account,
            sealed: Vec::new(),
            lookout: None,
            scanner,
        }
    }

    /// The first batch, as it began.
    pub fn batch(&self) -> &Batch {
        &self.first
    }

    pub fn account(&self) -> Account {
        self.account.clone()
    }

    /// The limit that the file has passed, though its leeway may have let it go on.
    pub fn excess(&self) -> Option<Excess> {
        self.allowance.excess
    }

    /// Whether it was refused for its size, and its batches are gone.
    pub fn is_withdrawn(&self) -> bool {
        self.excess().is_some() && self.current.is_none() && self.sealed.is_empty()
    }

    /// The sender still has a file that is over a limit. Its space is given back at once, before the sender is answered.
    async fn withdraw_if_over_limit(&mut self, outcome: Result<(), Refusal>) -> Result<(), Refusal> {
        if matches!(outcome, Err(Refusal::OverLimit(_))) && !matches!(self.intake.leeway, Leeway::LastCopy(_)) {
            let (exchange, mut parts) = (&self.visit.exchange, mem::take(&mut self.sealed));
            let litter = parts.iter().map(|part| part.batch().bytes).sum();
            if let Some(part) = self.current.take() {
                parts.push(part.upload.cancel().await);
            }
            // If this fails, their first records stay, flagged `I` and without data.
            let _ = exchange.repository.discard(parts).await;
            exchange.clear_litter(litter).await;
        }
        outcome
    }

    /// After an error the collection must be given up.
    pub async fn write(&mut self, chunk: &Chunk) -> Result<(), Refusal> {
        let taken = self.take(chunk).await;
        if taken.is_ok() { taken } else { Box::pin(self.withdraw_if_over_limit(taken)).await }
    }

    async fn take(&mut self, chunk: &Chunk) -> Result<(), Refusal> {
        self.allowance.receive(chunk.bytes.len(), chunk.record_ends.len())?;
        self.visit.progress.add(chunk.bytes.len());
        self.account.bytes += chunk.bytes.len() as u64;
        match self.scanner.as_mut().filter(|scanner| !scanner.is_off()).map(|scanner| scanner.push(chunk)) {
            Some(pieces) => self.take_pieces(pieces).await,
            None => self.store(chunk).await,
        }
    }

    pub(super) async fn store(&mut self, chunk: &Chunk) -> Result<(), Refusal> {
        if let Some(lookout) = &mut self.lookout {
            lookout.look(&chunk.bytes);
        }
        self.current.as_mut().ok_or(crate::repository::Error::Incomplete)?.write(chunk, &mut self.allowance).await
    }

    pub(super) async fn seal_current(&mut self) -> Result<(), Refusal> {
        let Some(part) = self.current.take() else { return Ok(()) };
        let unwanted = part.is_empty() && !self.intake.keep_empty;
        let (sealed, stored) = part.seal().await;
        self.sealed.push(sealed);
        stored.and(if unwanted { Err(Refusal::EmptyFile) } else { Ok(()) })
    }

    /// Ends the data and syncs it. Afterwards the caller can take a last look at its sender before it commits.
    pub async fn end(&mut self) -> Result<(), Refusal> {
        if let Some(mut scanner) = self.scanner.take() {
            let taken = self.take_pieces(scanner.finish()).await;
            Box::pin(self.withdraw_if_over_limit(taken)).await?;
            self.warn_of_kept_card();
        }
        self.seal_current().await?;
        Ok(self.visit.exchange.repository.sync_data(&mut self.sealed).await?)
    }

    /// The commit, once the data has ended.
    pub(super) async fn complete(self, mut notes: Vec<Note>) -> Result<Vec<Batch>, Refusal> {
        let (visit, held) = (&self.visit, self.intake.is_held());
        let function = if held { Function::Hold } else { visit.functions().0 };
        let events = visit.events(self.sealed.iter().filter(|_| !held).map(Sealed::batch));
        let announced = !events.is_empty();
        notes.extend(events);
        let committed = visit.exchange.repository.commit(self.sealed, notes).await;
        let batches = committed.map_err(|error| {
            visit.count(|counts| counts.collect_failures += 1);
            visit.refused(visit.detail(function).of(function, &self.first), error.into())
        })?;
        visit.log_collected(function, &batches);
        if announced {
            visit.exchange.tell_of_events();
        }
        visit.watch_quota().await;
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
        if let Some(excess) = self.excess().filter(|_| self.is_withdrawn()) {
            return drop(self.visit.refuse_file(&self.intake, excess.into()));
        }
        if let Some(scanner) = self.scanner.take() {
            let _ = self.store(&scanner.into_undecided().into()).await;
        }
        let _ = self.seal_current().await;
        let visit = &self.visit;
        // The first record already says `I`, so nothing is at stake if this one cannot be written.
        let abandoned = visit.exchange.repository.abandon(mem::take(&mut self.sealed)).await;
        visit.log_not_collected(&abandoned.unwrap_or_else(|_| vec![self.first.clone()]), failure, cause);
        visit.watch_quota().await;
    }

    /// Leaves no batch: the file is not wanted after all.
    pub async fn discard(mut self) -> Result<(), Refusal> {
        let _ = self.seal_current().await;
        Ok(self.visit.exchange.repository.discard(self.sealed).await?)
    }
}
