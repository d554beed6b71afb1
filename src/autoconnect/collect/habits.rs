//! What a partner's server has been seen to do. Until it is seen, the worst is assumed. No I/O.
//!
//! These only spare work, such as a second read. They are kept between calls, as JSON.

use crate::transport::Metadata;
use jiff::{civil::DateTime, tz::TimeZone};
use serde::{Deserialize, Serialize};

const DAY: i64 = 24 * 3600;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Habits {
    /// Where the server was. They do not hold for another.
    pub address: String,
    /// A file was still there, and the same, after it had been read.
    pub has_kept: bool,
    /// A file was gone after it had been read.
    pub has_handed_out: bool,
    /// A file had just the size that was given for it.
    pub has_told_a_size: bool,
    /// One delete removed several files of one name.
    pub deletes_namesakes: bool,
    /// A file changed, and its time did not.
    pub hides_changes: bool,
    /// The first time that it gave, and whether it has given another.
    first_time: Option<String>,
    has_other_times: bool,
    /// The smallest step of its times that has shown, in seconds.
    time_step: Option<i64>,
}

/// Gateways that know no time give 1970 or 1980.
fn real_time(metadata: &Metadata) -> Option<&str> {
    metadata.modified.as_deref()?.get(..14).filter(|time| time.is_ascii() && *time > "1981")
}

impl Habits {
    pub fn keeps_files(&self) -> bool {
        self.has_kept && !self.has_handed_out
    }

    /// Only a file's time counts. What has no size may be a folder.
    pub fn note_time(&mut self, metadata: &Metadata) {
        let Some(time) = real_time(metadata).filter(|_| metadata.size.is_some_and(|size| size > 0)) else { return };
        self.has_other_times |= self.first_time.get_or_insert_with(|| time.into()) != time;
        let step = match (&time[8..12], &time[12..]) {
            ("0000", "00") => DAY,
            (_, "00") => 60,
            _ => 2,
        };
        self.time_step = Some(self.time_step.map_or(step, |known| known.min(step)));
    }

    /// Whether this time would move if its file changed.
    pub fn trusts_time(&self, metadata: &Metadata) -> bool {
        self.has_other_times && !self.hides_changes && real_time(metadata).is_some()
    }

    /// Whether this time was about the present when it was first seen, in any time zone. A constant one seldom is.
    pub fn seems_live(&self, metadata: &Metadata, first_seen: i64) -> bool {
        let time = real_time(metadata).and_then(|time| DateTime::strptime("%Y%m%d%H%M%S", time).ok());
        let second = time.and_then(|time| TimeZone::UTC.to_timestamp(time).ok()).map(|time| time.as_second());
        !self.hides_changes && second.is_some_and(|second| (first_seen - second).abs() < 2 * DAY)
    }

    /// For how many seconds a file can go on changing under one time.
    pub fn time_step(&self) -> i64 {
        self.time_step.unwrap_or(DAY)
    }
}
