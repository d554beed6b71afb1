//! Which scheduled times have been taken, so that each fires on one server.
//!
//! Every server works the same instants out from its own settings, and waits for them by its own clock. The first to
//! mark an instant has it. Marks are by name, so a server that lacks a list cannot take its time from one that has it.

use super::Exchange;
use crate::{clock::FAR_AHEAD, message, repository::Error, site::random_text};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use tokio_util::sync::CancellationToken;

/// A mark is needed until every running server, even a paused one, has come past its time.
const REMEMBERED: SignedDuration = SignedDuration::from_hours(40 * 24);

/// Kept in a note, as JSON.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Timetable {
    /// Some server has dealt with all its times up to this.
    pub through: Option<Timestamp>,
    marks: BTreeMap<String, Timestamp>,
    /// The marks as they were before the clock was set far back, in case that was the mistake.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    set_aside: BTreeMap<String, Timestamp>,
    /// The latest takings, so that a server whose answer was lost knows its own.
    takers: Vec<String>,
}

fn raise(marks: &mut BTreeMap<String, Timestamp>, name: &str, time: Timestamp) {
    marks.entry(name.into()).and_modify(|mark| *mark = time.max(*mark)).or_insert(time);
}

impl Timetable {
    pub const LISTS: &str = "timetable/lists";
    pub const RULES: &str = "timetable/rules";
    pub const UPKEEP: &str = "timetable/upkeep";
    pub(super) const KEYS: [&str; 3] = [Self::LISTS, Self::RULES, Self::UPKEEP];
    const TAKERS: usize = 32;

    /// The times after this one can be taken again.
    pub(super) fn rewind(&mut self, to: Timestamp) {
        self.through = self.through.min(Some(to));
        for (name, mark) in self.marks.iter_mut().filter(|(_, mark)| **mark > to) {
            raise(&mut self.set_aside, name, std::mem::replace(mark, to));
        }
    }

    /// The clock has jumped ahead, and what had fired before it was set back is not made up.
    pub(super) fn restore(&mut self, now: Timestamp) {
        let passed = Vec::from_iter(self.set_aside.extract_if(.., |_, fired| *fired <= now));
        passed.iter().for_each(|(name, fired)| self.mark(name, *fired));
    }

    /// Notes that this server has dealt with its times up to `through`, and forgets what no longer counts.
    pub fn pass(&mut self, through: Timestamp, now: Timestamp) {
        let is_credible = |time: &Timestamp| time.duration_since(now) < FAR_AHEAD;
        self.through = self.through.filter(is_credible).max(Some(through));
        self.marks.retain(|_, time| is_credible(time) && now.duration_since(*time) < REMEMBERED);
    }

    /// No server fires this time, or an earlier one of this name, from now on.
    pub fn mark(&mut self, name: &str, time: Timestamp) {
        raise(&mut self.marks, name, time);
    }

    /// Tells for each of these times whether it was still to be had.
    fn take(&mut self, due: &[(String, Timestamp)], through: Timestamp, now: Timestamp, taker: &str) -> Vec<bool> {
        let is_taken = |(name, time): &(String, Timestamp)| {
            self.marks.get(name).is_some_and(|mark| mark >= time && mark.duration_since(now) < FAR_AHEAD)
        };
        let won = Vec::from_iter(due.iter().map(|one| !is_taken(one)));
        if won.contains(&true) {
            self.pass(through, now);
            due.iter().for_each(|(name, time)| self.mark(name, *time));
            self.takers.insert(0, taker.into());
            self.takers.truncate(Self::TAKERS);
        }
        won
    }
}

impl Exchange {
    /// Tells for each name and time in `due` whether this server is to fire it; it has no others up to `through`.
    /// It waits out an outage, until `give_up`. `subject` names the timetable on the console.
    pub async fn take_times(
        &self,
        (key, subject): (&str, &str),
        due: &[(String, Timestamp)],
        through: Timestamp,
        give_up: &CancellationToken,
    ) -> Vec<bool> {
        let (repository, taker, mut won, mut has_said) = (&self.repository, random_text(12), Vec::new(), false);
        self.look_at_clock().await;
        loop {
            let take = |table: &mut Timetable| {
                if !table.takers.contains(&taker) {
                    won = table.take(due, through, self.clock.now(), &taker);
                }
            };
            match repository.change_note(key, take).await {
                Ok(()) => return won,
                Err(Error::Away { .. }) => {}
                Err(error) => {
                    if !std::mem::replace(&mut has_said, true) {
                        self.console.say(message::storage_refused(subject, error));
                    }
                    // A full disk does not keep a lone server from sending, or from erasing.
                    if repository.is_alone().await {
                        return if won.is_empty() { vec![true; due.len()] } else { won };
                    }
                }
            }
            if !repository.rest(give_up).await {
                return vec![false; due.len()];
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(time: &str) -> Timestamp {
        format!("2026-01-{time}Z").parse().unwrap()
    }

    fn take(table: &mut Timetable, due: &[(&str, &str)], now: &str) -> Vec<bool> {
        table.take(&Vec::from_iter(due.iter().map(|(name, time)| (name.to_string(), at(time)))), at(now), at(now), "")
    }

    #[test]
    fn a_time_is_taken_once_whatever_the_clocks_and_the_lists_of_the_servers() {
        let (table, eight) = (&mut Timetable::default(), "05T08:00");
        assert_eq!(take(table, &[("A", eight), ("A", eight)], "05T08:00:09"), [true, true]);
        assert_eq!(take(table, &[("A", eight), ("B", eight)], eight), [false, true]);
        assert_eq!(take(table, &[("A", "05T08:01")], "05T08:01"), [true]);
        // From a server that was paused.
        assert_eq!(take(table, &[("A", eight), ("B", eight)], "07T00:00"), [false, false]);
        assert_eq!(table.through, Some(at("05T08:01")));
    }

    #[test]
    fn a_clock_that_was_far_ahead_stops_no_time() {
        let table = &mut Timetable::default();
        take(table, &[("A", "20T08:00")], "20T08:00");
        assert_eq!(take(table, &[("A", "05T08:00")], "05T08:00"), [true]);
        assert_eq!(take(table, &[("A", "05T08:00")], "05T08:00"), [false]);
        assert_eq!(table.through, Some(at("05T08:00")));
    }
}
