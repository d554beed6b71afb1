//! Makes a repository from a backup. A marker file keeps it from opening until it is whole.

use super::{
    Config, Copied, Error, Progress, Result,
    backup::{leave_out, refuse_inside, report},
    blocking,
    entry::{Checkpoint, Entry, Extent, Phase, Record},
    files::{At, Files, Kind},
    journal::{self, Journal},
    log,
    manifest::{self, End, Line, stored},
    progress::Meter,
    reclaim::Contents,
    recovery::refuse_lost_journal,
    reserve::Priority,
    segment::{self, Segments},
    store::{STEP, owner},
    tree::Tree,
    writer::Copier,
};
use crate::repository::restored;
use std::{path::PathBuf, sync::Arc};

const MARKER: &str = "restoring";

/// Restores a backup into a repository that is absent or has no batches, and is not open.
///
/// Every batch that may have been sent since the backup is flagged `N` and marked as a possible repeat.
/// If data in the backup is damaged, the rest is restored and the result is an error.
pub async fn restore(config: Config, folder: PathBuf, progress: Progress) -> Result<Copied> {
    blocking(move || {
        refuse_inside(&folder, &config.root)?;
        let open = |root| Arc::new(Files::new(config.disk.clone(), root, config.console.clone()));
        let (source, files) = (open(folder), open(config.root.clone()));
        if source.size(&source.root.join(manifest::NAME))?.is_none() {
            return Err(Error::Folder(source.root.clone(), "holds no finished backup"));
        }
        let end = manifest::read(&source, |line| match line {
            Line::Batch(record) => config.keys.require(&source.root, record.extent.key()),
            _ => Ok(()),
        })?;
        let marker = files.root.join(MARKER);
        if files.size(&marker)?.is_none() {
            refuse_batches(&files)?;
            for path in log_files(&files)? {
                files.move_aside(&path, "replaced")?;
            }
            files.disk.create_dir(&files.root).at(&files.root)?;
            files.disk.create(&marker).at(&marker)?;
        }
        files.sync_name(&marker)?;
        clear(&files)?;
        Tree::remove(&config.index)?;
        let segments = |files| Segments::new(files, config.keys.clone());
        let (copied, left_out) = fill(&segments(source), &segments(files.clone()), end, progress)?;
        files.remove(&marker)?;
        report(&files, left_out).map(|()| copied)
    })
    .await
}

pub fn refuse_unfinished(files: &Files) -> Result<()> {
    match files.size(&files.root.join(MARKER))? {
        Some(_) => Err(Error::Folder(files.root.clone(), "holds an unfinished restore; run `restante restore` again")),
        None => Ok(()),
    }
}

fn refuse_batches(files: &Arc<Files>) -> Result<()> {
    refuse_lost_journal(files)?;
    let Some(&first) = journal::numbers(files)?.first() else { return Ok(()) };
    let journal = Journal::open(files.clone())?;
    let contents = Contents::read(&journal, first, journal.end())?;
    if contents.batches.is_empty() && contents.is_whole() {
        return Ok(());
    }
    Err(Error::Folder(files.root.clone(), "is not empty; move it aside to restore in its place"))
}

fn paths_in(files: &Files, folders: impl Iterator<Item = PathBuf>) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for folder in folders {
        let names = files.list(&folder)?.into_iter().filter(|name| name != "lost+found");
        paths.extend(names.map(|name| folder.join(name)));
    }
    Ok(paths)
}

fn log_files(files: &Files) -> Result<Vec<PathBuf>> {
    paths_in(files, log::vlfs().map(|vlf| log::folder(files, vlf)))
}

fn clear(files: &Files) -> Result<()> {
    let vbqs = segment::vbqs().map(|vbq| segment::folder(&files.root, vbq));
    let paths = paths_in(files, vbqs.chain([files.root.join("vcf")]))?;
    paths.into_iter().chain(log_files(files)?).try_for_each(|path| files.remove(&path))
}

fn settle(Record { batch, phase, .. }: &mut Record) -> bool {
    batch.possible_repeat |= std::mem::replace(phase, Phase::Settled) == Phase::Sending;
    restored::hold(batch)
}

fn fill(source: &Segments, target: &Segments, end: End, progress: Progress) -> Result<(Copied, Vec<String>)> {
    let (files, journal) = (&target.files, Journal::open(target.files.clone())?);
    let (mut copier, mut meter) = (Copier::new(target), Meter::new(progress, end.bytes));
    let (mut copied, mut entries, mut left_out) = (Copied::default(), Vec::new(), Vec::new());
    manifest::read(&source.files, |line| {
        match line {
            Line::Batch(mut record) => {
                let (batch, extent) = (&record.batch, record.extent);
                let blocks = source.reader(stored(batch.arrival), extent);
                match copier.copy(blocks, batch.checksum, owner(batch), |bytes| meter.add(bytes)) {
                    Ok(extent) => record.extent = extent,
                    Err(error @ Error::Damaged { .. }) => {
                        files.remove(&target.path(owner(batch), Extent::default()))?;
                        left_out.push(leave_out(&mut record, error));
                    }
                    Err(error) => return Err(error),
                }
                copier.let_go()?;
                copied.held += u64::from(settle(&mut record));
                (copied.batches, copied.bytes) = (copied.batches + 1, copied.bytes + record.extent.length);
                entries.push(Entry::Batch(record));
            }
            Line::Note(note) => entries.push(Entry::Note(note)),
            Line::Log(copy) => {
                let path = copy.path(&source.files);
                let bytes = source.files.size(&path)?.map_or(Ok(Kind::Log.header()), |_| source.files.read(&path))?;
                if crc32fast::hash(&bytes) != copy.checksum {
                    // Its records have checksums of their own, so the sound ones are still of use.
                    left_out.push(format!("part of {}", path.display()));
                }
                files.replace(&log::path(files, copy.vlf, copy.number), &bytes)?;
            }
            Line::End(_) => {}
        }
        if entries.len() == STEP {
            journal.append(&std::mem::take(&mut entries), Priority::Low)?;
        }
        Ok(())
    })?;
    let checkpoint = Entry::Checkpoint(restored::skip_ahead(Checkpoint { first_file: 1, ..end.counters })?);
    entries.extend([Entry::Volumes(end.volumes), Entry::DoubtBefore(end.doubt_before), checkpoint]);
    copier.sync()?;
    journal.append(&entries, Priority::Low)?;
    journal.sync()?;
    meter.finish();
    Ok((Copied { bytes_copied: copied.bytes, ..copied }, left_out))
}
