//! Noticing that the system's time has been set, and deciding what that means for the times that have fired.
//!
//! After a small step back, no time fires twice. A large one, or one that undoes a step ahead, is a correction: what
//! fired by the wrong clock is forgotten, so that the schedule goes on from the new time.

use super::{Exchange, Timetable};
use crate::{clock::Clock, message, repository::Error};
use jiff::{SignedDuration, Timestamp};
use std::{sync::Arc, time::Duration};
use tokio::sync::watch;

const LOOK_EVERY: Duration = Duration::from_secs(1);
/// A smaller step is a time service's everyday work.
const NOTICED: SignedDuration = SignedDuration::from_secs(10);
/// As for cron, a step back of more than this is a correction.
const CORRECTION: SignedDuration = SignedDuration::from_hours(3);

/// The time of day, and the time that cannot be set, at one moment.
#[derive(Clone, Copy)]
struct Reading {
    time: Timestamp,
    elapsed: Duration,
}

impl Reading {
    fn of(clock: &Clock) -> Self {
        loop {
            let reading = Self { elapsed: clock.elapsed(), time: clock.now() };
            // Otherwise this thread was held up between the two.
            if clock.elapsed() - reading.elapsed < LOOK_EVERY {
                return reading;
            }
        }
    }

    /// What this reading's clock shows, or showed, at the moment of the other.
    fn at(self, other: Self) -> Timestamp {
        let moved = match other.elapsed.checked_sub(self.elapsed) {
            Some(later) => self.time.checked_add(later),
            None => self.time.checked_sub(self.elapsed - other.elapsed),
        };
        moved.unwrap_or(self.time)
    }
}

pub(super) struct ClockWatch {
    last: Reading,
    /// Where the latest step ahead ended.
    landed: Option<Timestamp>,
}

impl ClockWatch {
    pub fn new(clock: &Clock) -> Self {
        Self { last: Reading::of(clock), landed: None }
    }
}

impl Exchange {
    /// Tells of each later step back, with the earliest time that the clock can have shown since.
    pub fn clock_set_back(&self) -> watch::Receiver<Timestamp> {
        self.set_back.subscribe()
    }

    fn shown(&self, time: Timestamp) -> String {
        self.clock.local(time).strftime("%F %T").to_string()
    }

    async fn change_timetables(&self, change: impl Fn(&mut Timetable)) {
        for key in Timetable::KEYS {
            match self.repository.change_note(key, &change).await {
                Ok(()) | Err(Error::Away { .. }) => {}
                Err(error) => self.console.say(message::storage_refused("THE SCHEDULE", error)),
            }
        }
    }

    /// Deals with a clock that was set back while no server ran. Nothing may fire before this.
    pub async fn review_clock(&self) {
        self.look_at_clock().await;
        let (now, mut latest) = (self.clock.now(), None);
        for key in Timetable::KEYS {
            latest = latest.max(self.repository.json_note::<Timetable>(key).await.ok().and_then(|table| table.through));
        }
        let Some(latest) = latest.filter(|latest| latest.duration_since(now) >= NOTICED) else { return };
        if !self.repository.is_alone().await {
            self.console.say(message::clock_behind_peers(self.shown(now), self.shown(latest)));
        } else if latest.duration_since(now) > CORRECTION {
            self.change_timetables(|table| table.rewind(now)).await;
            self.console.say(message::clock_corrected(self.shown(latest), self.shown(now)));
        } else {
            self.console.say(message::clock_set_back(self.shown(latest), self.shown(now)));
        }
    }

    /// Never ends.
    pub async fn watch_clock(self: Arc<Self>) {
        loop {
            self.clock.sleep(LOOK_EVERY).await;
            self.look_at_clock().await;
        }
    }

    /// Deals with a step since the last look.
    pub(super) async fn look_at_clock(&self) {
        let mut watch = self.clock_watch.lock().await;
        let now = Reading::of(&self.clock);
        let last = std::mem::replace(&mut watch.last, now);
        let (expected, earliest) = (last.at(now), now.at(last));
        let step = now.time.duration_since(expected);
        if step >= NOTICED {
            watch.landed = Some(now.time);
            self.change_timetables(|table| table.restore(now.time)).await;
            self.console.say(message::clock_set_ahead(self.shown(expected), self.shown(now.time)));
        } else if -step >= NOTICED {
            let is_undone = watch.landed.take_if(|landed| now.time < *landed).is_some();
            let is_correction = is_undone || -step > CORRECTION;
            if is_correction {
                self.change_timetables(|table| table.rewind(earliest)).await;
            }
            self.set_back.send_replace(earliest);
            let (from, to) = (self.shown(expected), self.shown(now.time));
            self.console.say(match is_correction {
                true => message::clock_corrected(from, to),
                false => message::clock_set_back(from, to),
            });
        }
    }
}
