//! Mends what `verify` finds. Whatever might be someone's data is kept in `damaged/` first.

use super::{
    Embedded, Error, Progress, Result,
    entry::{Entry, Phase, Record},
    files::{At, DAMAGED, Kind},
    index::Summary,
    reclaim::{Contents, Orphan},
    segment::{self, Owner, unclaimed},
    store::{Store, owner},
};
use crate::batch::{Arrival, Flags};
use std::{collections::HashMap, path::Path};

impl Embedded {
    pub async fn repair(&self, progress: Progress) -> Result<Vec<String>> {
        self.turn_log_over().await?;
        self.run(|store| {
            let (_upkeep, mut actions) = (store.upkeep.lock(), Vec::new());
            store.go_on()?;
            store.repair_journal(&mut actions)?;
            store.repair_batches(progress, &mut actions)?;
            for path in store.shared_with_bad_headers()? {
                actions.push(store.repair_header(&path)?);
            }
            store.clear_orphans(&mut actions)?;
            store.repair_log(&mut actions)?;
            store.journal.sync().map(|()| actions)
        })
        .await
    }
}

impl Store {
    fn repair_journal(&self, actions: &mut Vec<String>) -> Result<()> {
        let (_, contents) = self.contents()?;
        if contents.is_whole() {
            return Ok(());
        }
        for damage in &contents.damage {
            actions.push(format!("{}; a copy is in {}", damage.error(), damage.set_aside(&self.files)?.display()));
        }
        for found in self.index.summaries() {
            let (arrival, summary) = found?;
            if let Err(Error::Damaged { .. }) = self.journal.read(summary.place) {
                self.rebuild_record(arrival, &summary, &contents, actions)?;
            }
        }
        for arrival in contents.batches.keys() {
            // The record of its erasure is among the damage.
            let mut state = self.state.lock();
            if self.index.summary(*arrival)?.is_none() {
                state.totals.records_lost = true;
                self.write(&mut state, &[Entry::Removed(*arrival)])?;
            }
        }
        if self.state.lock().totals.records_lost {
            self.clear_orphans(actions)?;
            self.keep_unclaimed_data(actions)?;
        }
        self.rewrite_journal(contents)?;
        actions.push("the journal was rewritten from its sound records".into());
        Ok(())
    }

    /// Puts a batch's record together from its last sound one and the index, or gives the batch up.
    fn rebuild_record(
        &self,
        arrival: Arrival,
        summary: &Summary,
        contents: &Contents,
        actions: &mut Vec<String>,
    ) -> Result<()> {
        let name = format!("batch {} #{}", summary.mailbox, summary.number);
        let earlier = contents.batches.get(&arrival).map(|place| self.record_at(*place)).transpose()?;
        let (entry, action) = match earlier {
            Some(Record { mut batch, phase, .. }) => {
                // The first record of an upload lacks what was learnt from the data, so the batch stays incomplete.
                if phase == Phase::Collecting {
                    let mut blocks = self.segments.reader(Owner { vbq: summary.vbq, arrival }, summary.extent);
                    (batch.bytes, batch.checksum) = (summary.extent.length, blocks.read_while_sound()?);
                } else {
                    batch.flags = summary.flags | Flags::NONTRANSMITTABLE;
                }
                (batch.vbq, batch.possible_repeat) = (summary.vbq, true);
                let action = format!("made again from an earlier one, with flags {}", batch.flags.status());
                (Entry::Batch(Record { batch, extent: summary.extent, phase: Phase::Settled }.into()), action)
            }
            None => (Entry::Removed(arrival), format!("lost; its data is kept in {DAMAGED}/")),
        };
        let mut state = self.state.lock();
        // An upload in progress may have written a sound record since.
        if self.index.summary(arrival)?.is_none_or(|now| now.place != summary.place) {
            return Ok(());
        }
        // Until the data is set aside, nothing else may take it for dead.
        state.totals.records_lost |= matches!(entry, Entry::Removed(_));
        self.write(&mut state, &[entry])?;
        actions.push(format!("{name}: its record is {action}"));
        Ok(())
    }

    /// Copies the stretches of shared segments that no record names, before compaction can drop them.
    fn keep_unclaimed_data(&self, actions: &mut Vec<String>) -> Result<()> {
        let mut claimed = HashMap::<_, Vec<_>>::new();
        for found in self.index.summaries() {
            let Summary { vbq, extent, .. } = found?.1;
            claimed.entry((vbq, extent.shared)).or_default().push(extent);
        }
        for vbq in segment::vbqs() {
            for number in self.segments.shared_in(vbq)? {
                let path = self.segments.shared_path(vbq, number);
                let extents = claimed.remove(&(vbq, Some(number))).unwrap_or_default();
                let unclaimed = unclaimed(&self.files.read(&path)?, extents);
                if !unclaimed.is_empty() {
                    let kept = self.files.set_aside(&format!("{vbq}-{number:08}.seg").to_lowercase(), &unclaimed)?;
                    actions.push(format!(
                        "{}: the data of no known batch is copied to {}",
                        path.display(),
                        kept.display()
                    ));
                }
            }
        }
        Ok(())
    }

    fn repair_batches(&self, progress: Progress, actions: &mut Vec<String>) -> Result<()> {
        let totals = self.state.lock().totals.clone();
        let mut meter = totals.meter(progress);
        for found in self.index.summaries() {
            self.go_on()?;
            let Some(record) = self.record(found?.0)?.filter(|record| record.phase != Phase::Collecting) else {
                continue;
            };
            match self.blocks(&record).check(record.batch.checksum, |bytes| meter.add(bytes)) {
                Ok(()) => actions
                    .extend(self.own_with_bad_header(&record)?.map(|path| self.repair_header(&path)).transpose()?),
                Err(error) if error.is_shortage() || matches!(error, Error::NoKey(_)) => return Err(error),
                Err(error) => {
                    if self.hold_back(owner(&record.batch), record.extent, &error.to_string())? {
                        actions.push(format!("{}: flagged N, to be erased or sent again: {error}", record.name()));
                    }
                }
            }
        }
        meter.finish();
        Ok(())
    }

    /// Every block has its own checksum, so a segment's header can be written again unseen.
    fn repair_header(&self, path: &Path) -> Result<String> {
        let (file, _) = self.files.open(path, Kind::Segment)?;
        file.write_at(0, &Kind::Segment.header()).at(path)?;
        self.files.sync(path, &file)?;
        Ok(format!("{}: its header was written again", path.display()))
    }

    fn clear_orphans(&self, actions: &mut Vec<String>) -> Result<()> {
        for (path, orphan) in self.orphans()? {
            let fate = if orphan == Orphan::Unknown {
                format!("moved to {}", self.files.move_aside(&path, DAMAGED)?.display())
            } else {
                self.journal.sync()?;
                self.discard_files([path.clone()]);
                "removed".into()
            };
            actions.push(format!("{} belonged to no batch, and was {fate}", path.display()));
        }
        Ok(())
    }
}
