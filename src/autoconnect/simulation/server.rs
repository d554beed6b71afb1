//! A partner's server in memory, with its habits, that can fail before or after any step.

use super::habits::{Answers, Habits, HandsOut, Namesakes, Sizes, Times};
use crate::{
    batch::Chunk,
    clock::Clock,
    repository::simulated::{Dice, SimulatedDisk},
    transport::{
        self, DataType, Download, Entry, Error, Features, Kind, Listing, Metadata, NewFile, Reason, Result, Stat,
        Transport, Upload,
    },
};
use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::sync::Notify;

#[derive(Debug, Clone)]
pub struct File {
    pub path: String,
    /// As it is when its writer has finished.
    pub data: Vec<u8>,
    /// When it was begun, and for how many seconds it grows.
    pub written: (i64, i64),
    pub is_closed: bool,
}

impl File {
    fn visible(&self, now: i64) -> &[u8] {
        let (began, lasts) = self.written;
        &self.data[..self.data.len() * (now - began + 1).min(lasts + 1) as usize / (lasts + 1) as usize]
    }
}

pub struct State {
    pub dice: Dice,
    pub files: Vec<File>,
    /// What the partner's own programs have taken from the drop folder.
    pub taken: Vec<File>,
    /// What we have removed or written over.
    pub destroyed: Vec<File>,
    /// One step in so many fails. 0 is none.
    pub odds: usize,
    pub is_connected: bool,
    pub steps: usize,
    pub faults: usize,
    /// Where the relay last cut a download.
    last_cut: usize,
    /// What was asked and answered, for a failure's report.
    pub dialog: Vec<String>,
}

pub struct Server {
    pub habits: Habits,
    pub clock: Clock,
    pub state: Mutex<State>,
    /// We have crashed at the step that this is about.
    pub crash: Notify,
    /// When it fails, we have crashed too.
    pub disk: Mutex<SimulatedDisk>,
    /// Rules taken out: the server's answers reach us changed.
    pub hides_gaps: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Fault {
    None,
    Refused,
    LostBefore,
    LostAfter,
    CrashBefore,
    CrashAfter,
}

fn refused<T>(reason: Reason) -> Result<T> {
    Err(Error::refused("it", reason, "No."))
}

impl Server {
    pub fn new(habits: Habits, dice: Dice, clock: Clock) -> Self {
        let (files, taken, destroyed, odds, steps, faults, last_cut, dialog) = Default::default();
        let state = State { dice, files, taken, destroyed, odds, is_connected: true, steps, faults, last_cut, dialog };
        Self { habits, clock, state: state.into(), crash: Notify::new(), disk: Mutex::default(), hides_gaps: false }
    }

    pub fn now(&self) -> i64 {
        self.clock.now().as_second()
    }

    async fn crash<T>(&self) -> T {
        self.crash.notify_one();
        std::future::pending().await
    }

    async fn step<T: std::fmt::Debug>(&self, what: String, effect: impl FnOnce(&mut State) -> Result<T>) -> Result<T> {
        if self.disk.lock().has_failed() {
            return self.crash().await;
        }
        let (fault, outcome) = {
            let state = &mut *self.state.lock();
            let faults = [Fault::Refused, Fault::Refused, Fault::LostBefore, Fault::LostAfter];
            let faults = [&faults[..], &[Fault::CrashBefore, Fault::CrashAfter]].concat();
            let fault = match state.odds > 0 && state.dice.below(state.odds) == 0 {
                _ if !state.is_connected => Fault::LostBefore,
                true => faults[state.dice.below(faults.len())],
                false => Fault::None,
            };
            self.clock.advance(u64::from(state.dice.below(12) == 0));
            (state.steps, state.faults) = (state.steps + 1, state.faults + usize::from(fault != Fault::None));
            let outcome = match fault {
                Fault::None | Fault::LostAfter | Fault::CrashAfter => effect(state),
                _ => refused(Reason::Passing),
            };
            state.is_connected = matches!(fault, Fault::None | Fault::Refused);
            let shown =
                outcome.as_ref().map_or_else(|error| format!("{:?}", error.reason()), |value| format!("{value:?}"));
            state.dialog.push(format!("{} {what}: {fault:?} {:.300}", self.now() % 10_000, shown));
            (fault, outcome)
        };
        match fault {
            Fault::None | Fault::Refused => outcome,
            Fault::LostBefore | Fault::LostAfter => Err(Error::Control("it was lost".into())),
            Fault::CrashBefore | Fault::CrashAfter => self.crash().await,
        }
    }

    /// As the server spells it.
    pub fn spelt(&self, path: &str) -> String {
        let (folder, name) = transport::split(path);
        transport::join(folder, &if self.habits.folds_case { name.to_uppercase() } else { name.into() })
    }

    fn place(&self, state: &State, path: &str) -> Option<usize> {
        state.files.iter().position(|file| file.path == self.spelt(path))
    }

    fn metadata(&self, file: &File) -> Metadata {
        let (now, (began, lasts)) = (self.now(), file.written);
        let length = file.visible(now).len() as u64;
        let shown = |second| jiff::Timestamp::from_second(second).unwrap().strftime("%Y%m%d%H%M%S").to_string();
        let size = match self.habits.sizes {
            Sizes::True => Some(length),
            Sizes::TooLarge => Some(length + (1 << 21)),
            Sizes::TooSmall => Some(length / 2),
            Sizes::Constant(size) => Some(size),
            Sizes::Missing => None,
        };
        let changed = now.min(began + lasts);
        let modified = match self.habits.times {
            Times::True => Some(shown(changed)),
            Times::ByTheMinute => Some(shown(changed / 60 * 60)),
            Times::Constant(time) => Some(time.into()),
            Times::Now => Some(shown(now)),
            Times::Missing => None,
        };
        Metadata { size, modified }
    }

    fn missing<T>(&self) -> Result<T> {
        refused(if self.habits.answers == Answers::Vague { Reason::Unavailable } else { Reason::NotFound })
    }

    fn destroy(&self, state: &mut State, path: &str) -> bool {
        self.place(state, path).map(|at| state.files.remove(at)).map(|file| state.destroyed.push(file)).is_some()
    }
}

/// The session's working folder.
pub struct Session<'a>(pub &'a Server, pub &'static str);

impl Session<'_> {
    fn path(&self, path: &str) -> String {
        transport::join(self.1, path)
    }
}

#[async_trait]
impl Transport for Session<'_> {
    fn features(&self) -> Features {
        let Habits { is_mailbox, marks_end, .. } = self.0.habits;
        Features { is_mailbox, marks_end, converts_text: false, chooses_names: false, concurrency: 1 }
    }

    async fn folder(&self) -> Result<Option<String>> {
        Ok(Some(self.1.into()))
    }

    async fn enter(&self, _: &str) -> Result<()> {
        refused(Reason::Unsupported)
    }

    async fn list(&self, only: &str) -> Result<Listing> {
        let (server, habits) = (self.0, &self.0.habits);
        let mut listing = Listing::default();
        let list = |state: &mut State| {
            if self.1 == "/in" && !habits.lists_drop_folder {
                return refused(Reason::Unavailable);
            }
            let mut entries = Vec::<Entry>::new();
            for file in state.files.iter().filter(|file| transport::split(&file.path).0 == self.1) {
                let metadata = if habits.lists_metadata { server.metadata(file) } else { Metadata::default() };
                let entry = Entry::new("", transport::split(&file.path).1, Kind::File, metadata);
                let is_hidden = habits.namesakes == Namesakes::Queued && entries.iter().any(|it| it.name == entry.name);
                entries.extend((!is_hidden && (only.is_empty() || entry.name == only)).then_some(entry));
            }
            if self.1 == "/out" && !habits.is_mailbox {
                let kind = if habits.lists_metadata { Kind::Folder } else { Kind::File };
                entries.push(Entry::new("", "archive", kind, Metadata::default()));
            }
            let gap = (entries.len() > habits.longest_listing && !server.hides_gaps).then(|| "it is cut".into());
            entries.truncate(habits.longest_listing);
            listing = Listing { entries, gap };
            Ok((Vec::from_iter(listing.entries.iter().map(|entry| entry.name.clone())), listing.gap.clone()))
        };
        server.step(format!("list {}", self.1), list).await.map(|_| listing)
    }

    async fn stat(&self, path: &str) -> Result<Stat> {
        let (server, habits, path) = (self.0, &self.0.habits, self.0.spelt(&self.path(path)));
        let stat = |state: &mut State| {
            let mut named = state.files.iter().filter(|file| file.path == path);
            let file = if habits.describes_newest { named.next_back() } else { named.next() };
            Ok(match (habits.answers, file.map(|file| server.metadata(file))) {
                (Answers::Refused, _) => Stat::Unknown(Reason::Unavailable),
                (Answers::AlwaysAbsent, _) => Stat::Absent,
                _ if habits.sizes == Sizes::Missing && habits.times == Times::Missing && !habits.marks_end => {
                    Stat::Unknown(Reason::Unsupported)
                }
                (_, Some(metadata)) => Stat::File(metadata),
                (Answers::AnyPathIsAFolder, None) => Stat::Folder,
                (Answers::Vague, None) => Stat::Unknown(Reason::Unavailable),
                (Answers::True, None) => Stat::Absent,
            })
        };
        match server.step(format!("stat {path}"), stat).await {
            Err(error) if error.leaves_session() => Ok(Stat::Unknown(Reason::Passing)),
            stat => stat,
        }
    }

    async fn takes_ebcdic(&self) -> Result<bool> {
        Ok(false)
    }

    async fn read<'a>(&'a self, path: &str, _: DataType, _: Option<u64>) -> Result<Box<dyn Download + 'a>> {
        let (server, habits, is_folder, path) = (self.0, &self.0.habits, path == "archive", self.path(path));
        let mut data = Vec::new();
        let open = |state: &mut State| {
            if is_folder || self.1 == "/in" && !habits.gives_back {
                return refused(if is_folder { Reason::Folder } else { Reason::Unavailable });
            }
            let at = server.place(state, &path).map_or_else(|| server.missing(), Ok)?;
            data = state.files[at].visible(server.now()).to_vec();
            if habits.hands_out == HandsOut::AtOpen {
                state.files.remove(at);
            }
            let cut = state.dice.below(data.len().max(1));
            if habits.relay_cuts_downloads && state.odds > 0 && state.dice.below(3) == 0 && self.1 == "/out" {
                // Two cuts at one place look like the end, to anyone who has no size.
                let cut = if habits.sizes == Sizes::True { data.len() / 2 } else { cut };
                if habits.sizes == Sizes::True || std::mem::replace(&mut state.last_cut, cut) != cut {
                    data.truncate(cut);
                }
            }
            Ok(data.len())
        };
        server.step(format!("read {path}"), open).await?;
        Ok(Box::new(OpenFile { server, path, data }))
    }

    async fn write<'a>(&'a self, file: NewFile<'_>) -> Result<Box<dyn Upload + 'a>> {
        let (server, path) = (self.0, self.0.spelt(&self.path(file.path.unwrap())));
        let open = |state: &mut State| {
            if server.habits.refuses_to_overwrite && !file.replace && server.place(state, &path).is_some() {
                return refused(Reason::Exists);
            }
            server.destroy(state, &path);
            state.files.push(File {
                path: path.clone(),
                data: Vec::new(),
                written: (server.now(), 0),
                is_closed: false,
            });
            Ok(())
        };
        server.step(format!("write {path}"), open).await?;
        Ok(Box::new(OpenFile { server, path, data: Vec::new() }))
    }

    async fn rename(&self, from: &str, to: &str, replace: bool) -> Result<()> {
        let (server, from, to) = (self.0, self.path(from), self.0.spelt(&self.path(to)));
        let rename = |state: &mut State| {
            if !server.habits.renames {
                return refused(Reason::Unsupported);
            }
            server.place(state, &from).map_or_else(|| server.missing(), Ok)?;
            if server.habits.refuses_to_overwrite && !replace && server.place(state, &to).is_some() {
                return refused(Reason::Exists);
            }
            server.destroy(state, &to);
            let at = server.place(state, &from).unwrap();
            state.files[at].path = to.clone();
            Ok(())
        };
        server.step(format!("rename {from} {to}"), rename).await
    }

    async fn remove(&self, path: &str) -> Result<()> {
        let (server, path) = (self.0, self.path(path));
        let remove = |state: &mut State| match () {
            _ if !server.habits.deletes => refused(Reason::Unavailable),
            _ if server.destroy(state, &path) || server.habits.deletes_anything => Ok(()),
            _ => server.missing(),
        };
        server.step(format!("remove {path}"), remove).await
    }
}

struct OpenFile<'a> {
    server: &'a Server,
    path: String,
    /// What is still to be read.
    data: Vec<u8>,
}

#[async_trait]
impl Download for OpenFile<'_> {
    async fn receive(&mut self, chunk: &mut Chunk) -> Result<bool> {
        let left = self.data.len();
        let piece = |state: &mut State| Ok(if state.dice.below(2) == 0 { left } else { left.div_ceil(2) });
        let length = self.server.step("receive".into(), piece).await?;
        *chunk = Vec::from_iter(self.data.drain(..length)).into();
        Ok(length > 0)
    }

    async fn finish(self: Box<Self>) -> Result<()> {
        let close = |state: &mut State| {
            let at = self.server.place(state, &self.path).filter(|_| self.server.habits.hands_out == HandsOut::AtClose);
            at.map(|at| state.files.remove(at));
            Ok(())
        };
        self.server.step("close".into(), close).await
    }

    async fn abandon(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

#[async_trait]
impl Upload for OpenFile<'_> {
    async fn send(&mut self, chunk: Chunk) -> Result<()> {
        for half in chunk.bytes.chunks(chunk.bytes.len().div_ceil(2).max(1)) {
            let append = |state: &mut State| {
                let at = self.server.place(state, &self.path).unwrap();
                state.files[at].data.extend(half);
                Ok(half.len())
            };
            self.server.step("send".into(), append).await?;
        }
        Ok(())
    }

    async fn finish(self: Box<Self>) -> Result<()> {
        let (server, habits) = (self.server, &self.server.habits);
        let close = |state: &mut State| {
            let at = server.place(state, &self.path).unwrap();
            state.files[at].is_closed = true;
            if habits.relay_cuts_uploads && state.odds > 0 && state.dice.below(3) == 0 {
                let cut = state.dice.below(state.files[at].data.len());
                state.files[at].data.truncate(cut);
            }
            let length = state.files[at].data.len();
            if habits.takes_at_close {
                let file = state.files.remove(at);
                let is_named = !file.path.to_lowercase().ends_with(".tmp");
                state.taken.push(file.clone());
                if is_named && habits.fails_after_taking && state.odds > 0 && state.dice.below(2) == 0 {
                    return refused(Reason::Transfer);
                }
                state.files.extend((is_named && habits.leaves_stub).then(|| File { data: Vec::new(), ..file }));
            }
            Ok(length)
        };
        server.step("close".into(), close).await.map(drop)
    }

    async fn abandon(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}
