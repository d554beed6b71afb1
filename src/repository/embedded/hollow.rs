//! Freeing the dead parts of shared segments where they lie, on a disk that is too full to copy the live parts.

use super::{
    Result,
    disk::ALIGNMENT,
    files::{At, HEADER},
    segment,
    store::Store,
};
use std::{collections::BTreeMap, io::ErrorKind, ops::Range};

impl Store {
    /// The caller holds `upkeep`, so no batch comes into a retired segment or leaves it meanwhile.
    pub fn hollow_segments(&self) -> Result<()> {
        let (volumes, mut tenants) = (self.state.lock().totals.volumes.clone(), BTreeMap::new());
        for vbq in segment::vbqs().filter(|vbq| !volumes.withholds(*vbq)) {
            for number in self.segments.shared_in(vbq)? {
                let size = self.files.size(&self.segments.shared_path(vbq, number))?.unwrap_or(0);
                let has_dead = size >= self.index.live_in(vbq, number)? + 2 * ALIGNMENT as u64;
                if has_dead && self.segments.retire(vbq, number) {
                    tenants.insert((vbq, number), Vec::new());
                }
            }
        }
        if tenants.is_empty() {
            return Ok(());
        }
        for found in self.index.summaries() {
            let (_, summary) = found?;
            if let Some(live) = summary.extent.shared.and_then(|number| tenants.get_mut(&(summary.vbq, number))) {
                live.push(summary.extent.offset..summary.extent.offset + summary.extent.footprint());
            }
        }
        // The records that made those parts dead must be durable, and no backup may be reading them.
        self.journal.sync()?;
        if self.has_snapshots() || self.state.lock().totals.records_lost {
            return Ok(());
        }
        for ((vbq, number), live) in tenants {
            self.go_on()?;
            let path = self.segments.shared_path(vbq, number);
            let Some(size) = self.files.size(&path)? else { continue };
            let file = self.files.disk.open(&path).at(&path)?;
            match dead_blocks(live, size).into_iter().try_for_each(|dead| file.punch_hole(dead)) {
                Err(error) if error.kind() == ErrorKind::Unsupported => {}
                punched => punched.at(&path)?,
            }
        }
        Ok(())
    }
}

/// The runs of whole blocks in a segment that hold neither its header nor a byte of these ranges.
fn dead_blocks(mut live: Vec<Range<u64>>, size: u64) -> Vec<Range<u64>> {
    live.sort_by_key(|range| range.start);
    live.push(size..size);
    let (block, mut from, mut dead) = (ALIGNMENT as u64, HEADER as u64, Vec::new());
    for range in live {
        dead.push(from.next_multiple_of(block)..range.start / block * block);
        from = from.max(range.end);
    }
    dead.retain(|range| !range.is_empty());
    dead
}

#[cfg(test)]
#[test]
fn only_whole_blocks_between_batches_are_dead() {
    let live = vec![20_000..20_481, 16..4097, 12_288..12_289];
    assert_eq!(dead_blocks(live, 40_000), [8192..12_288, 24_576..36_864]);
}
