//! The VLFs: the activity log. Files are numbered across all VLFs, so their numbers give the order.
//!
//! The log never holds up a transfer's commit. Its thread writes each record at once and syncs
//! within a second. A record that cannot be written is shown on the console instead.

use super::{
    Activity, Error, Repository, Result,
    disk::File,
    entry::Volume,
    files::{At, Files, HEADER, Kind},
    frames::{self, Position},
    store::Store,
};
use crate::{batch::VlfId, message};
use std::{
    collections::{BTreeMap, HashMap},
    path::PathBuf,
    sync::{Arc, mpsc},
    time::{Duration, Instant},
};
use tokio::sync::oneshot;

const FILE_SIZE: u32 = 4 << 20;
const SYNC_INTERVAL: Duration = Duration::from_secs(1);
const QUEUE: usize = 4096;

pub struct Log {
    files: Arc<Files>,
    /// Every log file's number and VLF.
    series: BTreeMap<u32, VlfId>,
    used: HashMap<VlfId, u64>,
    tail: Option<Tail>,
    /// The console has been told that no VLF is left to rotate to.
    stuck: bool,
}

#[derive(Clone)]
struct Tail {
    vlf: VlfId,
    file: File,
    end: Position,
    durable: u32,
}

fn folder(files: &Files, vlf: VlfId) -> PathBuf {
    files.root.join(vlf.to_string().to_lowercase())
}

fn path(files: &Files, vlf: VlfId, number: u32) -> PathBuf {
    folder(files, vlf).join(format!("{number:08}.log"))
}

impl Log {
    pub fn open(files: Arc<Files>) -> Result<Self> {
        let mut log = Self { files, series: BTreeMap::new(), used: HashMap::new(), tail: None, stuck: false };
        let files = log.files.clone();
        for vlf in (1..=VlfId::MAX).filter_map(VlfId::new) {
            for number in files.numbered(&folder(&files, vlf), ".log")? {
                let path = path(&files, vlf, number);
                *log.used.entry(vlf).or_default() += files.disk.open(&path).and_then(|file| file.size()).at(&path)?;
                log.series.insert(number, vlf);
            }
        }
        if let Some((&number, &vlf)) = log.series.last_key_value() {
            let path = path(&files, vlf, number);
            let file = files.reopen(&path, Kind::Log)?;
            let end = files.cut_torn_tail(&path, &file, number)?;
            log.tail = Some(Tail { vlf, file, end, durable: end.offset });
        }
        Ok(log)
    }

    pub fn used(&self, vlf: VlfId) -> u64 {
        self.used.get(&vlf).copied().unwrap_or(0)
    }

    fn needs_new_file(&self, vlf: VlfId) -> bool {
        self.tail.as_ref().is_none_or(|tail| tail.vlf != vlf || tail.end.offset >= FILE_SIZE)
    }

    fn append(&mut self, vlf: VlfId, payload: &[u8]) -> Result<()> {
        if self.needs_new_file(vlf) {
            let number = self.series.last_key_value().map_or(1, |(last, _)| last + 1);
            let path = path(&self.files, vlf, number);
            let file = self.files.create(&path, Kind::Log)?;
            self.series.insert(number, vlf);
            self.files.sync_new(&path, &file)?;
            self.tail = Some(Tail { vlf, file, end: Position::first_in(number), durable: HEADER as u32 });
        }
        self.write(payload)
    }

    fn write(&mut self, payload: &[u8]) -> Result<()> {
        let Some(tail) = &mut self.tail else { return Ok(()) };
        let mut out = Vec::new();
        let end = frames::encode(&mut out, tail.end, payload, tail.durable, true).end();
        let written = tail.file.write_at(tail.end.offset.into(), &out);
        written.inspect_err(|_| drop(tail.file.truncate(tail.end.offset.into()))).at(&path(
            &self.files,
            tail.vlf,
            end.file,
        ))?;
        tail.end = end;
        *self.used.entry(tail.vlf).or_default() += out.len() as u64;
        Ok(())
    }
}

/// The records of one log file, and the damage in it.
pub struct LogPage {
    pub number: u32,
    pub records: Vec<Activity>,
    pub damage: Vec<Error>,
}

impl Store {
    pub fn append_log(&self, activity: &Activity) {
        let payload = serde_json::to_vec(activity).unwrap_or_default();
        let append = |vlf| {
            if self.log.lock().needs_new_file(vlf) {
                self.sync_log()?;
            }
            self.log.lock().append(vlf, &payload)
        };
        if let Err(error) = self.logging_vlf().and_then(append) {
            self.files.console.say(message::log_failed(error, String::from_utf8_lossy(&payload)));
        }
    }

    /// Only one thread writes the log, so the sync can happen outside the lock.
    pub fn sync_log(&self) -> Result<()> {
        let dirty = |tail: &&Tail| tail.end.offset > tail.durable + frames::HEAD as u32;
        let Some(mut tail) = self.log.lock().tail.as_ref().filter(dirty).cloned() else { return Ok(()) };
        self.files.sync(&path(&self.files, tail.vlf, tail.end.file), &tail.file)?;
        tail.durable = tail.end.offset;
        let mut log = self.log.lock();
        log.tail = Some(tail);
        // As in the journal, an empty frame vouches for the sync.
        log.write(&[])
    }

    /// The VLF for a new record, after any rotation that is due.
    fn logging_vlf(&self) -> Result<VlfId> {
        let mut state = self.state.lock();
        let (rotation, volumes, mut log) = (self.config.storage.vlf, &state.totals.volumes, self.log.lock());
        let (current, full) = (volumes.vlf, |vlf| rotation.is_full(log.used(vlf)));
        let suitable = |vlf: &VlfId| !full(*vlf) && !volumes.deallocated.contains(&Volume::Vlf(*vlf));
        let due = full(current);
        let next = rotation.after(current.get()).filter_map(VlfId::new).find(suitable).filter(|_| due);
        let stuck = due && next.is_none();
        if !std::mem::replace(&mut log.stuck, stuck) && stuck {
            self.files.console.say(message::no_vlf_to_rotate_to(current));
        }
        if let Some(next) = next {
            self.rotate(&mut state, Volume::Vlf(next))?;
        }
        Ok(next.unwrap_or(current))
    }

    /// The first log file with a number above `after`.
    pub fn log_page(&self, after: u32) -> Result<Option<LogPage>> {
        let log = self.log.lock();
        let Some((&number, &vlf)) = log.series.range(after + 1..).next() else { return Ok(None) };
        let written = log.tail.as_ref().map(|tail| tail.end).filter(|end| end.file == number);
        drop(log);
        let path = path(&self.files, vlf, number);
        let (file, sound) = self.files.open(&path, Kind::Log)?;
        let size = match written {
            Some(end) => end.offset as usize,
            None => file.size().at(&path)? as usize,
        };
        let bytes = file.read_at(HEADER as u64, size.saturating_sub(HEADER)).at(&path)?;
        let scan = frames::scan(&bytes, Position::first_in(number), true);
        let mut damage =
            Vec::from_iter((!sound).then_some(0).into_iter().chain(scan.damage.iter().map(|gap| gap.start)));
        let mut records = Vec::new();
        for frame in scan.frames.iter().filter(|frame| !frame.payload.is_empty()) {
            match serde_json::from_slice(frame.payload) {
                Ok(record) => records.push(record),
                Err(_) => damage.push(frame.place.start.offset as usize),
            }
        }
        let damage = damage.into_iter().map(|at| Error::Damaged { path: path.clone(), offset: at as u64 }).collect();
        Ok(Some(LogPage { number, records, damage }))
    }
}

pub enum LogRequest {
    Append(Box<Activity>),
    /// Answered when everything sent before it is written.
    Flush(oneshot::Sender<()>),
    Stop(oneshot::Sender<()>),
}

/// Starts the thread that writes the log.
pub fn spawn_writer(store: Arc<Store>) -> mpsc::SyncSender<LogRequest> {
    let (sender, requests) = mpsc::sync_channel(QUEUE);
    std::thread::spawn(move || {
        let mut synced = Instant::now();
        loop {
            match requests.recv_timeout(SYNC_INTERVAL) {
                Ok(LogRequest::Append(activity)) => store.append_log(&activity),
                Ok(LogRequest::Flush(done)) => drop(done),
                Ok(LogRequest::Stop(done)) => return drop((store, done)),
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                Err(mpsc::RecvTimeoutError::Disconnected) => return,
            }
            if synced.elapsed() >= SYNC_INTERVAL {
                // A failed sync has stopped all writes, and said so.
                let _ = store.sync_log();
                synced = Instant::now();
            }
        }
    });
    sender
}

impl Repository {
    pub fn log(&self, activity: Activity) {
        self.tell_log_writer(LogRequest::Append(activity.into()));
    }

    /// If the queue is full this waits, and lets the runtime's other tasks go on elsewhere.
    fn tell_log_writer(&self, request: LogRequest) {
        if let Err(mpsc::TrySendError::Full(request)) = self.log_writer.try_send(request) {
            let _ = tokio::task::block_in_place(|| self.log_writer.send(request));
        }
    }

    pub(super) async fn ask_log_writer(&self, request: fn(oneshot::Sender<()>) -> LogRequest) {
        let (done, finished) = oneshot::channel();
        self.tell_log_writer(request(done));
        let _ = finished.await;
    }

    /// The log, oldest first, a file at a time: pass 0, then each page's number.
    pub async fn log_page(&self, after: u32) -> Result<Option<LogPage>> {
        self.ask_log_writer(LogRequest::Flush).await;
        self.run(move |store| store.log_page(after)).await
    }
}
