//! The utilities that list, change, check and copy what the repository holds.

use super::{Channel, Error, Event, Listed, LogFilter, Operator, displays::LAST_BACKUP};
use crate::{
    batch::{Batch, Criteria},
    exchange::{Change, Visit},
    message,
    repository::{self, Function, Note, Progress},
};
use parking_lot::Mutex;
use std::{path::PathBuf, sync::Arc, time::Duration};

/// How many records go in one frame.
const PER_FRAME: usize = 500;

fn listed(batches: &[Batch]) -> Event {
    Event::Batches(batches.iter().map(Listed::from).collect())
}

/// Waits for `work`, and tells the caller meanwhile how far it is. It is finished even if the caller goes away.
pub(super) async fn with_progress<T, F>(
    channel: &mut Channel,
    work: impl FnOnce(Progress) -> F,
) -> repository::Result<T>
where
    F: Future<Output = repository::Result<T>>,
{
    let latest = Arc::new(Mutex::new(None));
    let told = latest.clone();
    let mut work = std::pin::pin!(work(Arc::new(move |done, all| *told.lock() = Some(Event::Progress(done, all)))));
    loop {
        if let Ok(result) = tokio::time::timeout(Duration::from_millis(250), &mut work).await {
            return result;
        }
        let event = latest.lock().take();
        if let Some(event) = event {
            let _ = channel.send(&event).await;
        }
    }
}

impl Operator {
    pub(super) async fn list(&self, criteria: Criteria, channel: &mut Channel) -> Result<(), Error> {
        let mut pages = self.exchange.repository.pages(criteria.selection.clone());
        while let Some(mut page) = pages.next().await? {
            page.retain(|batch| criteria.admits(batch));
            channel.send(&listed(&page)).await?;
        }
        Ok(())
    }

    pub(super) async fn change(
        &self,
        visit: &Visit,
        criteria: Criteria,
        change: Change,
        dry_run: bool,
        channel: &mut Channel,
    ) -> Result<(), Error> {
        let (mut pages, mut selected) = (self.exchange.repository.pages(criteria.selection.clone()), false);
        // A batch that arrives meanwhile is none that the operator can have meant.
        let began = self.exchange.clock.now();
        while let Some(mut page) = pages.next().await? {
            page.retain(|batch| criteria.admits(batch) && batch.created <= began);
            selected |= !page.is_empty();
            page.retain(|batch| change.would_change(batch));
            if !dry_run && !page.is_empty() {
                let changed = visit.change(&page, &criteria, change).await?;
                for batch in changed.in_use {
                    channel
                        .send(&Event::Warning(message::batch_in_use(batch.mailbox, batch.number).to_string()))
                        .await?;
                }
                page = changed.done;
            }
            channel.send(&listed(&page)).await?;
        }
        if !dry_run && !matches!(change, Change::Flags { .. }) {
            self.exchange.repository.compact().await?;
        }
        if selected { Ok(()) } else { Err(crate::exchange::Refusal::NoBatches.into()) }
    }

    pub(super) async fn report(&self, filter: LogFilter, channel: &mut Channel) -> Result<(), Error> {
        let mut after = 0;
        while let Some(mut page) = self.exchange.repository.log_page(after).await? {
            for damage in &page.damage {
                channel.send(&Event::Warning(damage.to_string())).await?;
            }
            page.records.retain(|record| filter.admits(record));
            for records in page.records.chunks(PER_FRAME) {
                channel.send(&Event::Records(records.to_vec())).await?;
            }
            after = page.number;
        }
        Ok(())
    }

    pub(super) async fn verify(&self, visit: &Visit, repair: bool, channel: &mut Channel) -> Result<(), Error> {
        let repository = &self.exchange.repository;
        if repair {
            for action in with_progress(channel, |progress| repository.repair(progress)).await? {
                visit.log(visit.detail(Function::Repair).saying(&action));
                channel.send(&Event::Repaired(action)).await?;
            }
        }
        let found = with_progress(channel, |progress| repository.verify(progress)).await?;
        Ok(channel.send(&Event::Verified(found)).await?)
    }

    pub(super) async fn backup(&self, visit: &Visit, folder: PathBuf, channel: &mut Channel) -> Result<(), Error> {
        let (repository, record) = (&self.exchange.repository, visit.detail(Function::Backup));
        let copied = with_progress(channel, |progress| repository.backup(folder.clone(), progress)).await.inspect_err(
            |error| {
                visit.log(
                    record
                        .clone()
                        .failed(message::Failure::REPOSITORY)
                        .saying(format_args!("{}: {error}", folder.display())),
                );
            },
        )?;
        let summary = format!("{} BATCHES TO {}", copied.batches, folder.display());
        let time = self.exchange.clock.local(record.time).strftime("%F %T").to_string();
        repository.keep_note(Note { key: LAST_BACKUP.into(), value: Some(format!("{time}, {summary}")) }).await?;
        visit.log(record.saying(summary));
        Ok(channel.send(&Event::Copied(copied)).await?)
    }
}
