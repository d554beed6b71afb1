//! Transmitting and extracting: claim batches, render their data, and commit or release.

use super::{Party, Refusal, Visit, cursor::Cursor};
use crate::{
    access::Right,
    batch::{
        Arrival, Batch, BidPattern, Chunk, Content, Criteria, FlagFilter, Flags, Form, MailboxPattern, Name, Renderer,
        Selection,
    },
    message::{self, Failure},
    repository::{Activity, Claim, Function, Note, Passed, Purpose, Reader},
};
use std::collections::HashSet;

/// The most batches that go to a remote as one file. The rest wait for the next request.
pub const MAX_BATCHES: usize = 10_000;

/// Which batches a party asks for, and in what form.
#[derive(Debug, Clone)]
pub struct Request {
    pub selection: Selection,
    pub form: Form,
    /// Text that is asked for as binary goes as EBCDIC.
    pub image_text_ebcdic: bool,
    pub one_batch: bool,
    pub allow_empty: bool,
    /// A batch flagged `D` may be had by number.
    pub allow_deleted: bool,
    /// These batches, in order, and no others; all of them or none.
    pub exactly: Option<Vec<Arrival>>,
    pub except: HashSet<Arrival>,
    /// A batch flagged `T` may be had again by number.
    pub allow_repeat: bool,
    /// Every remote to which the batches are owed, if that is more than the one that asks.
    pub audience: Vec<Name>,
    /// The party has this many bytes already, from an earlier attempt.
    pub resume_at: u64,
    /// For an operator: these, and no rule of ours, say whether batches flagged `I` or `D` count.
    pub criteria: Option<Criteria>,
    pub most: Option<usize>,
}

impl Request {
    pub fn new(selection: Selection, form: Form) -> Self {
        Self {
            selection,
            form,
            image_text_ebcdic: false,
            one_batch: false,
            allow_empty: false,
            allow_deleted: false,
            exactly: None,
            except: HashSet::new(),
            allow_repeat: true,
            audience: Vec::new(),
            resume_at: 0,
            criteria: None,
            most: None,
        }
    }
}

fn is_empty(batch: &Batch) -> bool {
    batch.bytes == 0 && batch.records == 0
}

/// Why a claim holds nothing.
impl From<Passed> for Refusal {
    fn from(passed: Passed) -> Self {
        match passed {
            Passed { offline: 1.., .. } => Self::Offline,
            Passed { in_use: 1.., .. } => Self::InUse,
            _ => Self::NoBatches,
        }
    }
}

/// Claimed batches that go out as one file. Dropping it releases them.
pub struct Transmission {
    visit: Visit,
    claim: Claim,
    form: Form,
    image_text_ebcdic: bool,
    /// The place in the claim of the next batch to read.
    next: usize,
    reading: Option<(Reader, Renderer)>,
    /// How much of the file is still to be passed over.
    skip: u64,
}

impl Visit {
    /// Claims batches to send to this party, or for an operator to extract.
    pub async fn offer(&self, request: Request) -> Result<Transmission, Refusal> {
        let purpose = match &*self.party {
            Party::Caller { name, .. } | Party::Called { name, .. } => {
                Purpose::Send { to: name.clone(), audience: request.audience.clone() }
            }
            Party::Operator(_) => Purpose::Extract,
        };
        let mailbox = request.selection.mailbox.clone();
        let claimed = if request.resume_at > 0 {
            self.resume(request, purpose).await
        } else {
            self.claim(request, purpose, false).await
        };
        claimed.map_err(|refusal| match (&*self.party, refusal) {
            // For a list, nothing to send is the usual state of things.
            (Party::Called { .. }, refusal @ Refusal::NoBatches) => refusal,
            (_, refusal) => self.refused(self.about(self.functions().1, &mailbox), refusal),
        })
    }

    /// A request for each batch that waits now, or the request itself if they are `joined`; none if none waits.
    pub async fn divide(&self, mut request: Request, joined: bool) -> Result<Vec<Request>, Refusal> {
        request.selection = self.admit(Right::Req, request.selection).await?;
        let whole =
            Selection { filter: request.selection.filter.and(FlagFilter::SENDABLE), ..request.selection.clone() };
        let (mut pages, mut requests) = (self.exchange.repository.pages(whole.clone()), Vec::new());
        while let Some(page) = pages.next().await? {
            if joined {
                return Ok(vec![request]);
            }
            for batch in page.iter().filter(|batch| request.allow_empty || whole.by_number() || !is_empty(batch)) {
                // By its number, so that it is found without a walk through its namesakes.
                let pattern = if whole.by_number() { whole.pattern.clone() } else { BidPattern::Number(batch.number) };
                let selection = Selection { pattern, ..whole.clone() };
                requests.push(Request { selection, exactly: Some(vec![batch.arrival]), ..request.clone() });
            }
        }
        Ok(requests)
    }

    /// The batches that `offer` would claim now. They stay free for others, and nothing is logged.
    pub async fn preview(&self, request: Request) -> Result<Transmission, Refusal> {
        self.claim(request, Purpose::Inspect, false).await
    }

    /// Opens any batch that can be extracted, for an operator to read from a `seek`. That is logged, and flags nothing.
    pub async fn look(&self, batch: &Batch, how: &str) -> Result<Transmission, Refusal> {
        let (arrival, mailbox) = (batch.arrival, MailboxPattern::One(batch.mailbox.clone()));
        let selection = Selection::new(mailbox, BidPattern::Number(batch.number));
        let eligible = move |now: &Batch| now.arrival == arrival && !now.flags.has(Flags::UNEXTRACTABLE);
        let claim = self.exchange.repository.claim(selection, Purpose::Inspect, 1, eligible).await?;
        if claim.batch(0).is_none() {
            return Err(claim.passed().into());
        }
        self.log(self.detail(Function::View).of(Function::View, batch).saying(how));
        let (visit, form) = (self.clone(), Form::plain(Content::Binary));
        Ok(Transmission { visit, claim, form, image_text_ebcdic: false, next: 0, reading: None, skip: 0 })
    }

    /// As `offer` for a remote, but a refusal is the caller's to log.
    pub(super) async fn claim_to_send(&self, request: Request) -> Result<Transmission, Refusal> {
        let (Party::Caller { name, .. } | Party::Called { name, .. }) = &*self.party else {
            return Err(Refusal::NotAuthorized);
        };
        self.claim(request, Purpose::Send { to: name.clone(), audience: Vec::new() }, false).await
    }

    /// Opens a batch whatever its flags, and whoever has claimed it. Nothing is logged or flagged.
    pub(super) async fn read_unclaimed(&self, batch: &Batch, request: &Request) -> Result<Transmission, Refusal> {
        let (selection, arrival) = (self.admit(Right::Req, request.selection.clone()).await?, batch.arrival);
        let claim =
            self.exchange.repository.claim(selection, Purpose::Read, 1, move |now| now.arrival == arrival).await?;
        if claim.batch(0).is_none() {
            return Err(claim.passed().into());
        }
        let (visit, form, image_text_ebcdic) = (self.clone(), request.form.clone(), request.image_text_ebcdic);
        Ok(Transmission { visit, claim, form, image_text_ebcdic, next: 0, reading: None, skip: 0 })
    }

    /// Counts and logs a batch that was due to go and did not. It needs no claim.
    pub fn not_sent(&self, batch: &Batch, failure: Failure, cause: &str) {
        let function = self.functions().1;
        self.count(|counts| counts.send_failures += 1);
        self.log(self.detail(function).of(function, batch).failed(failure).saying(cause));
    }

    /// Counts and logs a batch that the party has, and warns if a list may have sent it twice.
    pub(super) fn log_sent(&self, record: Activity) {
        self.count(|counts| {
            (counts.sent, counts.bytes_sent) = (counts.sent + 1, counts.bytes_sent + record.bytes.unwrap_or(0));
            counts.possible_repeats += u64::from(record.possible_repeat);
        });
        if let Activity {
            possible_repeat: true, list: Some(list), mailbox: Some(mailbox), number: Some(number), ..
        } = &record
        {
            self.exchange.console.say(message::possible_repeat(list, mailbox, number, self.who()));
        }
        self.log(record);
    }

    pub(super) fn about(&self, function: Function, mailbox: &MailboxPattern) -> Activity {
        let mailbox = if let MailboxPattern::One(mailbox) = mailbox { Some(mailbox.clone()) } else { None };
        Activity { mailbox, ..self.detail(function) }
    }

    /// Checks the right to a selection, and settles what its name means.
    pub(super) async fn admit(&self, right: Right, selection: Selection) -> Result<Selection, Refusal> {
        match (&selection.mailbox, &*self.party) {
            (MailboxPattern::One(mailbox), _) => self.authorize_request(right, mailbox).await?,
            (MailboxPattern::Prefix(_), Party::Operator(_)) => {}
            (MailboxPattern::Prefix(_), _) => return Err(Refusal::NotAuthorized),
        }
        Ok(self.exchange.repository.resolve(selection).await?)
    }

    /// An offset means something only in the very file that the party began, so this takes the one
    /// waiting batch that fits, or else the one transmitted batch, and only if the party has had some of it.
    async fn resume(&self, request: Request, purpose: Purpose) -> Result<Transmission, Refusal> {
        let transmission = match self.claim(request.clone(), purpose.clone(), false).await {
            Err(Refusal::NoBatches) => self.claim(Request { one_batch: false, ..request }, purpose, true).await,
            claimed => claimed,
        }?;
        let begun = |batch: &Batch| batch.fetched_by.iter().any(|remote| remote.as_str() == self.who());
        let single = transmission.batches().len() == 1 && transmission.batches().all(begun);
        if single && transmission.skip <= transmission.measure().await? {
            Ok(transmission)
        } else {
            Err(Refusal::NotResumable)
        }
    }

    /// With `again`, batches flagged `T` count too.
    async fn claim(&self, request: Request, purpose: Purpose, again: bool) -> Result<Transmission, Refusal> {
        let mut selection = self.admit(Right::Req, request.selection).await?;
        let by_number = selection.by_number();
        // Nothing sends an `I` batch. By number a `T` batch goes again, and an operator may have any.
        let rule = match (&purpose, by_number) {
            (Purpose::Extract, _) if by_number || request.criteria.is_some() => FlagFilter::new("U", ""),
            (Purpose::Extract, _) => FlagFilter::new("DIU", ""),
            (_, true) if request.allow_deleted => FlagFilter::new("IN", "R"),
            _ if by_number || again => FlagFilter::new("DIN", "R"),
            _ => FlagFilter::SENDABLE,
        };
        let rule = if request.allow_repeat { rule } else { rule.and(FlagFilter::new("T", "")) };
        selection.filter = selection.filter.and(rule);
        let owed_to = match &purpose {
            Purpose::Send { to, audience } if !audience.is_empty() => Some(to.clone()),
            _ => None,
        };
        let wanted = request.exactly.as_ref().map(Vec::len);
        let most = if matches!(purpose, Purpose::Extract) { usize::MAX } else { MAX_BATCHES };
        let limit = wanted.or(request.most).unwrap_or(if request.one_batch { 1 } else { most });
        let eligible = move |batch: &Batch| {
            rule.admits(batch.flags)
                && request.criteria.as_ref().is_none_or(|criteria| criteria.admits(batch))
                && !request.except.contains(&batch.arrival)
                && (!is_empty(batch) || request.allow_empty || by_number)
                && owed_to.as_ref().is_none_or(|remote| !batch.delivered_to.contains(remote))
                && request.exactly.as_ref().is_none_or(|exactly| exactly.binary_search(&batch.arrival).is_ok())
        };
        let claim = self.exchange.repository.claim(selection, purpose, limit, eligible).await?;
        let found = claim.batches().len();
        if found == 0 {
            Err(claim.passed().into())
        } else if wanted.is_some_and(|wanted| wanted != found) {
            Err(Refusal::Changed)
        } else if !request.allow_empty && claim.batches().all(is_empty) {
            Err(Refusal::EmptyBatch)
        } else {
            let (form, image_text_ebcdic) = (request.form, request.image_text_ebcdic);
            Ok(Transmission {
                visit: self.clone(),
                claim,
                form,
                image_text_ebcdic,
                next: 0,
                reading: None,
                skip: request.resume_at,
            })
        }
    }
}

impl Transmission {
    /// At least one.
    pub fn batches(&self) -> impl ExactSizeIterator<Item = &Batch> {
        self.claim.batches()
    }

    /// Sets the form, for a sender that chooses it by the batches. Call it before reading.
    pub fn render_as(&mut self, form: Form) {
        self.form = form;
    }

    fn renderer(&self, batch: &Batch) -> Renderer {
        let mut form = self.form.clone();
        if self.image_text_ebcdic && form.content == Content::Binary {
            form.content = Content::Ebcdic;
        }
        Renderer::new(batch.format, &batch.attributes, &form)
    }

    /// How many bytes `next` will give. Text whose line ends change is read to find out.
    pub async fn measure(&self) -> Result<u64, Refusal> {
        let mut size = 0;
        for (place, batch) in self.batches().enumerate() {
            let mut renderer = self.renderer(batch);
            let Some(mut reader) = (!renderer.keeps_length()).then(|| self.claim.reader(place)).flatten() else {
                size += batch.bytes;
                continue;
            };
            while let Some(block) = reader.next().await? {
                size += renderer.push(block).bytes.len() as u64;
            }
            size += renderer.finish().bytes.len() as u64;
        }
        Ok(size)
    }

    /// Records that data is about to leave. Call it before sending any.
    pub async fn start(&mut self) -> Result<(), Refusal> {
        self.visit.progress.begin(self.batches().map(|batch| batch.bytes).sum());
        if self.next == 0 {
            self.open_next();
        }
        Ok(self.claim.start().await?)
    }

    fn open_next(&mut self) {
        let renderer = self.claim.batch(self.next).map(|batch| self.renderer(batch));
        self.reading = self.claim.reader(self.next).zip(renderer);
        self.next += 1;
    }

    /// Makes the next piece begin at this byte of the file, which must be of one batch.
    pub fn seek(&mut self, offset: u64) {
        self.next = 0;
        self.open_next();
        let whole_blocks = self.reading.as_mut().filter(|(_, renderer)| renderer.keeps_length());
        self.skip = offset - whole_blocks.map_or(0, |(reader, _)| reader.skip_to(offset));
    }

    /// A reader of the first batch from this byte, beside any others.
    pub(super) fn cursor(&self, offset: u64) -> Option<Cursor> {
        Some(Cursor::new(self.claim.reader(0)?, self.renderer(self.claim.batch(0)?), offset))
    }

    /// The batch that the next piece will be of.
    pub fn reading(&self) -> Option<&Batch> {
        self.reading.as_ref().and_then(|_| self.claim.batch(self.next - 1))
    }

    /// The next piece of the file. After an error the transmission must be given up.
    pub async fn next(&mut self) -> Result<Option<Chunk>, Refusal> {
        let Some(mut chunk) = self.render().await? else { return Ok(None) };
        let skipped = self.skip.min(chunk.bytes.len() as u64);
        chunk.bytes.drain(..skipped as usize);
        self.skip -= skipped;
        Ok(Some(chunk))
    }

    async fn render(&mut self) -> Result<Option<Chunk>, Refusal> {
        let Some((reader, renderer)) = &mut self.reading else { return Ok(None) };
        if let Some(block) = reader.next().await? {
            self.visit.progress.add(block.len());
            return Ok(Some(renderer.push(block)));
        }
        let rest = self.reading.take().map(|(_, renderer)| renderer.finish());
        self.open_next();
        Ok(rest)
    }

    fn records(&self) -> Vec<Activity> {
        let function = self.visit.functions().1;
        let record = |batch: &Batch| match self.visit.detail(function).of(function, batch) {
            record if function != Function::Extract && batch.flags.has(Flags::TRANSMITTED) => {
                record.saying("sent again on request")
            }
            record => record,
        };
        self.batches().map(record).collect()
    }

    /// The party has the whole file: flags every batch in it.
    pub async fn delivered(self) -> Result<(), Refusal> {
        self.delivered_with(None, Vec::new()).await
    }

    /// The same, and keeps `notes` in the same durable step. `remark` becomes the text of the log's records.
    pub async fn delivered_with(self, remark: Option<String>, notes: Vec<Note>) -> Result<(), Refusal> {
        let (records, visit) = (self.records(), self.visit);
        let committed =
            self.claim.delivered(notes).await.map_err(Refusal::from).inspect_err(|refusal| visit.report(refusal));
        for record in records {
            visit.log_sent(match (&committed, &remark) {
                (Ok(()), None) => record,
                (Ok(()), Some(remark)) => record.saying(remark),
                (Err(refusal), _) => {
                    record.failed(refusal.failure()).saying(format!("delivered, but not flagged: {refusal}"))
                }
            });
        }
        committed
    }

    /// The same for an operator, with `D` as well. The two are set in one step, so a crash cannot leave a batch to be taken again.
    pub async fn extracted_and_deleted(self) -> Result<(), Refusal> {
        let (visit, arrivals) = (self.visit.clone(), self.batches().map(|batch| batch.arrival).collect());
        let deleted = match visit
            .exchange
            .repository
            .change_flags(arrivals, |flags| flags | Flags::EXTRACTED | Flags::DELETED)
            .await
        {
            Ok(deleted) => deleted,
            Err(error) => return Err(self.refuse(error.into()).await),
        };
        let delivered = self.delivered().await;
        deleted.iter().for_each(|batch| visit.log(visit.detail(Function::Del).of(Function::Del, batch)));
        delivered
    }

    /// Gives up because of `refusal`, which `start` or `next` returned, and hands it back.
    pub async fn refuse(self, refusal: Refusal) -> Refusal {
        self.visit.report(&refusal);
        self.fail(refusal.failure(), &refusal.to_string(), false).await;
        refusal
    }

    /// Releases the batches. `maybe_delivered` says that the party may have them all the same.
    pub async fn fail(self, failure: Failure, cause: &str, maybe_delivered: bool) {
        let records = self.records();
        self.claim.release(maybe_delivered).await;
        self.visit.count(|counts| counts.send_failures += records.len() as u64);
        records.into_iter().for_each(|record| self.visit.log(record.failed(failure).saying(cause)));
    }
}
