//! Reading parts of the activity log: what is new, or what is latest.

use super::{
    Activity, Repository, Result,
    files::HEADER,
    frames::{self, Position},
    log::{LogFile, LogRequest},
};
use std::{fmt, str::FromStr};

/// A place between two records of the log.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct LogMark(Position);

impl LogMark {
    pub const END: Self = Self(Position { file: u32::MAX, offset: 0 });
}

impl fmt::Display for LogMark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", u64::from(self.0.file) << 32 | u64::from(self.0.offset))
    }
}

impl FromStr for LogMark {
    type Err = std::num::ParseIntError;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse().map(|both: u64| Self(Position { file: (both >> 32) as u32, offset: both as u32 }))
    }
}

/// Some of one log file's records, oldest first, each with the mark before it.
pub struct Excerpt {
    pub records: Vec<(LogMark, Activity)>,
    /// Where the file begins, and the time of its first record.
    pub start: (LogMark, Option<jiff::Timestamp>),
}

impl LogFile {
    fn frames(&self, from: u32) -> frames::Scan<'_> {
        let offset = from.max(HEADER as u32);
        frames::scan(
            self.bytes.get(offset as usize..).unwrap_or_default(),
            Position { file: self.number, offset },
            true,
        )
    }
}

fn record(frame: &frames::Frame) -> Option<Activity> {
    serde_json::from_slice(frame.payload).ok()
}

impl Repository {
    /// The mark that has this many of the latest files after it.
    pub async fn log_mark(&self, files: usize) -> LogMark {
        let file = self.run(move |store| store.log.lock().numbers().rev().take(files).last()).await;
        LogMark(Position::first_in(file.unwrap_or(1)))
    }

    /// The next records after a mark, from one file, and the mark after them. `None` is the end.
    pub async fn log_after(&self, LogMark(from): LogMark) -> Result<Option<(Vec<Activity>, LogMark)>> {
        self.ask_log_writer(LogRequest::Flush).await;
        self.run(move |store| {
            let mut after = from.file.saturating_sub(1);
            while let Some(file) = store.log_file(after)? {
                let scan = file.frames(if file.number == from.file { from.offset } else { 0 });
                if let Some(last) = scan.frames.last() {
                    return Ok(Some((scan.frames.iter().filter_map(record).collect(), LogMark(last.place.end()))));
                }
                after = file.number;
            }
            Ok(None)
        })
        .await
    }

    /// The records just before a mark, from one file. Those whose JSON lacks `hint` are passed over unread.
    pub async fn log_before(&self, LogMark(end): LogMark, hint: String) -> Result<Option<Excerpt>> {
        self.ask_log_writer(LogRequest::Flush).await;
        self.run(move |store| {
            let number = store.log.lock().numbers().rfind(|number| Position::first_in(*number) < end);
            let Some(file) = number.map(|number| store.log_file(number - 1)).transpose()?.flatten() else {
                return Ok(None);
            };
            let (scan, hint) = (file.frames(0), memchr::memmem::Finder::new(&hint));
            let wanted =
                scan.frames.iter().filter(|frame| frame.place.start < end && hint.find(frame.payload).is_some());
            Ok(Some(Excerpt {
                records: wanted.filter_map(|frame| Some((LogMark(frame.place.start), record(frame)?))).collect(),
                start: (
                    LogMark(Position::first_in(number.unwrap_or(0))),
                    scan.frames.iter().find_map(record).map(|first| first.time),
                ),
            }))
        })
        .await
    }
}
