//! What a migration needs of the embedded repository. Nothing else is running meanwhile.

use super::{
    Config, Embedded, Error, LogMark, Reader, RealDisk, Result,
    entry::{Checkpoint, Entry},
    files::Files,
    frames::Position,
    segment,
};
use crate::{
    batch::Arrival,
    message::Console,
    repository::migration::{Counters, Standing},
};
use std::{path::Path, sync::Arc};

/// The file that holds the standing, unless that is `Live`.
const STANDING: &str = "standing";

fn standing(files: &Files) -> Result<Standing> {
    let path = files.root.join(STANDING);
    match files.size(&path)? {
        Some(_) => serde_json::from_slice(&files.read(&path)?).map_err(|_| Error::Damaged { path, offset: 0 }),
        None => Ok(Standing::Live),
    }
}

/// Whether this folder holds batch data that has not been migrated.
pub fn is_left_behind(root: &Path) -> Result<bool> {
    let files = Files::new(Arc::new(RealDisk), root.into(), Console::new(drop));
    let mut data = false;
    for vbq in segment::vbqs() {
        data |= !files.list(&segment::folder(root, vbq))?.is_empty();
    }
    Ok(data && standing(&files)? == Standing::Live)
}

impl Config {
    pub(in crate::repository) fn standing(&self) -> Result<Standing> {
        standing(&Files::new(self.disk.clone(), self.root.clone(), self.console.clone()))
    }
}

impl Embedded {
    pub async fn set_standing(&self, standing: Standing) -> Result<()> {
        self.turn_log_over().await?;
        self.run(move |store| {
            store.journal.sync()?;
            let path = store.files.root.join(STANDING);
            match standing {
                Standing::Live => store.files.remove(&path),
                _ => store.files.replace(&path, &serde_json::to_vec(&standing).unwrap_or_default()),
            }
        })
        .await
    }

    pub async fn counters(&self) -> Result<Counters> {
        let totals = self.store.state.lock().totals.clone();
        // A batch whose record is lost must not be left behind without a word.
        if totals.records_lost || !self.store.reported.lock().is_empty() {
            return Err(Error::NeedsRepair);
        }
        Ok(Counters {
            next_arrival: totals.next_arrival,
            last_number: totals.last_number,
            rollovers: totals.rollovers,
            volumes: totals.volumes,
            doubt_before: totals.doubt_before,
        })
    }

    pub async fn set_counters(&self, counters: Counters) -> Result<()> {
        let Counters { next_arrival, last_number, rollovers, volumes, doubt_before } = counters;
        self.run(move |store| {
            let _upkeep = store.upkeep.lock();
            let first_file = store.state.lock().totals.first_file();
            let checkpoint = Entry::Checkpoint(Checkpoint { first_file, next_arrival, last_number, rollovers });
            store.commit(&[Entry::Volumes(volumes), Entry::DoubtBefore(doubt_before), checkpoint])
        })
        .await
    }

    pub async fn reader_of(&self, arrival: Arrival) -> Result<Option<Reader>> {
        let record = self.run(move |store| store.record(arrival)).await?;
        Ok(record.map(|record| Reader::of(&self.store, &record)))
    }

    /// A mark after every record so far, at which the log can be cut.
    pub async fn log_end(&self) -> Result<LogMark> {
        self.turn_log_over().await?;
        Ok(self.log_mark(1).await)
    }

    pub async fn cut_log(&self, from: LogMark) -> Result<()> {
        // The new, empty file stays, so that the numbers go on.
        self.turn_log_over().await?;
        self.run(move |store| {
            let mut after = Position::from(from).file.saturating_sub(1);
            while let Some(file) = store.log_file(after)?.filter(|file| !file.current) {
                store.remove_log_file(&file)?;
                after = file.number;
            }
            Ok(())
        })
        .await
    }
}
