//! FORWARD: a complete batch becomes requestable in another mailbox, once.
//!
//! The copy and a marker that says it was made are one transaction, so however often the rule runs there is one copy
//! or none. The marker lasts as long as its batch, so `$$INVOKE` cannot make a second either. No two rules run for one
//! batch at once, and a server that loses its turn cannot commit late, so nothing comes between looking for the marker
//! and writing it.

use super::{
    Agents,
    event::About,
    perform::{Fault, Outcome, RETRY_DELAY, Run},
};
use crate::{
    batch::{Arrival, Batch, BatchNumber, BidPattern, Flags, MailboxId, MailboxPattern, Selection},
    exchange::Exchange,
    message,
    repository::{self, Claim, Error, Function, Label, Note, Purpose, Repository},
};
use std::time::Duration;

const MARKERS: &str = "forwarded/";
/// In place of a mailbox, marks a batch as a copy.
const COPY: &str = "*";
const SWEEP_INTERVAL: Duration = Duration::from_secs(6 * 3600);
const SWEEP_PAGE: usize = 2000;

fn marker(batch: &Batch, to: &str) -> String {
    format!("{MARKERS}{}/{}/{to}", batch.number, batch.arrival.0)
}

fn by_number(number: BatchNumber) -> Selection {
    Selection::new(MailboxPattern::ALL, BidPattern::Number(number))
}

enum Attempt {
    Copied(Box<Batch>),
    Needless(String),
    Busy,
    Impossible(&'static str),
}

impl Run<'_> {
    /// A fault of the disk is waited out: giving up would leave an acknowledged batch undelivered.
    pub async fn forward(&self, to: &MailboxId, multxmit: bool) -> Outcome {
        let About::Batch(batch, _) = &self.event.about else { return Err(Fault::Failed("there is no batch".into())) };
        let (agents, rule, mut tries) = (self.agents, &self.rule.name, 0);
        loop {
            let attempt = agents.shutdown.stopping.run_until_cancelled(attempt(&agents.exchange, batch, to, multxmit));
            match attempt.await.ok_or(Fault::Interrupted)? {
                Ok(Attempt::Copied(copy)) => {
                    self.log(self.record().saying(format_args!("forwarded to {to} as {}", copy.number)));
                    let origin = format!("forwarded from {} in {}", batch.number, batch.mailbox);
                    self.log(self.record().of(Function::Add, &copy).saying(origin));
                    agents.tell(message::batch_forwarded(rule, batch.number, to, copy.number));
                    if copy.flags.has(Flags::NONTRANSMITTABLE) {
                        agents.tell(message::copy_held(to, copy.number));
                    }
                    return Ok(());
                }
                Ok(Attempt::Needless(cause)) => {
                    agents.tell(message::not_forwarded_again(rule, batch.number, to, cause));
                    return Ok(());
                }
                Ok(Attempt::Impossible(cause)) => return Err(Fault::Failed(cause.into())),
                Ok(Attempt::Busy) => self.wait_for_batch("FORWARD", &mut tries).await?,
                Err(error @ (Error::Damaged { .. } | Error::Away { .. })) => return Err(error.into()),
                Err(error) => self.pause("FORWARD", RETRY_DELAY, &error.to_string()).await?,
            }
        }
    }
}

async fn attempt(exchange: &Exchange, batch: &Batch, to: &MailboxId, multxmit: bool) -> repository::Result<Attempt> {
    let repository = &exchange.repository;
    if let Some(copy) = repository.note(marker(batch, to.as_str())).await? {
        return Ok(Attempt::Needless(format!("IT ALREADY WAS, AS {copy}")));
    } else if let Some(original) = repository.note(marker(batch, COPY)).await? {
        return Ok(Attempt::Needless(format!("IT IS A COPY OF {original}")));
    } else if batch.mailbox == *to {
        return Ok(Attempt::Impossible("the batch is in that mailbox; STATFLG ON=R makes it requestable"));
    }
    // This claim is never committed. It keeps the data in place, and does not wait for a partner who is fetching it.
    let arrival = batch.arrival;
    let claim =
        repository.claim(by_number(batch.number), Purpose::Extract, 1, move |now| now.arrival == arrival).await?;
    match claim.batch(0) {
        None if claim.passed().in_use > 0 => Ok(Attempt::Busy),
        None if claim.passed().offline > 0 => Err(Error::NotAllocated(repository::Volume::Vbq(batch.vbq))),
        None => Ok(Attempt::Impossible("the batch has been erased")),
        Some(source) if exchange.may_be_restored(source).await? => Ok(Attempt::Busy),
        Some(source) if source.flags.has_any(Flags::DELETED | Flags::INCOMPLETE) => {
            Ok(Attempt::Impossible("the batch has been flagged D or I"))
        }
        Some(source) => copy(repository, &claim, source, to, multxmit).await,
    }
}

async fn copy(
    repository: &Repository,
    claim: &Claim,
    source: &Batch,
    to: &MailboxId,
    multxmit: bool,
) -> repository::Result<Attempt> {
    let Batch { id, full_name, origin, format, attributes, .. } = source.clone();
    let flags = source.flags.without(Flags::of("ICDTEMUN"))
        | Flags::ADDED
        | Flags::REQUESTABLE
        | Flags::MULTXMIT.when(multxmit);
    let (mailbox, vbq, transmit_once, extract_once) = (to.clone(), None, false, false);
    let label = Label { mailbox, id, full_name, flags, origin, format, attributes, vbq, transmit_once, extract_once };
    let mut upload = repository.begin(label).await?;
    let poured = async {
        let mut reader = claim.reader(0).ok_or(Error::Incomplete)?;
        while let Some(block) = reader.next().await? {
            upload.write(&block).await?;
        }
        Ok::<_, Error>(())
    };
    let poured = poured.await;
    let (mut sealed, stored) = upload.seal().await;
    let stored = poured.and(stored);
    if stored.is_err() || (sealed.batch().bytes, sealed.batch().checksum) != (source.bytes, source.checksum) {
        let _ = repository.discard(vec![sealed]).await;
        return stored.map(|()| Attempt::Impossible("the copy differs from the batch; run `restante verify`"));
    }
    sealed.batch_mut().records = source.records;
    if sealed.batch().arrival.0 - source.arrival.0 >= Arrival::RESTORE_GAP {
        // The site that was backed up may have gone on to forward and deliver it.
        sealed.batch_mut().flags = sealed.batch().flags | Flags::NONTRANSMITTABLE.when(!multxmit);
        sealed.batch_mut().possible_repeat = true;
    }
    let copy = sealed.batch().clone();
    let markers = vec![
        Note { key: marker(source, to.as_str()), value: Some(copy.number.to_string()) },
        Note { key: marker(&copy, COPY), value: Some(source.number.to_string()) },
    ];
    repository.commit(vec![sealed], markers).await.map(|_| Attempt::Copied(copy.into()))
}

impl Agents {
    /// Forgets the markers of erased batches, at the start and then every few hours. One server does it for all.
    pub(super) async fn sweep_markers(&self) {
        let (repository, mut turn) = (&self.exchange.repository, None);
        loop {
            let swept = match repository.keep_turn(&mut turn, "markers").await {
                Ok(true) => sweep(repository).await,
                other => other.map(drop),
            };
            match swept {
                Ok(()) | Err(Error::Away { .. }) => {}
                Err(error) => {
                    self.exchange.console.say(message::storage_refused("THE RECORD OF FORWARDED BATCHES", error))
                }
            }
            self.exchange.clock.sleep(SWEEP_INTERVAL).await;
        }
    }
}

async fn sweep(repository: &Repository) -> repository::Result<()> {
    let mut prefixes = vec![String::new()];
    while let Some(digits) = prefixes.pop() {
        let page = repository.notes(format!("{MARKERS}{digits}"), SWEEP_PAGE).await?;
        if page.len() == SWEEP_PAGE && digits.len() < 7 {
            prefixes.extend((0..10).map(|digit| format!("{digits}{digit}")));
            continue;
        }
        let mut stale = Vec::new();
        for (key, _) in page {
            let Some(number) = key.split('/').nth(1).and_then(|number| number.parse().ok()) else { continue };
            let found = repository.pages(by_number(number)).next().await?.unwrap_or_default();
            if !found.iter().any(|batch| key.starts_with(&marker(batch, ""))) {
                stale.push(Note { key, value: None });
            }
        }
        if !stale.is_empty() {
            repository.commit(Vec::new(), stale).await?;
        }
    }
    Ok(())
}
