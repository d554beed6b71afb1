//! What the server does for the operator by the clock.

use super::Operator;
use crate::{
    batch::{Batch, BidPattern, Criteria, Flags, MailboxPattern, Selection},
    exchange::{Change, DoubtRow, Party, Refusal, Timetable, Visit},
    message,
    repository::{self, Error},
};
use jiff::{SignedDuration, Timestamp};
use std::{collections::HashSet, sync::Arc, time::Duration};
use tokio_util::sync::CancellationToken;

const DAILY: &str = "THE DAILY UPKEEP";

/// Nothing more is to come of a batch that is deleted or transmitted, incomplete and not held, or extracted and not requestable.
fn finished() -> [Criteria; 3] {
    let all = Criteria::from(Selection::new(MailboxPattern::ALL, BidPattern::Any));
    [
        Criteria { any_of: Flags::DELETED | Flags::TRANSMITTED, ..all.clone() },
        Criteria { all_of: Flags::INCOMPLETE, none_of: Flags::HELD, ..all.clone() },
        Criteria { all_of: Flags::EXTRACTED, none_of: Flags::REQUESTABLE, ..all },
    ]
}

impl Operator {
    /// Runs until a shutdown begins.
    pub async fn keep_house(self: Arc<Self>) {
        if let Some(online) = &self.online {
            let draining = &online.shutdown.draining;
            let all = async { tokio::join!(self.retry_deallocations(), self.tidy_daily(draining), self.watch_held()) };
            draining.run_until_cancelled(all).await;
        }
    }

    /// One server does it for as long as it runs, so that each upload is reported once.
    async fn watch_held(&self) {
        let (mut told, mut turn) = (HashSet::new(), None);
        loop {
            let next = self.exchange.clock.sleep(Duration::from_mins(1));
            let reviewed = match self.exchange.repository.keep_turn(&mut turn, "held uploads").await {
                Ok(true) => self.exchange.review_held(&mut told).await,
                other => other.map(drop).map_err(Refusal::from),
            };
            match reviewed {
                Ok(()) | Err(Refusal::Storage(Error::Away { .. })) => {}
                Err(refusal) => {
                    self.exchange.console.say(message::storage_refused("THE REVIEW OF HELD UPLOADS", refusal))
                }
            }
            next.await;
        }
    }

    async fn tidy_daily(&self, draining: &CancellationToken) {
        let (clock, mut refreshes) = (&self.exchange.clock, self.exchange.refreshes());
        let (mut set_back, mut after) = (self.exchange.clock_set_back(), None);
        loop {
            let time = refreshes.borrow_and_update().operating.upkeep_time;
            let next = clock.next_time_of_day(time, after.take().unwrap_or(clock.now())).unwrap_or(Timestamp::MAX);
            tokio::select! {
                () = clock.sleep_until(next) => {}
                Ok(()) = refreshes.changed() => continue,
                Ok(()) = set_back.changed() => {
                    after = Some(*set_back.borrow());
                    continue;
                }
            }
            let due = [("retention".into(), next)];
            if self.exchange.take_times((Timetable::UPKEEP, DAILY), &due, next, draining).await != [true] {
                continue;
            }
            match self.tidy().await {
                Ok((0, 0)) => {}
                Ok((erased, freed)) => self.exchange.console.say(message::tidied(erased, freed)),
                Err(error) => self.exchange.console.say(message::storage_refused(DAILY, error)),
            }
        }
    }

    /// Returns how many batches were erased, and how many more bytes were freed.
    async fn tidy(&self) -> repository::Result<(usize, u64)> {
        let (repository, settings, now) =
            (&self.exchange.repository, self.exchange.settings(), self.exchange.clock.now());
        let ago =
            |days: u16| now.checked_sub(SignedDuration::from_hours(24 * i64::from(days))).unwrap_or(Timestamp::MIN);
        let (visit, mut erased, mut freed) =
            (Visit::new(self.exchange.clone(), Party::Operator("RETENTION".into())), 0, 0);
        self.exchange.prune_doubts(|_| true).await?;
        let restorable = self.exchange.sweep_recent().await?;
        if let Some(limit) = settings.operating.batch_days.map(ago) {
            let is_old = |batch: &Batch| {
                batch.sent.unwrap_or(batch.created).max(batch.created) < limit && !restorable.contains(&batch.arrival)
            };
            let mut pages = repository.pages(Selection::new(MailboxPattern::ALL, BidPattern::Any));
            while let Some(page) = pages.next().await? {
                let old = Vec::from_iter(page.into_iter().filter(is_old));
                erased += self.erase_finished(&visit, old).await?;
            }
        }
        if let Some(limit) = settings.operating.log_days.map(ago) {
            freed += repository.erase_log(limit).await?;
        }
        Ok((erased, freed + repository.compact().await?))
    }

    /// Erases those of these batches that are finished, and returns their number. A batch in doubt is not, even if an
    /// earlier send flagged it `T`.
    async fn erase_finished(&self, visit: &Visit, old: Vec<Batch>) -> repository::Result<usize> {
        let (mut locked, free): (Vec<_>, Vec<_>) =
            old.into_iter().partition(|batch| batch.flags.has(Flags::NONTRANSMITTABLE));
        if !locked.is_empty() {
            let arrivals = HashSet::<_>::from_iter(locked.iter().map(|batch| batch.arrival));
            let concerned = |row: &DoubtRow| row.batches.iter().any(|arrival| arrivals.contains(arrival));
            let doubts = self.exchange.doubts(concerned, None, usize::MAX).await?;
            let doubted =
                HashSet::<_>::from_iter(doubts.iter().flat_map(|open| &open.batches).map(|batch| batch.arrival));
            locked.retain(|batch| !doubted.contains(&batch.arrival));
        }
        let mut erased = 0;
        // A free batch that has `N` by the time of its erasure has come into doubt meanwhile.
        for (batches, unless) in [(locked, Flags::NONE), (free, Flags::NONTRANSMITTABLE)] {
            for mut criteria in finished() {
                criteria.none_of = criteria.none_of | unless;
                let finished = Vec::from_iter(batches.iter().filter(|batch| criteria.admits(batch)).cloned());
                if !finished.is_empty() {
                    erased += visit.change(&finished, &criteria, Change::Erase).await?.done.len();
                }
            }
        }
        Ok(erased)
    }

    async fn retry_deallocations(&self) {
        loop {
            self.exchange.clock.sleep(self.exchange.settings().operating.retry_interval).await;
            let waiting = self.waiting_files.lock().clone();
            for (volume, utilities) in waiting {
                let outcome = self.deallocate(volume, Some(true), Some(utilities)).await;
                if self.waiting_files.lock().iter().all(|(file, _)| *file != volume) {
                    outcome
                        .unwrap_or_else(|refusal| vec![refusal])
                        .into_iter()
                        .for_each(|line| self.exchange.console.say(line));
                }
            }
        }
    }
}
