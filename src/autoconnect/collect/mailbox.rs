//! Collecting from a server that has said that it is a mailbox. It shows only whole batches and hands each out once,
//! when we close it. So nothing is waited for or deleted, and the ledger is only for a batch that stays, or whose
//! receipt may not have reached the server.

use super::{
    Choice, Collector, Fetched,
    download::{self, Broken, Copy},
    file::{Job, now, report_unfinished_except},
    intake_for,
    ledger::{Collected, Entry, Unfinished},
};
use crate::{
    autoconnect::error::{Error, Result, answered},
    exchange::{Intake, Leeway, Refusal},
    message,
    transport::{self, Metadata, Reason, Stat},
};
use std::collections::HashMap;

async fn metadata(job: &Job<'_>, name: &str) -> Result<Metadata> {
    Ok(if let Stat::File(metadata) = job.transport.stat(name).await? { metadata } else { Metadata::default() })
}

/// How many batches wait under this name, if the server tells.
async fn count(job: &Job<'_>, name: &str) -> Result<Option<usize>> {
    Ok(answered(job.transport.list(name).await)?.ok().map(|listing| listing.entries.len()))
}

impl Collector {
    pub(super) async fn collect_batches(
        &mut self,
        job: &mut Job<'_>,
        choice: Choice<'_>,
    ) -> Result<Vec<Result<Fetched>>> {
        report_unfinished_except(job, |_| false);
        let listed = match choice {
            Choice::All => self.list_batches(job).await?,
            Choice::These(batches) => batches.to_vec(),
            Choice::One(batch) => vec![batch.clone()],
        };
        let (mut waiting, mut results) = (HashMap::<_, usize>::new(), Vec::new());
        listed.iter().for_each(|batch| *waiting.entry(&batch.name).or_default() += 1);
        let mut fetched = std::collections::HashSet::new();
        for transport::Entry { name, .. } in &listed {
            job.context.go_on()?;
            let failures = job.context.visit.own_counts().collect_failures;
            let namesakes = waiting.get_mut(name).map(|left| std::mem::replace(left, *left - 1));
            let namesakes = namesakes.filter(|_| !matches!(choice, Choice::One(_)));
            let Err(Broken(error, number)) = fetch(job, name, namesakes, matches!(choice, Choice::All)).await else {
                fetched.insert(name);
                results.push(Ok(Fetched::Held));
                continue;
            };
            // A batch that failed is still on offer, and must not pass for one that stays after it is read.
            waiting.entry(name).and_modify(|left| *left += 1);
            let is_missing = matches!(error.reason(), Some(Reason::NotFound | Reason::Unavailable));
            // Batches of one name may have come as one file.
            if is_missing && fetched.contains(name) {
                continue;
            }
            let kept = number.map(|number| format!("; batch #{number} has what came, flagged I")).unwrap_or_default();
            let (text, is_failure) =
                (format!("{name}: {error}{kept}"), !(is_missing && matches!(choice, Choice::One(_))));
            if job.context.visit.own_counts().collect_failures == failures {
                job.context.log_left(Some(name), error.failure(), &text, is_failure);
            }
            if is_failure {
                job.context.warn(error.failure(), text);
            }
            if !error.leaves_session() || matches!(error, Error::Ours(Refusal::Storage(_))) {
                return Err(error);
            }
            results.push(Err(error));
        }
        Ok(results)
    }

    async fn list_batches(&self, job: &mut Job<'_>) -> Result<Vec<transport::Entry>> {
        let listing = job.transport.list("").await?;
        let names = std::collections::HashSet::<_>::from_iter(listing.entries.iter().map(|batch| &batch.name));
        let is_gone = |entry: &&Entry| entry.is_listed && listing.gap.is_none() && !names.contains(&entry.name);
        for entry in Vec::from_iter(job.ledger.entries(job.key).filter(is_gone).cloned()) {
            job.ledger.set(job.key, Entry { name: entry.name, ..Entry::default() });
        }
        if let Some(gap) = &listing.gap {
            super::report_gap(job.context, gap);
        }
        let is_ours = |name: &str| job.context.server.temp_suffix.as_ref().is_some_and(|suffix| name.ends_with(suffix));
        Ok(listing.entries.into_iter().filter(|batch| !is_ours(&batch.name)).collect())
    }
}

/// `namesakes` is how many batches of this name were listed, from this one on.
async fn fetch(job: &mut Job<'_>, name: &str, mut namesakes: Option<usize>, is_listed: bool) -> Result<(), Broken> {
    let (context, remembers) = (job.context, job.wanted.remembers);
    let mut entry = job.ledger.get(job.key, name);
    entry.is_listed |= is_listed;
    let before = if remembers { metadata(job, name).await? } else { Metadata::default() };
    let mut fingerprint = job.fingerprint(name, &before);
    if !fingerprint.is_by_content {
        job.take_over(&mut entry, name, &before).await?;
        if entry.collected.as_ref().is_some_and(|batch| batch.stays && batch.metadata == before) {
            job.ledger.set(job.key, entry);
            return Ok(());
        }
        if namesakes.is_none() {
            namesakes = count(job, name).await?;
        }
    }
    job.ledger.set(job.key, entry.clone());
    let asks_size = !remembers && context.visit.limits() != Default::default();
    context.visit.has_room_for(if asks_size { metadata(job, name).await?.size } else { before.size }).await?;
    let intake = Intake { leeway: Leeway::LastCopy(0), ..intake_for(job.wanted, name, true) };
    let download = job.transport.read(name, job.wanted.data_type, before.size).await?;
    // The server did not hear that we had all of this one, so it may offer it again.
    let unconfirmed = entry.collected.as_ref().filter(|batch| remembers && !batch.stays && batch.metadata == before);
    let expected = unconfirmed.and_then(|batch| Some((batch.bytes, batch.sha256.clone()?)));
    let (received, download) =
        download::receive(context, download, &intake, expected.clone(), &mut fingerprint).await?;
    let (sha256, bytes, second) = (Some(received.content.sha256.clone()), received.content.bytes, now(context).second);
    let mut collected =
        Collected { metadata: before, sha256, bytes, stays: false, first_seen: second, checked: second };
    if expected.is_some_and(|(_, sha256)| sha256 == received.content.sha256) {
        received.copy.discard().await?;
        download.finish().await?;
        context.caution(format_args!(
            "{name} is offered again after a lost call, with the same content, and is not collected twice"
        ));
        entry.collected = None;
        job.ledger.set(job.key, entry.clone());
    } else {
        store(job, &mut entry, &intake, &collected, received.copy, download).await?;
        received.excess.inspect(|excess| download::warn_of_excess(context, name, *excess));
    }
    if !fingerprint.is_by_content
        && metadata(job, name).await? == collected.metadata
        && count(job, name).await? >= namesakes
    {
        collected.stays = true;
        job.ledger.set(job.key, Entry { collected: Some(collected), fingerprint: Some(fingerprint.key()), ..entry });
        job.ledger.write().await?;
    }
    Ok(())
}

/// Makes the data durable, gives the server its receipt, and then makes the batch whole.
async fn store(
    job: &mut Job<'_>,
    entry: &mut Entry,
    intake: &Intake,
    read: &Collected,
    copy: Copy,
    download: Box<dyn transport::Download + '_>,
) -> Result<(), Broken> {
    let (context, key) = (job.context, job.key);
    if matches!(copy, Copy::InMemory(_)) && !intake.keep_empty {
        download.finish().await?;
        return Err(Refusal::EmptyFile.into());
    }
    let batch = copy.into_batch(context, intake).await?;
    let number = batch.number();
    job.ledger.set(key, Entry { unfinished: number.map(Unfinished::Secured), ..entry.clone() });
    let batch = batch.secure(job.ledger.take_notes()).await?;

    let closed = download.finish().await;
    job.ledger.set(key, entry.clone());
    let (bytes, before, has_end_mark) =
        (read.bytes, &read.metadata, job.transport.features().marks_end || job.wanted.data_type.records);
    let is_whole = match &closed {
        Ok(()) => before.size.is_none_or(|size| bytes >= size || job.wanted.data_type != transport::DataType::BINARY),
        Err(error) => !error.leaves_session() && (has_end_mark || before.size == Some(bytes)),
    };
    if !is_whole {
        let short = || format!("{bytes} bytes came where the server gave a greater size");
        let error = closed.map_or_else(Error::from, |()| Error::Unsettled(message::Failure::UNCONFIRMED, short()));
        batch.doubt(error.failure(), &context.masked(&error)).await;
        if let Some(number) = number.filter(|_| error.reason().is_none()) {
            context.exchange.console.say(message::unconfirmed(&intake.mailbox, number, &context.server.name));
        }
        return Err(Broken(error, number));
    }
    entry.collected.take_if(|batch| !batch.stays);
    if closed.is_err() && job.wanted.remembers {
        entry.collected = Some(read.clone());
    }
    job.ledger.set(key, entry.clone());
    batch.confirm(job.ledger.take_notes()).await?;
    Ok(closed?)
}
