//! Reading parts of the activity log: what is new, or what is latest.

use super::{
    Activity, Embedded, Excerpt, LogMark, Result,
    files::HEADER,
    frames::{self, Position},
    log::{LogFile, LogRequest},
};

impl From<Position> for LogMark {
    fn from(Position { file, offset }: Position) -> Self {
        Self(u64::from(file) << 32 | u64::from(offset))
    }
}

impl From<LogMark> for Position {
    fn from(LogMark(both): LogMark) -> Self {
        Self { file: (both >> 32) as u32, offset: both as u32 }
    }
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

impl Embedded {
    pub async fn log_mark(&self, files: usize) -> LogMark {
        let file = self.run(move |store| store.log.lock().numbers().rev().take(files).last()).await;
        Position::first_in(file.unwrap_or(1)).into()
    }

    pub async fn log_after(&self, from: LogMark) -> Result<Option<(Vec<Activity>, LogMark)>> {
        let from = Position::from(from);
        self.ask_log_writer(LogRequest::Flush).await;
        self.run(move |store| {
            let mut after = from.file.saturating_sub(1);
            while let Some(file) = store.log_file(after)? {
                let scan = file.frames(if file.number == from.file { from.offset } else { 0 });
                if let Some(last) = scan.frames.last() {
                    return Ok(Some((scan.frames.iter().filter_map(record).collect(), last.place.end().into())));
                }
                after = file.number;
            }
            Ok(None)
        })
        .await
    }

    pub async fn log_before(&self, end: LogMark, hint: String) -> Result<Option<Excerpt>> {
        let end = Position::from(end);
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
                records: wanted.filter_map(|frame| Some((frame.place.start.into(), record(frame)?))).collect(),
                start: (
                    Position::first_in(number.unwrap_or(0)).into(),
                    scan.frames.iter().find_map(record).map(|first| first.time),
                ),
            }))
        })
        .await
    }
}
