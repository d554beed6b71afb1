//! The VLFs: the activity log. Files are numbered across all VLFs, so their numbers give the order.
//!
//! The log never holds up a transfer's commit. Its thread writes each record at once and syncs
//! within a second. A record that cannot be written is shown on the console instead.

use super::{
    Activity, Embedded, Error, LogPage, Result,
    disk::File,
    entry::Volume,
    files::{At, Files, HEADER, Kind},
    frames::{self, Position},
    housekeeping::Housekeeper,
    store::{Store, no_thread},
    tail::is_size_limit,
};
use crate::{batch::VlfId, message};
use jiff::Timestamp;
use std::{
    collections::{BTreeMap, HashMap},
    path::PathBuf,
    sync::{Arc, mpsc},
    time::{Duration, Instant},
};
use tokio::sync::oneshot;

const FILE_SIZE: u32 = 4 << 20;
/// While no new file can be made, the last one goes on up to this size.
const LARGEST_FILE: u32 = 64 << 20;
const GATHER: Duration = Duration::from_millis(10);
const SYNC_INTERVAL: Duration = Duration::from_secs(1);
const QUEUE: usize = 4096;

pub struct Log {
    files: Arc<Files>,
    /// Every log file's number and VLF.
    series: BTreeMap<u32, VlfId>,
    used: HashMap<VlfId, u64>,
    tail: Option<Tail>,
}

#[derive(Clone)]
struct Tail {
    vlf: VlfId,
    file: File,
    end: Position,
    durable: u32,
    /// A failed write may have left a part of its record after `end`.
    spoilt: bool,
}

pub fn vlfs() -> impl Iterator<Item = VlfId> {
    (1..=VlfId::MAX).filter_map(VlfId::new)
}

pub fn folder(files: &Files, vlf: VlfId) -> PathBuf {
    files.root.join(vlf.to_string().to_lowercase())
}

pub fn path(files: &Files, vlf: VlfId, number: u32) -> PathBuf {
    folder(files, vlf).join(format!("{number:08}.log"))
}

impl Log {
    pub fn open(files: Arc<Files>) -> Result<Self> {
        let mut log = Self { files, series: BTreeMap::new(), used: HashMap::new(), tail: None };
        let files = log.files.clone();
        for vlf in vlfs() {
            for number in files.numbered(&folder(&files, vlf), ".log")? {
                let path = path(&files, vlf, number);
                *log.used.entry(vlf).or_default() += files.disk.size(&path).at(&path)?;
                log.series.insert(number, vlf);
            }
        }
        if let Some((&number, &vlf)) = log.series.last_key_value() {
            let path = path(&files, vlf, number);
            match files.resume(&path, Kind::Log, number) {
                Ok((file, end)) => log.tail = Some(Tail { vlf, file, end, durable: end.offset, spoilt: false }),
                // A crash left it without its header, for which there is no room now.
                Err(error) if error.is_lack_of_space() && files.size(&path)? <= Some(HEADER as u64) => {
                    files.remove(&path)?;
                    log.series.remove(&number);
                }
                Err(error) => return Err(error),
            }
        }
        Ok(log)
    }

    pub fn used(&self, vlf: VlfId) -> u64 {
        self.used.get(&vlf).copied().unwrap_or(0)
    }

    pub fn numbers(&self) -> impl DoubleEndedIterator<Item = u32> {
        self.series.keys().copied()
    }

    fn needs_new_file(&self, vlf: VlfId) -> bool {
        self.tail.as_ref().is_none_or(|tail| tail.vlf != vlf || tail.end.offset >= FILE_SIZE)
    }

    fn next_file(&mut self, vlf: VlfId) -> Result<()> {
        let number = self.series.last_key_value().map_or(1, |(last, _)| last + 1);
        let path = path(&self.files, vlf, number);
        let (file, ()) = self.files.create_durably(&path, Kind::Log, |_| Ok(()))?;
        self.series.insert(number, vlf);
        *self.used.entry(vlf).or_default() += HEADER as u64;
        self.tail = Some(Tail { vlf, file, end: Position::first_in(number), durable: HEADER as u32, spoilt: false });
        Ok(())
    }

    fn resized(&mut self, vlf: VlfId, old: u64, new: u64) {
        self.used.insert(vlf, (self.used(vlf) + new).saturating_sub(old));
    }

    /// Cuts off what a failed write left, which would pass for damage once the file is finished.
    fn cut_spoilt(&mut self) -> Result<()> {
        if let Some(tail) = self.tail.as_mut().filter(|tail| tail.spoilt) {
            tail.file.truncate(tail.end.offset.into()).at(&path(&self.files, tail.vlf, tail.end.file))?;
            tail.spoilt = false;
        }
        Ok(())
    }

    fn write(&mut self, payload: &[u8]) -> Result<()> {
        self.cut_spoilt()?;
        let Some(tail) = &mut self.tail else { return Ok(()) };
        let mut out = Vec::new();
        let end = frames::encode(&mut out, tail.end, payload, tail.durable, true).end();
        if let Err(error) = tail.file.write_at(tail.end.offset.into(), &out) {
            let path = path(&self.files, tail.vlf, end.file);
            tail.spoilt = true;
            let _ = self.cut_spoilt();
            return Err(error).at(&path);
        }
        tail.end = end;
        *self.used.entry(tail.vlf).or_default() += out.len() as u64;
        Ok(())
    }
}

/// One log file as it has been written so far.
pub struct LogFile {
    pub number: u32,
    pub vlf: VlfId,
    pub path: PathBuf,
    pub bytes: Vec<u8>,
    pub current: bool,
}

impl LogFile {
    /// Hands over each record with its payload, and returns the damage.
    fn read(&self, mut each: impl FnMut(Activity, &[u8])) -> Vec<Error> {
        let scan = frames::scan(self.bytes.get(HEADER..).unwrap_or_default(), Position::first_in(self.number), true);
        let mut damage = Vec::from_iter((!self.bytes.starts_with(&Kind::Log.header())).then_some(0));
        damage.extend(scan.damage.iter().map(|gap| gap.start));
        for frame in scan.frames.iter().filter(|frame| !frame.payload.is_empty()) {
            match serde_json::from_slice(frame.payload) {
                Ok(record) => each(record, frame.payload),
                Err(_) => damage.push(frame.place.start.offset as usize),
            }
        }
        damage.into_iter().map(|at| Error::Damaged { path: self.path.clone(), offset: at as u64 }).collect()
    }

    pub fn page(&self) -> LogPage {
        let mut records = Vec::new();
        let damage = self.read(|record, _| records.push(record));
        LogPage { number: self.number, records, damage }
    }

    /// The file as it would be with only its sound records, and the damage left out.
    pub fn sound_part(&self) -> (Vec<u8>, Vec<Error>) {
        let (mut out, base) = (Kind::Log.header(), Position { file: self.number, offset: 0 });
        let mut add = |payload: &[u8]| {
            let durable = out.len() as u32;
            frames::encode(&mut out, base, payload, durable, true);
        };
        let damage = self.read(|_, payload| add(payload));
        add(&[]);
        (out, damage)
    }
}

impl Store {
    pub fn append_log(&self, activity: &Activity) {
        let payload = serde_json::to_vec(activity).unwrap_or_default();
        if let Err(error) = self.write_log(&payload) {
            self.files.console.say(message::log_failed(error, String::from_utf8_lossy(&payload)));
        }
    }

    fn write_log(&self, payload: &[u8]) -> Result<()> {
        let vlf = self.logging_vlf()?;
        let (is_due, can_go_on) = {
            let log = self.log.lock();
            (log.needs_new_file(vlf), log.tail.as_ref().is_some_and(|tail| tail.end.offset < LARGEST_FILE))
        };
        if is_due
            && let Err(error) = self.next_log_file(vlf)
            && !(can_go_on && error.is_shortage())
        {
            return Err(error);
        }
        let written = self.log.lock().write(payload);
        match written {
            Err(error) if is_size_limit(&error) => self.turn_log_over().and_then(|()| self.log.lock().write(payload)),
            written => written,
        }
    }

    /// Only the last file may have a torn tail, so the one before is synced to its last byte.
    fn next_log_file(&self, vlf: VlfId) -> Result<()> {
        self.log.lock().cut_spoilt()?;
        let tail = self.log.lock().tail.clone();
        if let Some(tail) = tail {
            self.files.sync(&path(&self.files, tail.vlf, tail.end.file), &tail.file)?;
        }
        self.log.lock().next_file(vlf)
    }

    /// Only one thread writes the log, so the sync can happen outside the lock.
    pub fn sync_log(&self) -> Result<()> {
        let dirty = |tail: &&Tail| tail.end.offset > tail.durable + frames::HEAD as u32;
        let Some(mut tail) = self.log.lock().tail.as_ref().filter(dirty).cloned() else { return Ok(()) };
        self.files.sync(&path(&self.files, tail.vlf, tail.end.file), &tail.file)?;
        tail.durable = tail.end.offset;
        let mut log = self.log.lock();
        log.tail = Some(tail);
        // As in the journal, an empty frame vouches for the sync, which stands without it.
        let _ = log.write(&[]);
        Ok(())
    }

    /// The VLF for a new record, after any rotation that is due.
    fn logging_vlf(&self) -> Result<VlfId> {
        let mut state = self.state.lock();
        let current = Volume::Vlf(state.totals.volumes.vlf);
        match self.rotate(&mut state, current, &self.vlf_stuck) {
            Err(error @ Error::Stopped(_)) => Err(error),
            // A rotation that cannot be recorded now is tried again with the next record.
            _ => Ok(state.totals.volumes.vlf),
        }
    }

    /// The first log file with a number above `after`.
    pub fn log_file(&self, after: u32) -> Result<Option<LogFile>> {
        let log = self.log.lock();
        let Some((&number, &vlf)) = log.series.range(after + 1..).next() else { return Ok(None) };
        let written = log.tail.as_ref().map(|tail| tail.end).filter(|end| end.file == number);
        // Opened under the lock, so that it cannot be erased first.
        let path = path(&self.files, vlf, number);
        let (file, _) = self.files.open(&path, Kind::Log)?;
        drop(log);
        let size = match written {
            Some(end) => end.offset as usize,
            None => file.size().at(&path)? as usize,
        };
        Ok(Some(LogFile { number, vlf, bytes: file.read_at(0, size).at(&path)?, path, current: written.is_some() }))
    }

    pub fn remove_log_file(&self, file: &LogFile) -> Result<()> {
        let mut log = self.log.lock();
        self.files.disk.remove(&file.path).at(&file.path)?;
        log.series.remove(&file.number);
        log.resized(file.vlf, file.bytes.len() as u64, 0);
        drop(log);
        self.files.sync_name(&file.path)
    }

    fn erase_log(&self, before: Timestamp) -> Result<u64> {
        let (_upkeep, mut after, mut freed) = (self.upkeep.lock(), 0, 0);
        while let Some(file) = self.log_file(after)?.filter(|file| !file.current) {
            self.go_on()?;
            let LogPage { number, records, damage } = file.page();
            let old = records.iter().filter(|record| record.time < before).count();
            // What a wrong clock has dated in the future says nothing of the files after it.
            if old == 0 && records.iter().any(|record| record.time <= self.config.clock.now()) {
                break;
            }
            if old == records.len() && damage.is_empty() {
                self.remove_log_file(&file)?;
                freed += file.bytes.len() as u64;
            }
            after = number;
        }
        Ok(freed)
    }

    /// Rewrites each finished log file that is damaged, after keeping a copy. The caller holds `upkeep`.
    pub fn repair_log(&self, actions: &mut Vec<String>) -> Result<()> {
        let mut after = 0;
        while let Some(file) = self.log_file(after)?.filter(|file| !file.current) {
            let (sound, damage) = file.sound_part();
            if !damage.is_empty() {
                let kept = self.files.set_aside(&format!("{:08}.log", file.number), &file.bytes)?;
                self.files.replace(&file.path, &sound)?;
                self.log.lock().resized(file.vlf, file.bytes.len() as u64, sound.len() as u64);
                let (path, kept) = (file.path.display(), kept.display());
                actions.push(format!("{path}: rewritten without its damaged records; a copy is in {kept}"));
            }
            after = file.number;
        }
        Ok(())
    }

    /// Finishes the current log file, unless it is sound and empty.
    fn turn_log_over(&self) -> Result<()> {
        let Some(tail) = self.log.lock().tail.clone() else { return Ok(()) };
        let (_, sound) = self.files.open(&path(&self.files, tail.vlf, tail.end.file), Kind::Log)?;
        if sound && tail.end.offset == HEADER as u32 {
            return Ok(());
        }
        self.next_log_file(tail.vlf)
    }
}

pub enum LogRequest {
    Append(Box<Activity>),
    /// Answered when everything sent before it is written.
    Flush(oneshot::Sender<()>),
    /// The same, when it is durable too.
    Sync(oneshot::Sender<Result<()>>),
    TurnOver(oneshot::Sender<Result<()>>),
    Stop(oneshot::Sender<()>),
}

/// Starts the thread that writes the log. Its tick also serves the housekeeping.
pub fn spawn_writer(store: Arc<Store>) -> Result<mpsc::SyncSender<LogRequest>> {
    let (sender, requests) = mpsc::sync_channel(QUEUE);
    let write = move || {
        let (mut synced, mut housekeeper, mut busy) = (Instant::now(), Housekeeper::default(), false);
        loop {
            // While records keep coming they are left to gather, so that none has to wake this thread.
            let request = requests.try_recv().or_else(|_| {
                std::thread::sleep(if std::mem::take(&mut busy) { GATHER } else { Duration::ZERO });
                requests.recv_timeout(SYNC_INTERVAL)
            });
            match request {
                Ok(LogRequest::Append(activity)) => {
                    store.append_log(&activity);
                    busy = true;
                }
                Ok(LogRequest::Flush(done)) => drop(done),
                Ok(LogRequest::Sync(done)) => drop(done.send(store.sync_log())),
                Ok(LogRequest::TurnOver(done)) => drop(done.send(store.turn_log_over())),
                Ok(LogRequest::Stop(done)) => {
                    housekeeper.wait();
                    return drop((store, done));
                }
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                Err(mpsc::RecvTimeoutError::Disconnected) => return,
            }
            if synced.elapsed() >= SYNC_INTERVAL {
                // A failed sync has stopped all writes, and said so.
                let _ = store.sync_log();
                housekeeper.tick(&store);
                synced = Instant::now();
            }
        }
    };
    std::thread::Builder::new().spawn(write).map(|_| sender).map_err(no_thread)
}

impl Embedded {
    pub fn log(&self, activity: Activity) {
        self.tell_log_writer(LogRequest::Append(activity.into()));
    }

    pub async fn log_once(&self, key: String, activity: Activity, notes: Vec<super::entry::Note>) -> Result<bool> {
        if let Ok(None) = self.note(key).await {
            return Ok(false);
        }
        self.log(activity);
        self.have_log_writer(LogRequest::Sync).await?;
        self.keep_notes(notes).await.map(|()| true)
    }

    /// If the queue is full this holds up its thread. Moving the runtime's work to another each time would start dozens.
    fn tell_log_writer(&self, request: LogRequest) {
        let _ = self.log_writer.send(request);
    }

    pub(super) async fn ask_log_writer(&self, request: fn(oneshot::Sender<()>) -> LogRequest) {
        let (done, finished) = oneshot::channel();
        self.tell_log_writer(request(done));
        let _ = finished.await;
    }

    /// The log, oldest first, a file at a time: pass 0, then each page's number.
    pub async fn log_page(&self, after: u32) -> Result<Option<LogPage>> {
        self.ask_log_writer(LogRequest::Flush).await;
        self.run(move |store| Ok(store.log_file(after)?.map(|file| file.page()))).await
    }

    pub(super) async fn turn_log_over(&self) -> Result<()> {
        self.have_log_writer(LogRequest::TurnOver).await
    }

    async fn have_log_writer(&self, request: fn(oneshot::Sender<Result<()>>) -> LogRequest) -> Result<()> {
        let (done, finished) = oneshot::channel();
        self.tell_log_writer(request(done));
        finished.await.unwrap_or(Err(Error::Closed))
    }

    /// Removes the log files whose records are all older than this, and returns the bytes freed.
    /// The current file is finished first, so that a quiet site sheds its old records too.
    pub async fn erase_log(&self, before: Timestamp) -> Result<u64> {
        // A full disk is no reason to keep the older files.
        match self.turn_log_over().await {
            Err(error) if !error.is_lack_of_space() => Err(error),
            _ => self.run(move |store| store.erase_log(before)).await,
        }
    }
}
