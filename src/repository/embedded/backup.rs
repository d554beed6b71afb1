//! A copy of the repository as it stood at one moment, made while it goes on working.
//!
//! New data goes to new files, the manifest is replaced in one rename, and only then do the files
//! go that it no longer names. So the folder always holds one whole backup, once it has held any.

use super::{
    Copied, Embedded, Error, IDENTITY, Progress, Result,
    compact::is_sparse,
    entry::{Entry, Extent, Note, Phase, Record},
    files::{At, Files},
    frames::Place,
    guard::random,
    label::without_data,
    log::LogRequest,
    manifest::{self, Draft, End, Line, LogCopy, stored},
    paths::lies_inside,
    progress::Meter,
    segment::{self, BLOCK, Segments},
    store::Store,
    writer::Copier,
};
use crate::{
    batch::{Arrival, VbqId, VlfId},
    message::{self, Console},
};
use jiff::Timestamp;
use std::{
    collections::{BTreeMap, HashMap, HashSet},
    io,
    path::{Path, PathBuf},
    sync::Arc,
};

/// An empty file of this name and the identity claims a folder. A name cannot be torn.
const CLAIM: &str = "restante-backup-";

/// A batch in the earlier backup.
struct Earlier {
    created: Timestamp,
    checksum: u32,
    extent: Extent,
}

impl Embedded {
    pub async fn backup(&self, folder: PathBuf, progress: Progress) -> Result<Copied> {
        self.ask_log_writer(LogRequest::Flush).await;
        self.run(move |store| {
            let _alone = store.backing_up.lock();
            // Files of their own, so that a failure of the backup's disk does not stop the repository.
            let files = Arc::new(Files::new(store.files.disk.clone(), folder.clone(), Console::new(drop)));
            match store.back_up(&Segments::new(files, store.config.keys.clone()), progress) {
                Err(Error::Stopped(cause)) if store.files.writable().is_ok() => {
                    Err(io::Error::other(cause)).at(&folder)
                }
                result => result,
            }
        })
        .await
    }
}

pub fn refuse_inside(folder: &Path, repository: &Path) -> Result<()> {
    if lies_inside(folder, repository)? {
        return Err(Error::Folder(folder.into(), "lies inside the repository"));
    }
    Ok(())
}

/// Keeps the record of a batch whose data is damaged, flagged `I`, so that its loss can be seen.
pub fn leave_out(record: &mut Record, damage: Error) -> String {
    record.batch = without_data(&record.batch);
    record.extent = Extent::default();
    format!("{}: {damage}", record.name())
}

pub fn report(files: &Files, left_out: Vec<String>) -> Result<()> {
    left_out.iter().for_each(|what| files.console.say(message::not_copied(what)));
    let count = left_out.len();
    left_out.into_iter().next().map_or(Ok(()), |first| Err(Error::LeftOut { count, first }))
}

fn of_another(files: &Files) -> Error {
    Error::Folder(files.root.clone(), "holds a backup of another repository")
}

fn earlier_batches(files: &Files) -> Result<HashMap<Arrival, Earlier>> {
    let mut earlier = HashMap::new();
    if files.size(&files.root.join(manifest::NAME))?.is_none() {
        return Ok(earlier);
    }
    let read = manifest::read(files, |line| {
        if let Line::Batch(record) = line {
            let Record { batch, extent, .. } = *record;
            earlier.insert(batch.arrival, Earlier { created: batch.created, checksum: batch.checksum, extent });
        }
        Ok(())
    });
    match read {
        // What could not be read is copied again.
        Ok(_) | Err(Error::Damaged { .. }) => Ok(earlier),
        Err(error) => Err(error),
    }
}

/// One run's work in the backup's folder.
struct Run<'a> {
    store: &'a Store,
    target: &'a Segments,
    copier: Copier<'a>,
    earlier: HashMap<Arrival, Earlier>,
    /// Shared segments that are mostly dead, and give up their batches.
    sparse: HashSet<u32>,
    needed: HashSet<PathBuf>,
    meter: Meter,
    copied: Copied,
}

impl Store {
    fn claim_folder(&self, files: &Files) -> Result<()> {
        refuse_inside(&files.root, &self.files.root)?;
        if self.config.keys.file().map_or(Ok(false), |keys| lies_inside(keys, &files.root))? {
            return Err(Error::Folder(
                files.root.clone(),
                "holds the key file, which must be kept apart from a backup",
            ));
        }
        let identity = match self.index.note(IDENTITY)? {
            Some(identity) => identity,
            None => {
                let identity = format!("{:016x}", random()?);
                self.commit(&[Entry::Note(Note { key: IDENTITY.into(), value: Some(identity.clone()) })])?;
                identity
            }
        };
        let (claim, names) = (format!("{CLAIM}{identity}"), files.list(&files.root)?);
        let path = files.root.join(&claim);
        if names.contains(&claim) {
            files.sync_name(&path)
        } else if names.iter().any(|name| name.starts_with(CLAIM)) {
            Err(of_another(files))
        } else if names.iter().any(|name| name != "lost+found") {
            Err(Error::Folder(files.root.clone(), "is neither empty nor a backup"))
        } else {
            files.disk.create_dir(&files.root).at(&files.root)?;
            files.sync_new(&path, &files.disk.create(&path).at(&path)?)
        }
    }

    fn back_up(&self, target: &Segments, progress: Progress) -> Result<Copied> {
        let files = &*target.files;
        self.claim_folder(files)?;
        let snapshot = self.snapshot()?;
        let (totals, contents) = (&snapshot.totals, &snapshot.contents);
        // Outdated records must not replace a good backup.
        if !contents.is_whole() {
            return Err(Error::NeedsRepair);
        }
        // A backup must hold nothing that a power cut could take back. But a repository that has
        // stopped writing cannot sync, and needs its backup most.
        if self.files.writable().is_ok() {
            self.journal.sync()?;
        }
        let mut run = Run::new(self, target, &contents.batches, totals.meter(progress))?;
        let (mut draft, mut left_out) = (Draft::new(files)?, Vec::new());
        for place in contents.batches.values() {
            self.go_on()?;
            let mut record = self.record_at(*place)?;
            match run.batch(&record) {
                Ok(extent) => record.extent = extent,
                Err(error @ Error::Damaged { .. }) => left_out.push(leave_out(&mut record, error)),
                Err(error) => return Err(error),
            }
            draft.add(&Line::Batch(record.into()))?;
            run.copier.let_go()?;
        }
        for place in contents.notes.values() {
            if let Entry::Note(note) = self.journal.read(*place)? {
                draft.add(&Line::Note(note))?;
            }
        }
        let mut after = 0;
        while let Some(file) = self.log_file(after)? {
            let (bytes, damage) = file.sound_part();
            left_out.extend(damage.iter().map(Error::to_string));
            draft.add(&Line::Log(run.log(file.vlf, file.number, &bytes)?))?;
            after = file.number;
        }
        run.copier.sync()?;
        // Closing removes the files that the snapshot kept, which would pass for damage.
        self.go_on()?;
        let (volumes, doubt_before) = (totals.volumes.clone(), totals.doubt_before);
        draft.commit(End { counters: totals.checkpoint(), volumes, doubt_before, bytes: run.copied.bytes })?;
        let copied = run.finish()?;
        report(&self.files, left_out).map(|()| copied)
    }
}

impl<'a> Run<'a> {
    fn new(store: &'a Store, target: &'a Segments, wanted: &BTreeMap<Arrival, Place>, meter: Meter) -> Result<Self> {
        let (mut earlier, mut live) = (earlier_batches(&target.files)?, HashMap::<_, u64>::new());
        earlier.retain(|arrival, _| wanted.contains_key(arrival));
        for Earlier { extent, .. } in earlier.values() {
            *live.entry(extent.shared).or_default() += extent.footprint();
        }
        let mut sparse = HashSet::new();
        for number in target.shared_in(VbqId::FIRST)? {
            target.retire(VbqId::FIRST, number);
            let size = target.files.size(&target.shared_path(VbqId::FIRST, number))?.unwrap_or(0);
            sparse.extend(is_sparse(size, live.get(&Some(number)).copied().unwrap_or(0)).then_some(number));
        }
        let (copier, needed) = (Copier::new(target), HashSet::new());
        Ok(Self { store, target, copier, earlier, sparse, needed, meter, copied: Copied::default() })
    }

    /// Sees to it that the backup has a sound copy of a batch's data under the current key, and says where.
    /// Each run writes new segments, so none holds data under two keys, and an old key's all go.
    fn batch(&mut self, record: &Record) -> Result<Extent> {
        let (to, checksum) = (stored(record.batch.arrival), record.batch.checksum);
        let earlier = self.sound_copy(record)?;
        let is_sparse = |extent: Extent| extent.shared.is_some_and(|number| self.sparse.contains(&number));
        let extent = match earlier {
            _ if record.phase == Phase::Collecting || record.extent.length == 0 => Extent::default(),
            Some(extent) if extent.key() == self.copier.key() && !is_sparse(extent) => extent,
            earlier => {
                if record.extent.length >= BLOCK as u64 && self.copier.key().is_none() {
                    self.target.files.remove(&self.target.path(to, Extent::default()))?;
                }
                self.copied.bytes_copied += record.extent.length;
                match earlier {
                    Some(extent) => self.copier.copy(self.target.reader(to, extent), checksum, to, drop)?,
                    None => self.copier.copy(self.store.blocks(record), checksum, to, |bytes| self.meter.add(bytes))?,
                }
            }
        };
        self.needed.extend((extent.length > 0).then(|| self.target.path(to, extent)));
        (self.copied.batches, self.copied.bytes) = (self.copied.batches + 1, self.copied.bytes + extent.length);
        Ok(extent)
    }

    fn sound_copy(&mut self, Record { batch, extent, .. }: &Record) -> Result<Option<Extent>> {
        let Some(earlier) = self.earlier.get(&batch.arrival).filter(|earlier| earlier.extent.length > 0) else {
            return Ok(None);
        };
        // A site that was copied as a folder shares the original's identity, and then goes its own way.
        if earlier.created != batch.created {
            return Err(of_another(&self.target.files));
        }
        if (earlier.checksum, earlier.extent.length) != (batch.checksum, extent.length) {
            return Ok(None);
        }
        let blocks = self.target.reader(stored(batch.arrival), earlier.extent);
        match blocks.check(batch.checksum, |bytes| self.meter.add(bytes)) {
            Err(Error::Damaged { .. } | Error::NoKey(_)) => Ok(None),
            checked => checked.map(|()| Some(earlier.extent)),
        }
    }

    fn log(&mut self, vlf: VlfId, number: u32, bytes: &[u8]) -> Result<LogCopy> {
        let (copy, files) = (LogCopy { vlf, number, checksum: crc32fast::hash(bytes) }, &self.target.files);
        let path = copy.path(files);
        if files.read(&path).is_ok_and(|earlier| earlier == bytes) {
            // A run that was killed may have left the name unsynced.
            files.sync_name(&path)?;
        } else {
            files.replace(&path, bytes)?;
        }
        self.needed.insert(path);
        Ok(copy)
    }

    /// Removes what the new manifest does not name.
    fn finish(self) -> Result<Copied> {
        let files = &self.target.files;
        for folder in [segment::folder(&files.root, VbqId::FIRST), files.root.join("log")] {
            let paths = files.list(&folder)?.into_iter().map(|name| folder.join(name));
            let dead = Vec::from_iter(paths.filter(|path| !self.needed.contains(path)));
            dead.iter().try_for_each(|path| files.disk.remove(path).at(path))?;
            dead.first().map_or(Ok(()), |path| files.sync_name(path))?;
        }
        self.meter.finish();
        Ok(self.copied)
    }
}
