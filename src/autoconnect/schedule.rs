//! Firing lists by TIME= and their calendars.
//!
//! Each time of each day is one instant, so one that daylight saving skips or repeats runs once. The
//! instants that have been fired are kept in the repository, so neither a restart nor a peer repeats
//! a run, and none is missed in silence.

use super::{AutoConnect, Order, Start};
use crate::{
    exchange::Timetable,
    message::{self, Failure},
    odf::List,
    repository::{Error, Kind, Result},
};
use jiff::{Timestamp, tz::TimeZone};
use std::{iter::successors, sync::Arc, time::Duration};
use tokio::sync::watch::Receiver;

/// Where releases before the timetable kept its `through`.
const FIRED_THROUGH: &str = "schedule";
const SUBJECT: &str = "THE SCHEDULE";
/// A time this recent is not yet missed if there are peers, whose clocks may be behind.
const RECENT: Duration = Duration::from_secs(30);
/// How long a server that has no thread leaves a time to its peers.
const DEFERENCE: Duration = Duration::from_secs(5);
const MAX_COUNTED: usize = 100_000;
/// A calendar that has only 02/29 comes round within eight years.
const HORIZON_DAYS: usize = 8 * 366;

/// The list's first run after `after`.
fn next_run(list: &List, zone: &TimeZone, after: Timestamp) -> Option<Timestamp> {
    list.times.first()?;
    // A skipped time moves forward, perhaps into the next day.
    let first_day = zone.to_datetime(after).date().yesterday().ok();
    let days = successors(first_day, |day| day.tomorrow().ok()).take(HORIZON_DAYS);
    days.filter(|day| list.calendar.includes(*day)).find_map(|day| {
        let instants = list.times.iter().filter_map(|time| zone.to_timestamp(day.to_datetime(*time)).ok());
        instants.filter(|instant| *instant > after).min()
    })
}

impl AutoConnect {
    /// The runs after `after`, up to and with `through`.
    pub fn runs_between<'a>(
        &'a self,
        list: &'a List,
        after: Timestamp,
        through: Timestamp,
    ) -> impl Iterator<Item = Timestamp> {
        let next = |after: &Timestamp| next_run(list, self.exchange.clock.zone(), *after);
        successors(next(&after), next).take_while(move |run| *run <= through)
    }

    fn complain(&self, error: Error) {
        if !matches!(error, Error::Away { .. }) {
            self.exchange.console.say(message::storage_refused(SUBJECT, error));
        }
    }

    /// So that a time added to the ODF before the next start does not count as missed.
    async fn passed(&self, through: Timestamp) {
        let pass = |table: &mut Timetable| table.pass(through, self.exchange.clock.now());
        self.exchange.repository.change_note(Timetable::LISTS, pass).await.unwrap_or_else(|error| self.complain(error));
    }

    /// Reports the times missed while every server was down, and returns the instant to go on from. It fails only
    /// while the repository is away.
    pub async fn resume_schedule(&self) -> Result<Timestamp> {
        let (exchange, repository, now) = (&self.exchange, &self.exchange.repository, self.exchange.clock.now());
        let until = if repository.is_alone().await { now } else { now.checked_sub(RECENT).unwrap_or(now) };
        // Whoever marks a time as missed reports it, and no peer then makes it up.
        let (settings, mut missed, mut through) = (exchange.settings(), Vec::new(), now);
        let resume = async {
            let earlier = repository.note(FIRED_THROUGH.into()).await?.and_then(|text| text.parse().ok());
            let pass = |table: &mut Timetable| {
                let since = *table.through.get_or_insert(earlier.unwrap_or(now));
                let last = |list| self.runs_between(list, since, until).take(MAX_COUNTED).enumerate().last();
                missed = Vec::from_iter(settings.lists.iter().filter_map(|list| Some((&list.name, last(list)?))));
                table.pass(until, now);
                missed.iter().for_each(|(list, (_, last))| table.mark(list.as_str(), *last));
                through = table.through.unwrap_or(until);
            };
            repository.change_note(Timetable::LISTS, pass).await
        };
        match resume.await {
            Err(away @ Error::Away { .. }) => return Err(away),
            result => result.unwrap_or_else(|error| self.complain(error)),
        }
        for (list, (before, last)) in missed {
            let time = exchange.clock.local(last).strftime("%Y-%m-%d %H:%M").to_string();
            exchange.console.say(message::time_missed(list, &time, before + 1));
            self.record(Kind::AcSummary, list, Failure::INTERRUPTED, format!("the server was down at {time}"));
        }
        Ok(through)
    }

    /// Fires lists until a shutdown begins.
    pub async fn follow_schedule(self: Arc<Self>, resumed: Result<Timestamp>, mut set_back: Receiver<Timestamp>) {
        let (clock, mut refreshes) = (&self.exchange.clock, self.exchange.refreshes());
        let resumed = match resumed {
            Err(_) => self.exchange.repository.outlast(&self.shutdown.draining, || self.resume_schedule()).await,
            resumed => resumed,
        };
        let Ok(mut through) = resumed else { return };
        loop {
            let settings = refreshes.borrow_and_update().clone();
            let lists = &settings.lists;
            let next =
                lists.iter().filter_map(|list| next_run(list, clock.zone(), through)).min().unwrap_or(Timestamp::MAX);
            tokio::select! {
                biased;
                () = self.shutdown.draining.cancelled() => {
                    if let now = clock.now() && now < next {
                        self.passed(now).await;
                    }
                    return;
                }
                // The timetable keeps a time from firing twice.
                Ok(()) = set_back.changed() => {
                    through = through.min(*set_back.borrow());
                    continue;
                }
                () = clock.sleep_until(next) => {}
                // A time that has just been added, and lies in the past, is not made up.
                _ = refreshes.changed() => if let now = clock.now() && now < next {
                    through = through.max(now);
                    self.passed(now).await;
                    continue;
                }
            }
            let now = clock.now().max(next);
            if !self.fire(lists, through, now).await {
                return;
            }
            through = now;
        }
    }

    /// Starts those lists that are due and that no peer has taken. Tells whether the schedule goes on.
    async fn fire(self: &Arc<Self>, lists: &[Arc<List>], after: Timestamp, through: Timestamp) -> bool {
        let (exchange, draining) = (&self.exchange, &self.shutdown.draining);
        let latest = |list: &Arc<List>| self.runs_between(list, after, through).take(MAX_COUNTED).last();
        let (lists, due): (Vec<_>, Vec<_>) =
            lists.iter().filter_map(|list| Some((list, (list.name.to_string(), latest(list)?)))).unzip();
        let has_thread = self.free_thread(&self.active.borrow()).is_some();
        if !has_thread && !exchange.repository.is_alone().await {
            draining.run_until_cancelled(exchange.clock.sleep(DEFERENCE)).await;
        }
        if draining.is_cancelled() {
            return false;
        }
        let won = exchange.take_times((Timetable::LISTS, SUBJECT), &due, through, draining).await;
        for (list, _) in lists.into_iter().zip(won).filter(|(_, is_ours)| *is_ours) {
            let start = || self.start(list, Order { list: list.name.clone(), overrides: Default::default() }, None);
            exchange.console.say(match exchange.repository.outlast(draining, start).await {
                Ok(Start::Begun) => continue,
                Ok(Start::Queued(obstacle)) => message::list_queued(&list.name, obstacle),
                Ok(Start::Refused(obstacle)) => message::list_not_started(&list.name, obstacle),
                Ok(Start::Disabled) => message::timed_start_disabled(&list.name),
                Err(error) => message::list_not_started(&list.name, error),
            });
        }
        // A time that was given up must not be passed over as the server stops.
        !draining.is_cancelled()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::odf::Calendar;
    use jiff::civil::{Weekday, time};

    fn runs(times: &[(i8, i8)], calendar: Calendar, after: &str, count: usize) -> Vec<String> {
        let times = times.iter().map(|(hour, minute)| time(*hour, *minute, 0, 0)).collect();
        let list = List {
            name: "L".parse().unwrap(),
            times,
            calendar,
            retries: 0,
            retry_delay: Default::default(),
            queueing: crate::odf::Queueing::No,
            sessions: 1,
            entries: vec![],
        };
        let new_york = TimeZone::posix("EST5EDT,M3.2.0,M11.1.0").unwrap();
        let next = |after: &Timestamp| next_run(&list, &new_york, *after);
        successors(next(&after.parse().unwrap()), next)
            .take(count)
            .map(|run| run.strftime("%F %R").to_string())
            .collect()
    }

    #[test]
    fn a_skipped_or_repeated_time_runs_once() {
        let every_day = Calendar::default;
        assert_eq!(runs(&[(2, 30)], every_day(), "2026-03-08T00:00Z", 2), ["2026-03-08 07:30", "2026-03-09 06:30"]);
        assert_eq!(runs(&[(1, 30)], every_day(), "2026-11-01T00:00Z", 2), ["2026-11-01 05:30", "2026-11-02 06:30"]);
        // From inside the repeated hour, as after a restart at the second 01:10.
        assert_eq!(runs(&[(1, 30)], every_day(), "2026-11-01T06:10Z", 1), ["2026-11-02 06:30"]);
        assert_eq!(
            runs(&[(2, 30), (3, 0)], every_day(), "2026-03-08T00:00Z", 2),
            ["2026-03-08 07:00", "2026-03-08 07:30"]
        );
    }

    #[test]
    fn dates_override_days() {
        let calendar = Calendar {
            dates: vec![(12, 26)],
            except_dates: vec![(12, 25)],
            except_days: vec![Weekday::Saturday, Weekday::Sunday],
        };
        assert_eq!(
            runs(&[(8, 0)], calendar, "2026-12-24T00:00Z", 3),
            ["2026-12-24 13:00", "2026-12-26 13:00", "2026-12-28 13:00"]
        );
        let leap_day = Calendar {
            dates: vec![(2, 29)],
            except_days: Weekday::Monday.cycle_forward().take(7).collect(),
            ..Calendar::default()
        };
        assert_eq!(runs(&[(8, 0)], leap_day, "2026-01-01T00:00Z", 1), ["2028-02-29 13:00"]);
    }
}
