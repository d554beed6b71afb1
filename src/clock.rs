//! The time, and every wait that depends on it, behind one value that tests can replace.

use jiff::{SignedDuration, Timestamp, ZonedDateTime, civil::Time, tz::TimeZone};
use std::{
    sync::LazyLock,
    time::{Duration, Instant},
};

/// A time further ahead than this was read from a wrong clock, and not from a peer's that runs a little fast.
pub const FAR_AHEAD: SignedDuration = SignedDuration::from_hours(24);

/// How long ago `time` was. One that is far ahead counts as long past, or what it dates would never expire.
pub fn age(time: Timestamp, now: Timestamp) -> SignedDuration {
    Some(now.duration_since(time)).filter(|age| *age > -FAR_AHEAD).unwrap_or(SignedDuration::MAX)
}

#[derive(Debug, Clone)]
pub struct Clock {
    zone: TimeZone,
    #[cfg(test)]
    manual: Option<tokio::sync::watch::Sender<(Timestamp, Duration)>>,
    #[cfg(test)]
    skips_waits: bool,
}

impl Clock {
    pub fn system() -> Self {
        Self {
            zone: TimeZone::system(),
            #[cfg(test)]
            manual: None,
            #[cfg(test)]
            skips_waits: false,
        }
    }

    /// The same clock, read in `zone` if one is given.
    pub fn in_zone(mut self, zone: Option<TimeZone>) -> Self {
        self.zone = zone.unwrap_or(self.zone);
        self
    }

    pub fn zone(&self) -> &TimeZone {
        &self.zone
    }

    pub fn now(&self) -> Timestamp {
        #[cfg(test)]
        if let Some(manual) = &self.manual {
            return manual.borrow().0;
        }
        Timestamp::now()
    }

    /// The time since some fixed moment. Setting the system's time does not move it.
    pub fn elapsed(&self) -> Duration {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        #[cfg(test)]
        if let Some(manual) = &self.manual {
            return manual.borrow().1;
        }
        START.elapsed()
    }

    pub fn local(&self, at: Timestamp) -> ZonedDateTime {
        at.to_zoned_datetime(self.zone.clone())
    }

    pub fn local_now(&self) -> ZonedDateTime {
        self.local(self.now())
    }

    /// When the wall clock next shows `time`.
    pub fn next_time_of_day(&self, time: Time, after: Timestamp) -> Option<Timestamp> {
        let today = self.local(after).date();
        let days = [Ok(today), today.tomorrow()].into_iter().flatten();
        days.filter_map(|day| self.zone.to_timestamp(day.to_datetime(time)).ok()).find(|instant| *instant > after)
    }

    /// The time counts from the call, so a test cannot move the clock between a task's start and its time limit's.
    pub fn sleep(&self, time: Duration) -> impl Future<Output = ()> {
        #[cfg(test)]
        let manual = self.manual.as_ref().map(|manual| (manual, self.elapsed() + time));
        #[cfg(test)]
        if self.skips_waits {
            self.advance(time.as_secs());
        }
        let real = tokio::time::sleep(time);
        async move {
            #[cfg(test)]
            if let Some((manual, until)) = manual {
                manual.subscribe().wait_for(|(_, elapsed)| *elapsed >= until).await.unwrap();
                return;
            }
            real.await;
        }
    }

    /// Waits for a time of day. It looks again every few seconds, since the system's time can be set.
    pub async fn sleep_until(&self, at: Timestamp) {
        while let Ok(left) = Duration::try_from(at.duration_since(self.now()))
            && !left.is_zero()
        {
            self.sleep(left.min(Duration::from_secs(10))).await;
        }
    }

    /// The result of `work`, or `None` if `limit` passes first.
    pub async fn within<T>(&self, limit: Option<Duration>, work: impl Future<Output = T>) -> Option<T> {
        let Some(limit) = limit else { return Some(work.await) };
        tokio::select! {
            biased;
            result = work => Some(result),
            () = self.sleep(limit) => None,
        }
    }
}

#[cfg(test)]
impl Clock {
    /// A clock that stands at `start`, in UTC, until it is advanced.
    pub fn manual(start: &str) -> Self {
        let start: Timestamp = start.parse().unwrap();
        let elapsed = start.duration_since(Timestamp::UNIX_EPOCH).unsigned_abs();
        Self {
            zone: TimeZone::UTC,
            manual: Some(tokio::sync::watch::Sender::new((start, elapsed))),
            skips_waits: false,
        }
    }

    /// The same, but each wait moves it to the wait's end.
    pub fn skipping(start: &str) -> Self {
        Self { skips_waits: true, ..Self::manual(start) }
    }

    pub fn advance(&self, seconds: u64) {
        let (manual, time) = (self.manual.as_ref().unwrap(), Duration::from_secs(seconds));
        manual.send_modify(|(now, elapsed)| (*now, *elapsed) = (now.checked_add(time).unwrap(), *elapsed + time));
    }

    /// As when the system's time is set: no time passes.
    pub fn set(&self, time: &str) {
        self.manual.as_ref().unwrap().send_modify(|(now, _)| *now = time.parse().unwrap());
    }
}
