//! The flags that choose batches, and times as operators write them.

use super::{Error, Result};
use crate::{
    batch::{BidPattern, Criteria, Flags, MailboxPattern, Numbers, Selection, Status, VbqId},
    clock::Clock,
};
use clap::Args;
use jiff::{
    Span, Timestamp,
    civil::{Date, DateTime, Time},
};
use std::str::FromStr;

/// A day, and perhaps a minute of it, in the site's time zone.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Moment(pub Day, pub Option<Time>);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Day {
    On(Date),
    Ago(u16),
}

impl FromStr for Moment {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let moment = match text {
            "today" => Some(Self(Day::Ago(0), None)),
            "yesterday" => Some(Self(Day::Ago(1), None)),
            _ if text.len() == 10 => text.parse().ok().map(|date| Self(Day::On(date), None)),
            _ if text.len() == 16 => text.parse().ok().map(|at: DateTime| Self(Day::On(at.date()), Some(at.time()))),
            _ => None,
        };
        moment.ok_or("write 2026-01-31, 2026-01-31T14:30, today or yesterday")
    }
}

#[derive(Args, Default, PartialEq)]
pub struct Period {
    /// Not before this day or minute: 2026-01-31, 2026-01-31T14:30, today or yesterday
    #[arg(long, value_name = "WHEN")]
    pub from: Option<Moment>,
    /// Not after this day or minute
    #[arg(long, value_name = "WHEN")]
    pub to: Option<Moment>,
}

impl Period {
    /// Its first instant and its last.
    pub fn bounds(&self, clock: &Clock) -> Result<(Option<Timestamp>, Option<Timestamp>)> {
        let instant = |Moment(day, time), rest: Time| {
            let date = match day {
                Day::On(date) => date,
                Day::Ago(days) => clock.local_now().date().checked_sub(Span::new().days(days))?,
            };
            let time = time.map_or(Ok(rest), |time| {
                Time::new(time.hour(), time.minute(), rest.second(), rest.subsec_nanosecond())
            })?;
            clock.zone().to_timestamp(date.to_datetime(time))
        };
        let [from, to] = [(self.from, Time::MIN), (self.to, Time::MAX)].map(|(moment, rest)| {
            moment.map(|moment| instant(moment, rest)).transpose().map_err(|error| Error::Said(error.to_string()))
        });
        match (from?, to?) {
            (Some(from), Some(to)) if from > to => Err(Error::Said("the period ends before it begins".into())),
            bounds => Ok(bounds),
        }
    }
}

#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Choosing batches")]
pub struct Selector {
    /// The mailbox; it may end in *
    #[arg(long, value_name = "MAILBOX")]
    pub id: Option<MailboxPattern>,
    /// The batch ID, exactly; or, if no batch has that ID, a pattern with * ? [ ]
    #[arg(long, value_name = "TEXT", value_parser = batch_id)]
    pub bid: Option<BidPattern>,
    /// Batch numbers: 7, or 7-9,12
    #[arg(long, value_name = "N", value_delimiter = ',')]
    pub number: Vec<Numbers>,
    /// With all of these flags: letters, or words with commas between
    #[arg(long, value_name = "FLAGS")]
    pub status: Option<Status>,
    /// With any of these flags
    #[arg(long, value_name = "FLAGS")]
    pub any_status: Option<Status>,
    /// With none of these flags
    #[arg(long, value_name = "FLAGS")]
    pub not_status: Option<Status>,
    /// Made more than this many days ago
    #[arg(long, value_name = "DAYS")]
    pub older_than: Option<u16>,
    #[command(flatten)]
    pub period: Period,
    /// Made by this remote or operator
    #[arg(long, value_name = "NAME")]
    pub origin: Option<String>,
    /// In this batch queue
    #[arg(long, value_name = "N")]
    pub vbq: Option<VbqId>,
}

fn batch_id(text: &str) -> Result<BidPattern, std::convert::Infallible> {
    Ok(match text.contains(['*', '?', '[']) {
        true => BidPattern::NameOr(text.into(), Box::new(BidPattern::Wildcard(text.into()))),
        false => BidPattern::Exact(text.into()),
    })
}

impl Selector {
    pub fn criteria(self, clock: &Clock) -> Result<Criteria> {
        let (from, to) = self.period.bounds(clock)?;
        let age = self
            .older_than
            .and_then(|days| clock.now().checked_sub(jiff::SignedDuration::from_hours(24 * i64::from(days))).ok());
        let selection = Selection::new(self.id.unwrap_or(MailboxPattern::ALL), self.bid.unwrap_or_default());
        let selection = Selection { from, to: to.into_iter().chain(age).min(), origin: self.origin, ..selection };
        let [all_of, any_of, none_of] =
            [self.status, self.any_status, self.not_status].map(|status| status.map_or(Flags::NONE, |status| status.0));
        Ok(Criteria { all_of, any_of, none_of, vbq: self.vbq, ..selection.into() }.with_numbers(self.number))
    }

    pub fn is_given(&self) -> bool {
        *self != Self::default()
    }

    /// The same, for a command that must not take every batch by an oversight.
    pub fn required(self, clock: &Clock) -> Result<Criteria> {
        if self.is_given() {
            self.criteria(clock)
        } else {
            Err(Error::Said(crate::message::selector_missing().to_string()))
        }
    }
}
