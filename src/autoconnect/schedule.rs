//! Firing lists by TIME= and their calendars.
//!
//! Each time of each day is one instant, so one that daylight saving skips or repeats runs once. The
//! instant up to which lists have been fired is kept in the repository, so a restart neither repeats
//! a run nor misses one in silence.

use super::{AutoConnect, Order, Start};
use crate::{
    message::{self, Failure},
    odf::List,
    repository::Kind,
};
use jiff::{Timestamp, tz::TimeZone};
use std::{iter::successors, sync::Arc};

const FIRED_THROUGH: &str = "schedule";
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

    async fn fired(&self, through: Timestamp) {
        if let Err(error) = self.keep(FIRED_THROUGH, through.to_string()).await {
            self.exchange.console.say(message::storage_refused("THE SCHEDULE", error));
        }
    }

    /// Reports the times missed while the server was down, and returns the instant to go on from.
    pub async fn resume_schedule(&self) -> Timestamp {
        let (exchange, now) = (&self.exchange, self.exchange.clock.now());
        let kept = exchange.repository.note(FIRED_THROUGH.into()).await.ok().flatten();
        let through = kept.and_then(|text| text.parse().ok()).unwrap_or(now);
        for list in &exchange.settings().lists {
            if let Some((before, last)) = self.runs_between(list, through, now).take(100_000).enumerate().last() {
                let time = exchange.clock.local(last).strftime("%Y-%m-%d %H:%M").to_string();
                exchange.console.say(message::time_missed(&list.name, &time, before + 1));
                self.record(
                    Kind::AcSummary,
                    &list.name,
                    Failure::INTERRUPTED,
                    format!("the server was down at {time}"),
                );
            }
        }
        // A clock set back a little must not repeat runs. One that was far ahead must not stop them.
        let through = if (0..24).contains(&through.duration_since(now).as_hours()) { through.max(now) } else { now };
        self.fired(through).await;
        through
    }

    /// Fires lists until a shutdown begins.
    pub async fn follow_schedule(self: Arc<Self>, mut through: Timestamp) {
        let (clock, mut refreshes) = (&self.exchange.clock, self.exchange.refreshes());
        loop {
            let settings = refreshes.borrow_and_update().clone();
            let lists = &settings.lists;
            let next =
                lists.iter().filter_map(|list| next_run(list, clock.zone(), through)).min().unwrap_or(Timestamp::MAX);
            tokio::select! {
                biased;
                () = self.shutdown.draining.cancelled() => {
                    // So that a time added to the ODF before the next start does not count as missed.
                    let now = clock.now();
                    return self.fired(if now < next { now.max(through) } else { through }).await;
                }
                () = clock.sleep_until(next) => {}
                // A time that has just been added, and lies in the past, is not made up.
                _ = refreshes.changed() => if let now = clock.now() && now < next {
                    through = through.max(now);
                    continue;
                }
            }
            let (after, now) = (through, clock.now().max(next));
            through = now;
            self.fired(through).await;
            for list in lists.iter().filter(|list| self.runs_between(list, after, now).next().is_some()) {
                let order = Order { list: list.name.clone(), overrides: Default::default() };
                self.exchange.console.say(match self.start(list, order, None).await {
                    Ok(Start::Begun) => continue,
                    Ok(Start::Queued(obstacle)) => message::list_queued(&list.name, obstacle),
                    Ok(Start::Refused(obstacle)) => message::list_not_started(&list.name, obstacle),
                    Ok(Start::Disabled) => message::timed_start_disabled(&list.name),
                    Err(error) => message::list_not_started(&list.name, error),
                });
            }
        }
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
