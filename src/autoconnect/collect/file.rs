//! Carries out a [`Tracker`]'s steps and verdicts for one name.

use super::{
    Collector, Fetched, Wanted,
    download::{self, Broken, Copy, Received},
    ledger::{Collected, Entry, Fingerprint, Ledger, Unfinished},
    survey::says_gone,
    tracker::{After, Ending, Now, Step, Tracker, Verdict},
};
use crate::{
    autoconnect::{
        context::Context,
        error::{Error, Result, answered},
    },
    batch::{BatchId, BidPattern, FlagFilter, Layout, MailboxPattern, Scan, Selection},
    exchange::{Excess, Intake, Leeway, Refusal},
    message::Failure,
    transport::{Metadata, Reason, Stat, Transport},
};
use std::collections::BTreeMap;

/// What all the files of a folder are collected with.
pub struct Job<'a> {
    pub context: &'a Context,
    pub transport: &'a dyn Transport,
    pub ledger: &'a mut Ledger,
    pub wanted: &'a Wanted,
    /// The folder's name in the ledger.
    pub key: &'a str,
}

pub struct File {
    pub path: String,
    pub tracker: Tracker,
    pub step: Step,
    /// Its metadata is from asking about it, not from a listing.
    pub answers_stat: bool,
    pub intake: Intake,
    /// The reads that have no verdict yet, by their number.
    copies: BTreeMap<usize, Copy>,
    /// Those of them that went past a limit.
    excesses: BTreeMap<usize, Excess>,
    reads: usize,
    /// What an earlier call left unfinished.
    inherited: Option<Unfinished>,
    /// The first that the operator has been warned of.
    pub problem: Option<Error>,
}

pub fn now(context: &Context) -> Now {
    Now { elapsed: context.clock.elapsed(), second: context.clock.now().as_second() }
}

/// Tells the operator that a crash may have cost a file.
fn report_unfinished(context: &Context, name: &str, unfinished: Unfinished) {
    let text = match unfinished {
        Unfinished::Reading => format!(
            "{name} was being read when an earlier call was cut short, and the server may not give it again; \
             unless it has been collected whole, ask the partner for it"
        ),
        Unfinished::Secured(number) => {
            format!("{name} had been read when an earlier call was cut short; batch #{number} has what came, flagged I")
        }
    };
    context.leave(Some(name), Failure::UNCONFIRMED, text);
}

/// The same for every name of the folder but those that are still there to be read.
pub fn report_unfinished_except(job: &mut Job<'_>, is_there: impl Fn(&str) -> bool) {
    let is_open = |entry: &&Entry| entry.unfinished.is_some() && !is_there(&entry.name);
    for mut entry in Vec::from_iter(job.ledger.entries(job.key).filter(is_open).cloned()) {
        entry.unfinished.take().inspect(|unfinished| report_unfinished(job.context, &entry.name, *unfinished));
        job.ledger.set(job.key, entry);
    }
}

impl Job<'_> {
    pub fn fingerprint(&self, path: &str, metadata: &Metadata) -> Fingerprint {
        Fingerprint::new(&self.context.server.name, &self.wanted.directory, path, metadata)
    }

    /// Makes an entry of what an earlier release knew of the file, which is only its size and time.
    pub async fn take_over(&self, entry: &mut Entry, path: &str, metadata: &Metadata) -> Result<()> {
        let fingerprint = self.fingerprint(path, metadata);
        let is_known = entry.collected.as_ref().is_some_and(|file| file.metadata == *metadata);
        if !is_known && !fingerprint.is_by_content && self.ledger.was_collected_earlier(&fingerprint).await? {
            let (metadata, checked) = (metadata.clone(), now(self.context).second);
            let bytes = metadata.size.unwrap_or(0);
            entry.collected = Some(Collected { metadata, sha256: None, bytes, stays: true, first_seen: 0, checked });
            entry.fingerprint = Some(fingerprint.key());
        }
        Ok(())
    }

    /// Whether a whole batch of this name has this content. `None` if there is none to compare.
    async fn has_batch_like(&self, intake: &Intake, received: &Received) -> Result<Option<bool>> {
        if intake.scan != Scan::No || intake.format.layout == Layout::Records {
            return Ok(None);
        }
        let id = BatchId::from_file_name(&intake.name, intake.shorten, &intake.default_id);
        let named = Selection::new(MailboxPattern::One(intake.mailbox.clone()), BidPattern::Exact(id.to_string()));
        let origin = Some(self.context.server.name.to_string());
        let mut pages =
            self.context.repository().pages(Selection { filter: FlagFilter::new("I", ""), origin, ..named });
        let mut found = None;
        while found != Some(true)
            && let Some(page) = pages.next().await?
        {
            found = Some(page.iter().any(|it| (it.bytes, it.checksum) == (received.content.bytes, received.crc32)));
        }
        Ok(found)
    }
}

impl File {
    pub fn new(path: String, mut tracker: Tracker, answers_stat: bool, intake: Intake, job: &mut Job<'_>) -> Self {
        let (inherited, step) = (tracker.entry.unfinished, tracker.begin(&mut job.ledger.habits, now(job.context)));
        Self {
            path,
            tracker,
            step,
            answers_stat,
            intake,
            copies: BTreeMap::new(),
            excesses: BTreeMap::new(),
            reads: 0,
            inherited,
            problem: None,
        }
    }

    fn record(&self, job: &mut Job<'_>) {
        let mut entry = self.tracker.entry.clone();
        if !job.wanted.remembers {
            let stored = job.ledger.get(job.key, &entry.name);
            (entry.collected, entry.fingerprint) = (stored.collected, stored.fingerprint);
        }
        job.ledger.set(job.key, entry);
    }

    /// Goes on until the tracker needs a new look at the folder. An error ends the call.
    pub async fn advance(&mut self, job: &mut Job<'_>) -> Result<()> {
        loop {
            self.apply_verdicts(job).await?;
            let counts = job.context.visit.own_counts();
            let stepped = match self.step {
                Step::Read => self.read(job).await.or_else(|broken| self.unless_refused(broken, job)),
                Step::Delete => self.delete(job).await.map_err(Broken::from),
                _ => return Ok(()),
            };
            match stepped {
                Ok(step) => self.step = step,
                Err(broken) => {
                    let is_counted = job.context.visit.own_counts().collect_failures != counts.collect_failures;
                    self.fail(broken, is_counted, job)?;
                }
            }
        }
    }

    /// A refusal that brought no data need not be a failure.
    fn unless_refused(&mut self, broken: Broken, job: &mut Job<'_>) -> Result<Step, Broken> {
        match broken.0.reason().filter(|_| broken.1.is_none()) {
            Some(Reason::Folder) => Ok(self.tracker.is_folder(now(job.context))),
            Some(Reason::NotFound | Reason::Unavailable) => {
                self.tracker.was_withheld(&mut job.ledger.habits, now(job.context)).ok_or(broken)
            }
            _ => Err(broken),
        }
    }

    fn fail(&mut self, Broken(error, batch): Broken, is_counted: bool, job: &Job<'_>) -> Result<()> {
        let (context, name) = (job.context, &self.tracker.entry.name);
        if matches!(error, Error::Interrupted(_)) {
            return Err(error);
        }
        // The next file could be lost in the same way, so the call ends.
        let is_our_disk = batch.is_some() && matches!(error, Error::Ours(Refusal::Storage(_)));
        let text = match batch {
            Some(_) if is_our_disk => {
                format!("{name}: {error}; unless the server still has it, ask the partner for it")
            }
            Some(number) => format!("{name}: {error}; batch #{number} has what came, flagged I"),
            None => format!("{name}: {error}"),
        };
        // To a script's GET, a file that is not there is an answer.
        let is_missing = matches!(error.reason(), Some(Reason::NotFound | Reason::Unavailable));
        let is_failure = !(is_missing && self.tracker.policy.just_one && self.reads == 0 && !self.answers_stat);
        if !is_counted {
            context.log_left(Some(name), error.failure(), &text, is_failure);
        }
        if is_failure {
            context.warn(error.failure(), text);
        }
        self.step = self.tracker.give_up("it could not be checked");
        if !error.leaves_session() || is_our_disk {
            self.problem.get_or_insert(Error::Unsettled(error.failure(), error.to_string()));
            return Err(error);
        }
        self.problem.get_or_insert(error);
        Ok(())
    }

    /// A new file for which there is no room is not opened, since that could take it from the server.
    async fn leeway(&self, may_consume: bool, context: &Context) -> Result<Leeway> {
        let (size, is_again) = (self.tracker.seen().metadata.size, self.tracker.reads_again());
        if !is_again {
            context.visit.has_room_for(size).await?;
        }
        // Text may come with longer line ends than its size allows for.
        let length = self.tracker.expected().map(|(bytes, _)| bytes).or(size.map(|size| size.saturating_mul(2)));
        Ok(match length.filter(|_| is_again) {
            length if may_consume => Leeway::LastCopy(length.unwrap_or(0)),
            length => length.map_or(Leeway::None, Leeway::Again),
        })
    }

    async fn read(&mut self, job: &mut Job<'_>) -> Result<Step, Broken> {
        let (context, metadata) = (job.context, self.tracker.seen().metadata.clone());
        context.go_on()?;
        let may_consume = self.tracker.may_consume(&job.ledger.habits);
        self.intake.leeway = self.leeway(may_consume, context).await?;
        if may_consume {
            context.repository().has_room_for(metadata.size.unwrap_or(0))?;
            self.tracker.entry.unfinished.get_or_insert(Unfinished::Reading);
            self.record(job);
            job.ledger.write().await?;
        }
        let (at, expected) = (now(context), self.tracker.expected());
        let download = job.transport.read(&self.path, job.wanted.data_type, metadata.size).await?;
        let mut fingerprint = job.fingerprint(&self.path, &metadata);
        // An earlier release asked only SIZE and MDTM, so it may have gone by content where we need not.
        let mut by_content = (job.ledger.has_old_fingerprints && !fingerprint.is_by_content)
            .then(|| job.fingerprint(&self.path, &Metadata::default()));
        let taken = by_content.as_mut().unwrap_or(&mut fingerprint);
        let (received, download) = download::receive(context, download, &self.intake, expected.clone(), taken).await?;
        self.compare_with_earlier_release(&received, taken, job).await?;
        let Received { mut copy, content, excess, .. } = received;
        if may_consume && matches!(copy, Copy::Stored(_)) {
            copy = self.secure(copy, job).await?;
        }
        let closed = match download.finish().await {
            // The server itself says that this was not all.
            Err(error) if error.leaves_session() => {
                let Copy::Stored(batch) = copy else { return Err(error.into()) };
                let number = batch.number();
                batch.doubt(error.failure(), &context.masked(&error)).await;
                return Err(Broken(error.into(), number));
            }
            closed => closed,
        };
        self.copies.insert(self.reads, copy);
        self.excesses.extend(excess.map(|excess| (self.reads, excess)));
        self.reads += 1;
        if job.wanted.remembers && self.tracker.expected().is_none_or(|(_, sha256)| sha256 != content.sha256) {
            self.tracker.entry.fingerprint = Some(fingerprint.key());
        }
        let after = async { closed.map(|()| self.after(job))?.await };
        match after.await {
            Ok(after) => Ok(self.tracker.was_read(content, at, after, &mut job.ledger.habits)),
            Err(error) => {
                self.tracker.was_cut_off(content, at, &mut job.ledger.habits);
                Err(error.into())
            }
        }
    }

    /// An earlier release kept no digest of the content alone, so its fingerprint or its batch must tell.
    async fn compare_with_earlier_release(
        &mut self,
        received: &Received,
        fingerprint: &Fingerprint,
        job: &Job<'_>,
    ) -> Result<()> {
        let (metadata, entry) = (self.tracker.seen().metadata.clone(), &mut self.tracker.entry);
        let is_same = match &entry.collected {
            _ if self.reads > 0 || !job.wanted.remembers => false,
            Some(Collected { sha256: None, metadata: old, .. }) => {
                job.has_batch_like(&self.intake, received).await?.unwrap_or(*old == metadata)
            }
            _ => fingerprint.is_by_content && job.ledger.was_collected_earlier(fingerprint).await?,
        };
        if is_same {
            let (sha256, bytes) = (Some(received.content.sha256.clone()), received.content.bytes);
            let checked = now(job.context).second;
            entry.collected = Some(Collected { metadata, sha256, bytes, stays: true, first_seen: checked, checked });
            entry.fingerprint = Some(fingerprint.key());
        }
        Ok(())
    }

    async fn after(&self, job: &Job<'_>) -> crate::transport::Result<After> {
        Ok(match self.answers_stat.then(|| job.transport.stat(&self.path)) {
            None => After::Untold,
            Some(stat) => match stat.await? {
                Stat::File(metadata) => After::There(metadata),
                other if says_gone(&other) => After::Gone,
                _ => After::Untold,
            },
        })
    }

    async fn delete(&mut self, job: &mut Job<'_>) -> Result<Step> {
        match self.after(job).await? {
            After::There(metadata) if !self.tracker.may_delete(&metadata) => {
                return Ok(Step::Done(Ending::Left("another file has taken its place since it was collected".into())));
            }
            _ => {}
        }
        if let Err(error) = answered(job.transport.remove(&self.path).await)?
            && error.reason() != Some(Reason::NotFound)
        {
            return Err(error.into());
        }
        Ok(self.tracker.was_deleted(self.after(job).await?, now(job.context)))
    }

    async fn secure(&mut self, copy: Copy, job: &mut Job<'_>) -> Result<Copy> {
        let batch = copy.into_batch(job.context, &self.intake).await?;
        if !batch.is_secured() && !matches!(self.tracker.entry.unfinished, Some(Unfinished::Secured(_))) {
            self.tracker.entry.unfinished = batch.number().map(Unfinished::Secured);
        }
        if batch.is_secured() {
            return Ok(Copy::Stored(batch));
        }
        self.record(job);
        Ok(Copy::Stored(batch.secure(job.ledger.take_notes()).await?))
    }

    /// What the ledger says of a whole batch is committed with it. A read with no verdict yet is made to outlast a crash.
    pub async fn apply_verdicts(&mut self, job: &mut Job<'_>) -> Result<()> {
        let mut verdicts = std::mem::take(&mut self.tracker.verdicts);
        verdicts.sort_by_key(|(read, verdict)| (*verdict == Verdict::Whole, *read));
        for (read, verdict) in verdicts {
            let Some(copy) = self.copies.remove(&read) else { continue };
            let (excess, is_still_there) =
                (self.excesses.remove(&read), self.tracker.stays && job.ledger.habits.keeps_files());
            if let Some(excess) = excess.filter(|_| verdict == Verdict::Whole && is_still_there) {
                self.leave_over_limit(copy, excess, job).await?;
                continue;
            }
            match verdict {
                Verdict::Dropped => copy.discard().await?,
                Verdict::Doubted(cause) => self.doubt(copy, &cause, job).await?,
                Verdict::Whole => {
                    let batch = copy.into_batch(job.context, &self.intake).await?;
                    self.end_unfinished();
                    self.record(job);
                    batch.confirm(job.ledger.take_notes()).await?;
                    excess.inspect(|excess| download::warn_of_excess(job.context, &self.tracker.entry.name, *excess));
                }
            }
        }
        for (read, copy) in std::mem::take(&mut self.copies) {
            let is_empty = matches!(&copy, Copy::InMemory(chunks) if chunks.is_empty());
            let copy = if is_empty { copy } else { self.secure(copy, job).await? };
            self.copies.insert(read, copy);
        }
        self.end_unfinished();
        self.record(job);
        Ok(())
    }

    /// The server has been seen to keep a file that turned out too large, so it is neither remembered nor deleted.
    async fn leave_over_limit(&mut self, copy: Copy, excess: Excess, job: &Job<'_>) -> Result<()> {
        let entry = &mut self.tracker.entry;
        (entry.collected, entry.fingerprint, self.tracker.was_continued) = (None, None, false);
        self.step = Step::Done(Ending::Left(excess.to_string()));
        copy.discard().await?;
        let text = format!("{} is left at the server: {excess}", entry.name);
        self.problem.get_or_insert(job.context.leave(Some(&entry.name), excess.failure(), text));
        Ok(())
    }

    fn end_unfinished(&mut self) {
        if self.copies.is_empty() {
            self.tracker.entry.unfinished = self.inherited;
        }
    }

    async fn doubt(&mut self, copy: Copy, cause: &str, job: &Job<'_>) -> Result<()> {
        let (context, name) = (job.context, &self.tracker.entry.name);
        let text = match copy {
            Copy::InMemory(chunks) if chunks.is_empty() => {
                let text = format!("{name} is not collected: {cause}");
                context.log_left(Some(name), Failure::UNCONFIRMED, &text, true);
                text
            }
            copy => {
                let batch = copy.into_batch(context, &self.intake).await?;
                let number = batch.number().map(|number| number.to_string()).unwrap_or_default();
                batch.doubt(Failure::UNCONFIRMED, &context.masked(cause)).await;
                format!("{name} is kept as batch #{number}, flagged I: {cause}")
            }
        };
        context.warn(Failure::UNCONFIRMED, &text);
        self.problem.get_or_insert(Error::Unsettled(Failure::UNCONFIRMED, text));
        Ok(())
    }

    /// Tells the operator what is still untold, once the tracker is done.
    pub fn conclude(mut self, job: &mut Job<'_>, collector: &mut Collector) -> Result<Fetched> {
        let (context, name) = (job.context, self.tracker.entry.name.clone());
        // A file that stays cannot have been taken away by the read that was cut short.
        if let Some(unfinished) = self.inherited.take().filter(|it| *it != Unfinished::Reading || !self.tracker.stays) {
            report_unfinished(context, &name, unfinished);
        }
        self.end_unfinished();
        self.record(job);
        if self.tracker.was_touched {
            context.inform(format_args!("{name} has a new time and the same content, and is not collected again"));
        }
        if self.tracker.was_continued {
            context.caution(format_args!(
                "{name} begins with all of the file of that name that was collected before; \
                 if that was still being written, its batch is only a part, and RECV_SETTLE is too short"
            ));
        }
        collector.keep_for_retry(job, &self.intake, &self.tracker.entry);
        let is_settled =
            matches!(self.step, Step::Done(Ending::Held | Ending::Folder | Ending::Empty(_) | Ending::Gone));
        let was_seen = self.tracker.is_listed || self.answers_stat || self.reads > 0;
        collector.note_left(job.key, &name, was_seen && !is_settled);
        let leave = |failure, cause: &str, is_new: bool| {
            if is_new {
                context.leave(Some(&name), failure, format!("{name} is left for the next run: {cause}"));
            }
            Error::Unsettled(failure, format!("Left for the next run: {cause}"))
        };
        match (self.problem, self.step) {
            (Some(problem), _) => Err(problem),
            (_, Step::Done(Ending::Held)) => Ok(Fetched::Held),
            (_, Step::Done(Ending::Folder)) => Ok(Fetched::Folder),
            (_, Step::Done(Ending::Empty(is_new))) => Err(leave(Failure::EMPTY, "it is empty", is_new)),
            (_, Step::Done(Ending::Left(cause))) => Err(leave(Failure::UNCONFIRMED, &cause, true)),
            (_, Step::Done(Ending::Lost(cause))) => {
                Err(context.leave(Some(&name), Failure::UNCONFIRMED, format!("{name}: {cause}")))
            }
            (_, Step::Done(Ending::Gone)) => {
                context.inform(format_args!("{name} went from the server before it had settled"));
                Err(leave(Failure::UNCONFIRMED, "it is no longer there", false))
            }
            _ => Err(leave(Failure::UNCONFIRMED, "the call has ended", false)),
        }
    }
}
